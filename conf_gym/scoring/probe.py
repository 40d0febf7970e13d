"""What wrappers do, and a policy in their place, when they are tried."""

import copy
from typing import Any

import numpy as np
from gymnasium import spaces

from conf_gym.scoring.foreign import layers, trees
from conf_gym.scoring.foreign.actor import Actor
from conf_gym.scoring.foreign.stack import Stack
from conf_gym.scoring.play import at_random, play
from conf_gym.scoring.setting import Setting
from conf_gym.scoring.tap import Record, Run

OBSERVATIONS, ACTIONS, ENDS = "observations", "actions", "ends"
# Of random actions, then of the highest and of the lowest, which may wear out a wrapper's patience.
STEPS_EACH = 400
SAMPLES = 23


def changes(setting: Setting) -> set[str]:
    """Which of observations, actions and the ends of episodes the wrappers were seen to change."""
    market, asked, seen = setting.market, list[Any](), list[Any]()
    space, of_the_market = copy.deepcopy(setting.space("action")), at_random(market)
    space.seed(0)
    if isinstance(space, spaces.Box) and not space.is_bounded():
        space = spaces.Box(-1, 1, space.shape, np.float32, seed=0)

    def act(observations: Any, count: int, masks: Any, starts: Any) -> Any:
        phase = len(asked) // STEPS_EACH
        seen.append(trees.copied(trees.as_batch(observations)))
        if masks is not None and isinstance(space, spaces.Discrete):
            actions = np.array([space.sample(mask.astype(np.int8)) for mask in masks])
        elif phase and isinstance(space, spaces.Box | spaces.Discrete):
            ends = (
                (space.high, space.low)
                if isinstance(space, spaces.Box)
                else (space.start + space.n - 1, space.start)
            )
            actions = np.array([ends[phase > 1]] * count)
        elif space == market.actions.space():
            actions = of_the_market(observations, count, masks, starts)
        else:
            actions = trees.stacked([space.sample() for _ in range(count)])
        asked.append(actions)
        return trees.copied(actions)

    with setting.real() as stage:
        run = Run(0, 0, 3 * STEPS_EACH, keeps_observations=True)
        record = Record.joined([*play(stage, act, run)])
        has_masks, has_drawn = stage.masks() is not None, stage.has_drawn()
    order = np.lexsort((record.stream, record.clock))

    def differ(outside: list[Any], inside: np.ndarray) -> bool:
        flat = np.concatenate([np.ravel(part) for each in outside for part in trees.leaves(each)])
        return not np.array_equal(flat, inside[order].ravel())

    found = {
        OBSERVATIONS: differ(seen, record.observation),
        ACTIONS: has_masks or has_drawn or differ(asked, record.action),
        ENDS: stage.shortest_episode < setting.rounds,
    }
    return {name for name, is_changed in found.items() if is_changed}


def normalises_for_itself(policy: Any, training: Stack) -> bool:
    """Whether a policy's answers draw on the statistics of its training env's normaliser."""
    means = [mean for layer in training.layers for mean in layers.running_means(layer)]
    space = copy.deepcopy(training.space("observation"))
    space.seed(0)
    samples = [(space.sample(), None) for _ in range(SAMPLES)]
    return bool(means) and Actor(policy, training.space("action")).reads(means, samples)
