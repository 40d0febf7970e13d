"""Many copies of a market as a native Gymnasium vector env."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from conf_gym import checks, meter
from conf_gym.envs.face import RENDER_METADATA, MarketFace
from conf_gym.scenarios import EPISODE_ROUNDS

_NEVER = 2**63 - 1


def _checked_seed(option: str, value: Any) -> int:
    if isinstance(value, bool) or not (isinstance(value, int | np.integer) and value >= 0):
        raise checks.refusal(option, value, "an integer, 0 or more")
    return int(value)


class MarketVectorEnv(MarketFace, VectorEnv):
    """`num_envs` independent markets, stepped in one compiled call.

    Spaces, rewards and options are those of `MarketEnv`.

    ## Arguments

    - `max_episode_steps`: rounds until truncation; `None` or -1 for no limit.
    - `autoreset_mode`: next-step by default, or same-step, or disabled. In next-step mode the
      step after a truncation is no round: its reward is 0 and must stay out of averages.

    `reset(options={"reset_mask": mask})` restarts some of the markets only.

    One integer seed gives all markets a fast shared stream. Given a list, each market plays just as
    a single env on its own seed would, which is slower.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = EPISODE_ROUNDS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(options, num_envs, render_mode)
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.word("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.max_episode_steps = None
        if max_episode_steps not in (None, -1):
            self.max_episode_steps = checks.integer(
                "max_episode_steps", max_episode_steps, 1, _NEVER
            )
        self.num_envs = self._batch.size
        self.single_observation_space = self.market.layout.space()
        self.single_action_space = self.market.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._everywhere = np.ones(self.num_envs, bool)
        self._ended = ~self._everywhere

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        which = self._reset_mask(options or {})
        self._seed(seed, which)
        self._start_episodes(which)
        self._ended = self._ended & ~which
        if self.render_mode == "human":
            self.render()
        return self._batch.observe(), self._infos(which)

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        self._require_reset()
        batch = self._batch
        rows = self.market.actions.checked(actions, (self.num_envs,), "actions")
        restarting = int(np.count_nonzero(self._ended))
        if restarting and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("Autoreset is disabled: reset the truncated envs before stepping.")

        observations = batch.step(rows)
        if restarting:
            observations = self._restart(self._ended)
        rewards, infos = batch.state.sale.reward.copy(), self._infos(self._everywhere)
        if meter.reading is not None:
            # Summed first: a thread can be switched during a call, but not within a plain +=.
            rounds = self.num_envs - restarting
            revenue = float(np.add.reduce(rewards))
            meter.reading.rounds += rounds
            meter.reading.revenue += revenue
        truncated = batch.episode_rounds >= (self.max_episode_steps or _NEVER)

        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._ended = truncated.copy()
        elif np.count_nonzero(truncated):
            finals = self._finals(observations, truncated)
            observations = self._restart(truncated)
            infos = self._infos(self._everywhere) | finals
        if self.render_mode == "human":
            self.render()
        return observations, rewards, np.zeros(self.num_envs, bool), truncated, infos

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        frames = tuple(self._render(market) for market in range(self.num_envs))
        return None if self.render_mode == "human" else frames

    def _reset_mask(self, options: dict[str, Any]) -> np.ndarray:
        for name in options:
            checks.word("a reset option", name, ["reset_mask"])
        which = np.asarray(options.get("reset_mask", self._everywhere))
        if which.dtype != bool or which.shape != (self.num_envs,):
            raise checks.refusal("reset_mask", which, f"{self.num_envs} booleans")
        if not which.all():
            self._require_reset()
        return which

    def _seed(self, seed: Any, which: np.ndarray) -> None:
        if seed is None:
            return
        if not isinstance(seed, list | tuple | range) and np.ndim(seed) == 0:
            seed = _checked_seed("seed", seed)
            if which.all():
                super().reset(seed=seed)
                self._batch.follow(self.np_random)
                return
            # The shared stream must go on for the other markets.
            seed = range(seed, seed + self.num_envs)
        if len(seed) != self.num_envs:
            raise checks.refusal("seed", seed, f"one integer, or a list of {self.num_envs}")
        self._batch.set_apart(
            {
                place: seeding.np_random(_checked_seed(f"seed[{place}]", entry))[0]
                for place, entry in enumerate(seed)
                if which[place] and entry is not None
            }
        )

    def _restart(self, which: np.ndarray) -> np.ndarray:
        self._start_episodes(which)
        return self._batch.observe()

    def _infos(self, mask: np.ndarray) -> dict[str, Any]:
        sale = self._batch.state.sale
        return {
            "price": sale.price.copy(),
            "_price": mask.copy(),
            "sold": sale.sold.copy(),
            "_sold": mask.copy(),
        }

    def _finals(self, observations: np.ndarray, truncated: np.ndarray) -> dict[str, Any]:
        final_observations = np.full(self.num_envs, None, object)
        for market in np.flatnonzero(truncated):
            final_observations[market] = observations[market]
        return {
            "final_obs": final_observations,
            "_final_obs": truncated.copy(),
            "final_info": self._infos(truncated),
            "_final_info": truncated.copy(),
        }
