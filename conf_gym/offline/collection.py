"""`conf_gym.collect`."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec

from conf_gym import checks, meter
from conf_gym.compat import trees
from conf_gym.compat.adapt_policy import AdaptedPolicy, adapt_policy
from conf_gym.compat.choose_wrappers import choose_wrappers
from conf_gym.compat.envs.setup import EnvRunner, EnvSetup
from conf_gym.compat.envs.stack import EnvStack, episode_rounds, stack_of
from conf_gym.compat.lottery import follow_law
from conf_gym.compat.policies.sampling import reseeded
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import BATCH, ActionLaw, action_bounds
from conf_gym.kinds import spec_arguments
from conf_gym.offline.logs import SPACES, Logs
from conf_gym.scoring.player import LONGEST_EPISODE, RolloutSpec

MOST_ENTRIES = 2**30  # of the observations
DENSITY_STEP = 1e-6  # as a share of an action's range


@meter.oracle("collect")
def collect(
    env: Any, policy: Any, *, episodes: int = 100, seed: int = 0, deterministic: bool = True
) -> Logs:
    """Play whole episodes, and keep what the env showed, took and paid.

    A market with no wrappers is played in its vector env. The env is left as it was.

    Args:
        env: An env, single or vector and with any wrappers, or an id, or a dict of options.
        policy: Any that `evaluate` takes. One that states its law gives the logs propensities.
        episodes: How many. They must all be of one length.
        seed: For the customers, and for the draws of a `StochasticPolicy`. Any other policy's
            randomness is its own to seed.
        deterministic: What a model's `predict` is given. False logs its sampled actions.

    Returns:
        The `Logs`, in the observations, actions and rewards of `env`.

    Raises:
        ValueError: If an argument is not allowed, or the policy does not fit the env or play the
            law that it states.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0", price_levels=4, max_episode_steps=3)
        >>> logs = conf_gym.collect(env, baselines.UniformRandom(env), episodes=1, seed=0)
        >>> logs.propensities.tolist()
        [[0.25, 0.25, 0.25]]
    """
    episodes, seed = (
        checks.integer("episodes", episodes, 1, MOST_ENTRIES),
        checks.seed("seed", seed),
    )
    setup = choose_wrappers(env, policy)
    if setup.borrowed and not setup.is_plain:
        raise checks.InputError(
            f"env: the model learned behind {', '.join(setup.effects)}. Pass an env that has them."
        )
    stack = stack_of(env)
    own = EnvSetup(setup.market, episode_rounds(stack or env), stack)
    own = own if setup.borrowed else replace(setup, outer_normaliser=None)
    normaliser = setup.plain_normaliser if setup.borrowed else setup.outer_normaliser
    shown = {f"{name}_space": own.space(name) for name in ("observation", "action")}
    for name, space in shown.items():
        if not isinstance(space, tuple(SPACES)):
            raise checks.refusal(f"env.{name}", space, "a Box, Discrete or MultiDiscrete")
    if episodes * own.rounds * own.observation_size > MOST_ENTRIES:
        most = MOST_ENTRIES // (own.rounds * own.observation_size)
        raise checks.refusal(
            "episodes", episodes, f"at most {most:,} for this env, to fit in memory"
        )

    policy = reseeded(policy, seed)
    with adapt_policy(setup, policy, checks.flag("deterministic", deterministic)) as adapted:
        for note in adapted.setup.notes:
            warnings.warn(note, stacklevel=3)
        spec = _spec(own)
        if _is_bare(stack) and not adapted.reads_env:
            size = episodes if adapted.takes_any_size else own.size
            own = replace(own, stack=EnvStack(gym.make_vec(spec, size)))
        adapted.require_own_streams()
        law_of = adapted.law_of or (_own_law(policy) if adapted.is_trusted else None)
        passes = [*_play(own, adapted, law_of, normaliser or trees.as_batch, episodes, seed)]
    observations, actions, rewards, *propensities = (
        np.concatenate(each)[:episodes] for each in zip(*passes, strict=True)
    )
    stated = propensities[0] if propensities else None
    return Logs(observations, actions, rewards, stated, **shown, env_spec=_as_json(spec))


def _own_law(policy: Any) -> Any:
    """That of a reference policy that samples."""
    law = getattr(policy.as_table(), "law_at", None) if hasattr(policy, "as_table") else None
    return law and (lambda seen, count, masks: law(seen))


def _is_bare(stack: EnvStack | None) -> bool:
    if stack is None:
        return True
    changes = stack.effects or any(each.reshapes_rewards for each in stack.members)
    return not (changes or stack.limits_differ)


def _spec(setup: EnvSetup) -> Any:
    """That of a single env like this one, or None."""
    if setup.stack is None or _is_bare(setup.stack):
        options = setup.market.description.options
        return EnvSpec("conf_gym/Logged-v0", **spec_arguments(options, setup.rounds))
    return setup.stack.env.spec if setup.stack.is_single else None


def _as_json(spec: EnvSpec | None) -> str | None:
    """None if it holds a function, or a wrapper that Gymnasium cannot make again."""
    with suppress(TypeError, ValueError):
        if spec and all(each.kwargs is not None for each in spec.additional_wrappers):
            return spec.to_json()
    return None


def _play(
    setup: EnvSetup, adapted: AdaptedPolicy, law_of: Any, normalise: Any, episodes: int, seed: int
) -> Iterator[list[np.ndarray]]:
    """An episode in each stream at a time: observations, actions, rewards and any propensities."""
    space, length = setup.space("action"), 0
    adapted.begin_runs()
    with setup.env_runner() as runner:
        assert isinstance(runner, EnvRunner)
        size = runner.size
        for number in range(-(-episodes // size)):
            adapted.rewind()
            seen = [trees.copied(trees.as_batch(runner.start(RolloutSpec(0, seed, number))))]
            rewards: list[np.ndarray] = []
            actions, masks, ended = [], [], np.zeros(size, bool)
            while not ended.any() and len(rewards) < max(setup.rounds, LONGEST_EPISODE):
                masks.append(runner.masks())
                action = adapted.actor(normalise(seen[-1].copy()), size, masks[-1])
                if isinstance(space, spaces.Box) and (law_of or _is_bare(setup.stack)):
                    action = action.clip(space.low, space.high)  # as the market would
                actions.append(np.array(action, space.dtype))
                after, ended = runner.step(action)
                seen.append(np.array(trees.as_batch(runner.finals if ended.all() else after)))
                rewards.append(np.array(trees.as_array(runner.rewards), float).reshape(size))
            length = length or len(rewards)
            if not ended.all() or len(rewards) != length or runner.has_terminated:
                raise checks.InputError(
                    "env: logs need episodes that are all truncated after the same number of "
                    "rounds, and these are not. Give it max_episode_steps, and no other ending."
                )
            arrays = [np.array(each).swapaxes(0, 1) for each in (seen, actions, rewards)]
            if law_of:
                with suppress(NoExactResult):  # a law that cannot be read is not stated
                    given = normalise(np.concatenate(seen[:-1]))
                    found = _propensities(law_of, given, np.concatenate(actions), masks, space)
                    arrays.append(found.reshape(length, size).T)
            yield arrays


def _propensities(
    law_of: Any, seen: np.ndarray, actions: np.ndarray, masks: list[Any], space: Any
) -> np.ndarray:
    actions, (low, high) = actions.reshape(len(actions), -1).astype(float), action_bounds(space)
    mask = None if masks[0] is None else np.concatenate(masks)

    def law(rows: np.ndarray) -> ActionLaw:
        found = law_of(seen[rows], len(rows), None if mask is None else mask[rows])
        if found.menu is not None:
            return found
        return found._replace(low=np.maximum(found.low, low), high=np.minimum(found.high, high))

    def chances(rows: np.ndarray) -> np.ndarray:
        stated, taken = law(rows), actions[rows]
        if stated.menu is not None:
            return (stated.chances * (stated.menu == taken[:, None]).all(axis=2)).sum(axis=1)
        found = np.ones(len(rows))
        for at, (drawn, step) in enumerate(zip(taken.T, DENSITY_STEP * (high - low), strict=True)):
            below, here, above = stated.cdf(drawn + step * np.array([[-1], [0], [1]]), at)
            is_low, is_high = drawn <= stated.low[at], drawn >= stated.high[at]
            ends = np.where(is_high, 1 - here, 0) + np.where(is_low, here, 0)
            found *= np.where(is_low | is_high, ends, (above - below) / (2 * step))
        return found

    rows = np.arange(len(actions))
    if not follow_law(law, rows, actions):
        raise checks.InputError("policy: its actions do not follow the law that it states.")
    return np.concatenate([*map(chances, np.array_split(rows, -(-len(rows) // BATCH)))])
