"""`conf_gym.RecordRegret`, which scores an agent from its own loop."""

import math
from typing import Any

import gymnasium as gym
import numpy as np

from conf_gym import checks, meter
from conf_gym.api.evaluation import Evaluation
from conf_gym.core.scored import EPISODE, agree
from conf_gym.kinds import scored_market
from conf_gym.wrappers.gauges import gauge_maker
from conf_gym.wrappers.placement import plain_stack


class RecordRegret(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Add to each step's `info` its `regret`: the revenue that the action is expected to lose.

    An episode's regrets add up, on average, to its rounds times the optimum less the revenue.
    Where `to_mdp` works, a regret is V*(s) − Q*(s, a) for the rounds that are left, and never
    negative. It is 0 at a reset, and NaN in a step that is no part of an episode: one past the
    time limit, or one that `evaluate` plays. A benchmark run that uses it is flagged as an oracle.

    Args:
        env: A single env with a time limit, as `gym.make` returns. Wrappers that change
            observations or actions go outside this one.

    Raises:
        ValueError: If the env is not such a one.
        NoExactResult: If no solver has values for its market.

    Example:
        >>> env = conf_gym.RecordRegret(gym.make("conf_gym/WeakPrior-v0", max_episode_steps=100))
        >>> _ = env.reset(seed=0)
        >>> *_, info = env.step(env.unwrapped.price_to_action(0.3))
        >>> round(info["regret"], 3)
        0.065
    """

    @meter.oracle("RecordRegret")
    def __init__(self, env: gym.Env) -> None:
        if (rounds := plain_stack(env, "RecordRegret").limit) is None:
            raise checks.InputError(
                "env: it has no time limit, and a regret depends on the rounds that are left. "
                "Wrap what gym.make(id, max_episode_steps=...) returns."
            )
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._batch = env.unwrapped._batch  # type: ignore[attr-defined]
        best = scored_market(self._batch.market).optimum(rounds)
        self._rounds, self._optimum, self._attainable = rounds, best.revenue, best.attainable
        self._gauge = gauge_maker(self._batch.market, rounds)()
        # The gauge's optimum may be a looser bound, such as that of an agent who is told a hidden
        # quality. The gap then comes off each regret, so that they add up as the score does.
        is_looser = not agree(best.revenue, self._gauge.optimum)
        self._offset = self._gauge.optimum - best.revenue if is_looser else 0.0
        self._left, self._regret, self._sales, self._begun = 0, 0.0, 0.0, 0
        self._finished: list[tuple[float, float, int | None]] = []  # regret, sales and seed
        self._seed: int | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._left = 0
        if self.unwrapped._batch is self._batch:  # type: ignore[attr-defined]  # scoring swaps it
            self._begin_episode(seed)
        return observation, info | {"regret": 0.0}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        step = observation, _, _, _, info = self.env.step(action)
        left = self._left
        # The counts differ if the market was moved by another way than through this wrapper.
        if not left or self._batch.episode_rounds.item() != self._rounds - left + 1:
            self._left, info["regret"] = 0, math.nan
            return step
        regret, sale = self._gauge.read(action, observation, left)
        info["regret"] = regret - self._offset
        self._left = left - 1
        self._regret += regret
        self._sales += sale
        if left == 1:
            self._finished.append((self._regret, self._sales, self._seed))
        return step

    def score(self) -> Evaluation:
        """Score the episodes finished so far, as the optimum less their mean regret.

        Returns:
            An `Evaluation` over an episode. Its `stderr` is NaN until there are two. Of its other
            averages, only `purchase_rate` is given.

        Raises:
            ValueError: If no episode has been played to the env's time limit.

        Example:
            >>> env = conf_gym.RecordRegret(gym.make("conf_gym/WeakPrior-v0", max_episode_steps=9))
            >>> _ = env.reset(seed=0)
            >>> for _ in range(9):
            ...     _ = env.step(env.unwrapped.price_to_action(0.3))
            >>> round(env.score().fraction_of_optimum, 2)
            0.45
        """
        if not self._finished:
            raise checks.InputError(
                f"No episode has been played to its end, which is after {self._rounds:,} rounds. "
                "For shorter ones, give max_episode_steps to gym.make."
            )
        regrets, sales = np.array([each[:2] for each in self._finished]).T / self._rounds
        revenue, optimum = self._gauge.optimum - float(regrets.mean()), self._optimum
        noise = regrets.std(ddof=1) / math.sqrt(len(regrets)) if len(regrets) > 1 else math.nan
        return Evaluation(
            revenue=revenue,
            stderr=math.hypot(noise, self._gauge.error),
            exact=False,
            optimum=optimum,
            attainable=self._attainable,
            fraction_of_optimum=revenue / optimum if optimum > 0 else None,
            purchase_rate=float(sales.mean()),
            mean_rating=None,
            belief_error=None,
            note=self._note(),
            horizon=EPISODE,
        )

    def _note(self) -> str:
        count = len(self._finished)
        notes = [f"From the regrets of {count:,} episodes of {self._rounds:,} rounds."]
        if count == 1:
            notes = [f"From one episode of {self._rounds:,} rounds, which gives no standard error."]
        if cut_short := self._begun - count - (self._left > 0):
            notes.append(
                f"It leaves out {cut_short:,} that were reset early, which biases it if that "
                "was for how they began or went."
            )
        seeds = [seed for _, _, seed in self._finished if seed is not None]
        if len(set(seeds)) < len(seeds):
            notes.append("Some episodes had the same seed, so the standard error is too small.")
        if not self._attainable:
            notes.append("The share is of an upper bound, which no policy may be able to reach.")
        return " ".join(notes)

    @meter.oracle("RecordRegret")
    def _begin_episode(self, seed: int | None) -> None:
        self._gauge.start(self._batch, self.np_random)
        self._begun += 1  # even if it gets no step, since a reset can choose among starts
        self._left, self._regret, self._sales, self._seed = self._rounds, 0.0, 0.0, seed

    def __getstate__(self) -> dict[str, Any]:
        """A gauge holds large tables and views of the market's arrays, so a copy makes its own."""
        return {name: value for name, value in vars(self).items() if name != "_gauge"}

    @meter.oracle("RecordRegret")
    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._gauge = gauge_maker(self._batch.market, self._rounds)()
        if self._left:
            self._gauge.start(self._batch, self.np_random)
