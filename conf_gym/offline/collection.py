"""`conf_gym.collect`, which plays a policy in an env and keeps the episodes as `Logs`."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from conf_gym import checks, meter
from conf_gym.compat import trees
from conf_gym.compat.adapt_policy import AdaptedPolicy, adapt_policy
from conf_gym.compat.choose_wrappers import choose_wrappers
from conf_gym.compat.envs.setup import EnvRunner, EnvSetup, Runner
from conf_gym.compat.envs.stack import EnvStack, episode_rounds, stack_of
from conf_gym.compat.policies.actor import has_own_predict, unbound
from conf_gym.compat.snapshot import Snapshot
from conf_gym.core.scored import action_bounds
from conf_gym.kinds import spec_arguments
from conf_gym.offline.logs import Episodes, Logs, logs_as_found, require_storable
from conf_gym.offline.propensities import LoggingPolicy
from conf_gym.scoring.player import LONGEST_EPISODE, RolloutSpec

MOST_ENTRIES = 2**30  # in all the logged observations
UNEVEN_EPISODES = (
    "env: logs need episodes that are all truncated after the same number of rounds, and these "
    "are not. Give it max_episode_steps, and no other ending."
)


@meter.oracle("collect")
def collect(
    env: Any, policy: Any, *, episodes: int = 100, seed: int = 0, deterministic: bool = True
) -> Logs:
    """Play whole episodes, and keep what the env showed, took and paid.

    A market with no wrappers is played in its vector env. The env is left as it was.

    Args:
        env: An env, single or vector and with any wrappers, or an id, or a dict of options.
        policy: Any policy that `evaluate` takes. If it states the distribution of its actions, the
            logs have propensities.
        episodes: How many to play. They must all be of one length.
        seed: It draws the customers, and the actions of a `StochasticPolicy`, a reference policy
            or a DQN. Any other policy's randomness is yours to seed.
        deterministic: What a model's `predict` is given. False logs its sampled actions.

    Returns:
        The `Logs`, in the observations, actions and rewards of `env`.

    Raises:
        ValueError: If an argument is not allowed, or the policy does not fit the env or play the
            distribution that it states.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0", price_levels=4, max_episode_steps=3)
        >>> logs = conf_gym.collect(env, baselines.UniformRandom(env), episodes=1, seed=0)
        >>> logs.propensities.tolist()
        [[0.25, 0.25, 0.25]]
    """
    episodes = checks.integer("episodes", episodes, 1, MOST_ENTRIES)
    seed = checks.seed("seed", seed)
    # The policy is played behind `setup`, and the logs are of `logged`, which is the user's env.
    setup, stack = choose_wrappers(env, policy), stack_of(env)
    if not setup.borrowed:
        logged, normaliser = replace(setup, outer_normaliser=None), setup.outer_normaliser
    elif setup.is_plain:
        logged = EnvSetup(setup.market, episode_rounds(stack or env), stack)
        normaliser = setup.plain_normaliser
    else:
        raise checks.InputError(
            f"env: the model learned behind {', '.join(setup.effects)}. Pass an env that has them."
        )
    spaces = {f"{name}_space": logged.space(name) for name in ("observation", "action")}
    for name, space in spaces.items():
        require_storable(f"env.{name}", space)
    if episodes > (most := MOST_ENTRIES // (logged.rounds * logged.observation_size)):
        allowed = f"at most {most:,} for this env, to fit in memory"
        raise checks.refusal("episodes", episodes, allowed)

    with adapt_policy(setup, policy, checks.flag("deterministic", deterministic)) as adapted:
        for note in adapted.setup.notes:
            warnings.warn(note, stacklevel=3)
        logger = LoggingPolicy(adapted, policy, normaliser or trees.as_batch, seed)
        spec = _spec(logged)
        if _is_bare(stack) and not _may_read_env(adapted, unbound(policy)):
            size = episodes if logger.takes_any_size else logged.size
            logged = replace(logged, stack=EnvStack(gym.make_vec(spec, size)))
        adapted.require_own_streams()
        adapted.begin_runs()
        batches = []
        with logged.env_runner() as runner:
            for number in range(math.ceil(episodes / runner.size)):
                adapted.rewind()
                played = _play(logged, runner, logger.act, RolloutSpec(0, seed, number))
                batches.append(played._replace(propensities=logger.take_propensities()))

    if len({each.rewards.shape for each in batches}) > 1:
        raise checks.InputError(UNEVEN_EPISODES)
    arrays = (
        None if parts[-1] is None else np.concatenate(parts)[:episodes]
        for parts in zip(*batches, strict=True)
    )
    env_spec = _as_json(spec)
    if env_spec and not _is_bare(logged.stack) and not _replays(spec, logged, batches[0], seed):
        env_spec = None
    return logs_as_found(**Episodes._make(arrays)._asdict(), **spaces, env_spec=env_spec)


def _is_bare(stack: EnvStack | None) -> bool:
    """Tell whether the wrappers, if any, change nothing that is logged."""
    if stack is None:
        return True
    changes = stack.effects or any(each.reshapes_rewards for each in stack.members)
    return not (changes or stack.limits_differ)


def _may_read_env(adapted: AdaptedPolicy, policy: Any) -> bool:
    """An SB3 model holds its training env, but SB3's own `predict` asks only the network."""
    stack = adapted.setup.stack
    if stack and adapted.reads_env and hasattr(policy, "predict") and not has_own_predict(policy):
        network = getattr(policy, "policy", policy)
        return Snapshot({"policy": network}, skip=stack.layers).reaches_skipped
    return adapted.reads_env


def _spec(setup: EnvSetup) -> Any:
    """Give the spec of a single env like this one, or `None`."""
    if setup.stack is None or _is_bare(setup.stack):
        options = setup.market.description.options
        return EnvSpec("conf_gym/Logged-v0", **spec_arguments(options, setup.rounds))
    return setup.stack.env.spec if setup.stack.is_single else None


def _as_json(spec: EnvSpec | None) -> str | None:
    """Give `None` if the spec holds a function, or a wrapper that Gymnasium cannot make again."""
    with suppress(TypeError, ValueError):
        if spec and all(each.kwargs is not None for each in spec.additional_wrappers):
            return spec.to_json()
    return None


def _replays(spec: EnvSpec, setup: EnvSetup, first: Episodes, seed: int) -> bool:
    """Tell whether an env made from the spec repeats the first episode, given its actions.

    A spec has only the wrappers' arguments, and not what they have learned or been told since.
    """
    if setup.stack and setup.stack.members[0].normalisers:
        return False  # it was frozen for the logs, and a new one would not be
    actions = iter(first.actions.swapaxes(0, 1))
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        remade = replace(setup, stack=EnvStack(gym.make(spec)), statistics=[])
        with remade.env_runner() as runner:
            again = _play(remade, runner, lambda *_: next(actions), RolloutSpec(0, seed, 0))
        return trees.same((first.observations, first.rewards), (again.observations, again.rewards))
    return False


def _play(
    setup: EnvSetup, runner: Runner, act: Callable[[Any, int, Any], np.ndarray], run: RolloutSpec
) -> Episodes:
    """Play one episode in each of the runner's envs. `act` is given a batch, its size and masks."""
    assert isinstance(runner, EnvRunner)
    space, shown = setup.space("action"), trees.as_batch(runner.start(run))
    seen, rewards = [trees.as_array(shown).copy()], []
    taken: list[np.ndarray] = []
    ended = np.zeros(runner.size, bool)
    while not ended.any() and len(taken) < max(setup.rounds, LONGEST_EPISODE):
        actions = act(trees.copied(shown), runner.size, runner.masks())
        taken.append(actions.copy())
        after, ended = runner.step(actions)
        shown = trees.as_batch(runner.finals if ended.all() else after)
        seen.append(trees.as_array(shown).copy())
        rewards.append(np.array(trees.as_array(runner.rewards), float).ravel())
    if not ended.all() or runner.has_terminated:
        raise checks.InputError(UNEVEN_EPISODES)
    actions = np.stack(taken, axis=1)
    if _is_bare(setup.stack):  # a market takes the nearest action in its range. A wrapper may not
        actions = actions.clip(*action_bounds(space).reshape(2, *space.shape))
    return Episodes(
        np.stack(seen, axis=1), actions.astype(space.dtype), np.stack(rewards, axis=1), None
    )
