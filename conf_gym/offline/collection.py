"""`conf_gym.collect`."""

import warnings
from collections.abc import Iterator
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
from conf_gym.compat.envs.setup import EnvRunner, EnvSetup
from conf_gym.compat.envs.stack import EnvStack, episode_rounds, stack_of
from conf_gym.core.scored import action_bounds
from conf_gym.kinds import spec_arguments
from conf_gym.offline.logs import SPACES, Logs
from conf_gym.offline.propensities import Choose, chooser, propensities_of
from conf_gym.scoring.player import LONGEST_EPISODE, RolloutSpec

MOST_ENTRIES = 2**30  # of the observations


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
        seed: For the customers, and in place of their own seeds for the draws of a
            `StochasticPolicy` or a reference policy. Any other's randomness is its own to seed.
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

    with adapt_policy(setup, policy, checks.flag("deterministic", deterministic)) as adapted:
        for note in adapted.setup.notes:
            warnings.warn(note, stacklevel=3)
        spec = _spec(own)
        if _is_bare(stack) and not adapted.reads_env:
            size = episodes if adapted.takes_any_size else own.size
            own = replace(own, stack=EnvStack(gym.make_vec(spec, size)))
        adapted.require_own_streams()
        choose = chooser(adapted, policy, normaliser or trees.as_batch, seed)
        passes = [*_play(own, adapted, choose, episodes, seed)]
    observations, actions, rewards, *propensities = (
        np.concatenate(each)[:episodes] for each in zip(*passes, strict=True)
    )
    stated = propensities[0] if propensities else None
    return Logs(observations, actions, rewards, stated, **shown, env_spec=_as_json(spec))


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
    setup: EnvSetup, adapted: AdaptedPolicy, choose: Choose, episodes: int, seed: int
) -> Iterator[list[np.ndarray]]:
    """An episode in each stream at a time: observations, actions, rewards and any propensities."""
    space, length = setup.space("action"), 0
    # A market takes an action beyond its range for the nearest one. A wrapper may not.
    bounds = (
        action_bounds(space).reshape(2, *space.shape) if _is_bare(setup.stack) else (None, None)
    )
    adapted.begin_runs()
    with setup.env_runner() as runner:
        assert isinstance(runner, EnvRunner)
        for number in range(-(-episodes // runner.size)):
            adapted.rewind()
            seen = [np.array(trees.as_batch(runner.start(RolloutSpec(0, seed, number))))]
            rounds: list[Any] = []
            ended = np.zeros(runner.size, bool)
            while not ended.any() and len(rounds) < max(setup.rounds, LONGEST_EPISODE):
                action, law = choose(seen[-1].copy(), runner.masks())
                logged = np.clip(action, *bounds).astype(space.dtype)
                after, ended = runner.step(action)
                seen.append(np.array(trees.as_batch(runner.finals if ended.all() else after)))
                rounds.append(
                    (logged, np.array(trees.as_array(runner.rewards), float).ravel(), law)
                )
            length = length or len(rounds)
            if not ended.all() or len(rounds) != length or runner.has_terminated:
                raise checks.InputError(
                    "env: logs need episodes that are all truncated after the same number of "
                    "rounds, and these are not. Give it max_episode_steps, and no other ending."
                )
            actions, rewards, laws = zip(*rounds, strict=True)
            stated = [propensities_of(laws, actions, space)] if all(laws) else []
            yield [np.stack(each, axis=1) for each in (seen, actions, rewards, *stated)]
