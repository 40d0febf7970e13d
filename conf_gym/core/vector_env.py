"""Many copies of a market as a native Gymnasium vector env."""

import copy
from abc import abstractmethod
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from conf_gym import checks, meter
from conf_gym.core.env import (
    RENDER_METADATA,
    BaseEnv,
    D,
    ReadOnlyOption,
    checked_render_mode,
)
from conf_gym.core.limits import EPISODE_ROUNDS

_NEVER = 2**63 - 1
# Looking a member up in its enum at every step would show in the step's time.
_SAME_STEP, _DISABLED = AutoresetMode.SAME_STEP, AutoresetMode.DISABLED


class NativeVectorEnv(BaseEnv[D], VectorEnv):
    """Gymnasium's `VectorEnv`, for any kind of market."""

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
        self.single_observation_space = self.market.observation_space
        self.single_action_space = self.market.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._everywhere = np.ones(self.num_envs, bool)
        self._nowhere = ~self._everywhere
        self._ended: np.ndarray | None = None  # the envs that await a reset, if any do
        self._seeded_apart: dict[int, tuple[np.random.Generator, int]] = {}
        self._attributes: dict[str, tuple[Any, ...]] = {}  # those that `set_attr` added

    @abstractmethod
    def _checked(self, actions: Any) -> np.ndarray:
        """The actions as the batch takes them, or an error."""

    @abstractmethod
    def _rewards(self) -> np.ndarray:
        """The last round's rewards, in a new array."""

    @abstractmethod
    def _infos(self, mask: np.ndarray) -> dict[str, Any]:
        """The last round's infos, in new arrays, each with a copy of `mask` under `_key`."""

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start new episodes.

        Args:
            seed: One integer gives all the envs a fast shared stream. Given a list, each env plays
                just as a single env on its own seed would, which is slower.
            options: `{"reset_mask": mask}` restarts only the envs where `mask` is true.

        Returns:
            The observations of all the envs, and infos with the same keys as a step's.

        Raises:
            ValueError: If a seed, the mask or an option is not allowed.
            gymnasium.error.ResetNeeded: If the first reset leaves some envs out.

        Example:
            >>> envs = gym.make_vec("conf_gym/ThreeReviews-v0", 2)
            >>> observations, infos = envs.reset(seed=0)
            >>> observations.shape
            (2, 3)
        """
        which = self._reset_mask(options or {})
        self._seed(seed, which)
        self._start_episodes(which)
        if self._ended is not None:
            waiting = self._ended & ~which
            self._ended = waiting if waiting.any() else None
        if self.render_mode == "human":
            self.render()
        return self._batch.observe(), self._infos(which)

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Serve one customer in each env.

        Args:
            actions: One for each env.

        Returns:
            The observations, rewards, terminations (all false), truncations and infos. In
            same-step mode, the infos of a truncation also have `final_obs` and `final_info`.

        Raises:
            ValueError: If an action cannot be played. The envs are left as they were.
            gymnasium.error.ResetNeeded: Before the first `reset`, or after a truncation while
                autoreset is disabled.

        Example:
            >>> envs = gym.make_vec("conf_gym/ReviewPricing-v0", 2, price_range=[0.25, 1])
            >>> _ = envs.reset(seed=0)
            >>> observations, rewards, _, _, infos = envs.step(envs.price_to_action([0.25, 0.25]))
            >>> rewards.tolist()
            [0.25, 0.25]
        """
        batch, ended = self._batch, self._ended
        if not batch.started:
            self._require_reset()
        actions = self._checked(actions)
        if ended is None:
            observations = batch.step(actions)
        else:
            observations = self._step_and_restart(actions, ended)
        rewards, infos = self._rewards(), self._infos(self._everywhere)
        if (reading := meter.reading) is not None and (due := batch.meter_due) is not None:
            # Counted first: a thread can be switched during a call, but not within a plain +=.
            rounds = batch.size if ended is None else int(np.count_nonzero(~ended))
            reading.reported += rounds
            if reading.reported >= due:
                reading.note_step(batch, rewards if ended is None else rewards[~ended])

        truncated = batch.episode_rounds >= (self.max_episode_steps or _NEVER)
        if truncated[truncated.argmax()]:  # quicker than any()
            if self.autoreset_mode is _SAME_STEP:
                finals = self._finals(observations, truncated)
                observations = self._restart(truncated)
                infos = self._infos(self._everywhere) | finals
            else:
                self._ended = truncated.copy()
        if self.render_mode == "human":
            self.render()
        return observations, rewards, self._nowhere.copy(), truncated, infos

    def render(self) -> Any:
        """Show each env's last round.

        Returns:
            A tuple of texts under `render_mode="ansi"`, or of images under `"rgb_array"`.
            Otherwise `None`: `"human"` prints the texts.

        Raises:
            gymnasium.error.ResetNeeded: Before the first `reset`.

        Example:
            >>> envs = gym.make_vec("conf_gym/WeakPrior-v0", 2, render_mode="rgb_array")
            >>> _ = envs.reset(seed=0)
            >>> [image.shape for image in envs.render()]
            [(208, 512, 3), (208, 512, 3)]
        """
        if self.render_mode is None:
            return None
        frames = tuple(map(self._render, range(self.num_envs)))
        return None if self.render_mode == "human" else frames

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method of each env, or read an attribute, as Gymnasium's `SyncVectorEnv` does.

        The envs are one object, so a method that they share runs once, and each gets a copy of
        its result. Frames, `truth` and what `set_attr` added are each env's own.

        Args:
            name: A method or attribute of the single env.
            *args: The method's arguments.
            **kwargs: Its keyword arguments.

        Returns:
            A tuple with an entry for each env.

        Raises:
            AttributeError: If the envs have no such name.
            ValueError: For `reset` and `step`, which must be called on the vector env itself.

        Example:
            >>> envs = gym.make_vec("conf_gym/ReviewPricing-v0", 2, price_range=[0, 2])
            >>> envs.call("action_to_price", [0.5])
            (1.5, 1.5)
        """
        if name in ("reset", "step"):
            allowed = f"one that leaves the envs in place; use envs.{name}() to move them all"
            raise checks.refusal("the method to call", name, allowed)
        if name in self._attributes:
            values = self._attributes[name]
            return tuple(each(*args, **kwargs) if callable(each) else each for each in values)
        if call_each := getattr(self, f"_call_{name}", None):
            return tuple(call_each(*args, **kwargs))
        shared = self._shared(name)
        if not callable(shared) or self._is_option(name):
            return (shared,) * self.num_envs
        result = shared(*args, **kwargs)
        return tuple(copy.deepcopy(result) for _ in range(self.num_envs))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of each env. As in Gymnasium, this is `call` with no arguments.

        Args:
            name: An attribute of the single env, such as an option or a space.

        Returns:
            A tuple with an entry for each env.

        Raises:
            AttributeError: If the envs have no such name.

        Example:
            >>> gym.make_vec("conf_gym/ThreeReviews-v0", 2).get_attr("attention")
            (3, 3)
        """
        return self.call(name)

    def set_attr(self, name: str, values: list[Any] | tuple[Any, ...] | Any) -> None:
        """Set an attribute of each env, for `get_attr` to read.

        Args:
            name: A new name, or `render_mode` or `np_random`, which all the envs share.
            values: One value for all, or a list or tuple with a value for each env.

        Raises:
            AttributeError: If the name is any other of the env's own, such as an option.
            ValueError: If a list has the wrong length, or splits what the envs share.

        Example:
            >>> envs = gym.make_vec("conf_gym/WeakPrior-v0", 2)
            >>> envs.set_attr("label", ["left", "right"])
            >>> envs.get_attr("label")
            ('left', 'right')
        """
        is_shared = name in ("render_mode", "np_random")
        if self._is_option(name):
            setattr(self, name, values)  # raises, with the way to get such a market
        if hasattr(self, name) and not is_shared:
            raise AttributeError(f"{name} cannot be changed on a live env. Make a new one.")
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            allowed = f"one value, or a list or tuple of {self.num_envs}, one for each env"
            raise checks.refusal(name, values, allowed)
        if not is_shared:
            self._attributes = self._attributes | {name: tuple(values)}
        elif any(value != values[0] for value in values):
            raise checks.refusal(name, values, "the same for all the envs, which share it")
        elif name == "render_mode":
            self.render_mode = checked_render_mode(values[0])
        else:
            self.np_random = values[0]

    def _is_option(self, name: str) -> bool:
        return isinstance(getattr(type(self), name, None), ReadOnlyOption)

    def _shared(self, name: str) -> Any:
        is_space = name in ("observation_space", "action_space")
        return getattr(self, f"single_{name}" if is_space else name)

    # `call(name)` uses `_call_name` where the single env's answer is not the vector env's.

    def _call_render(self) -> list[Any]:
        return [self._render(place) for place in range(self.num_envs)]

    def _call_np_random(self) -> list[np.random.Generator]:
        return [rng for rng, _ in self._rngs_and_seeds()]

    def _call_np_random_seed(self) -> list[Any]:
        return [seed for _, seed in self._rngs_and_seeds()]

    def _call_has_wrapper_attr(self, name: str) -> list[bool]:
        return [name in self._attributes or hasattr(self, name)] * self.num_envs

    def _call_get_wrapper_attr(self, name: str) -> tuple[Any, ...]:
        if name in self._attributes:
            return self._attributes[name]
        shared = self._shared(name)
        return (shared,) * self.num_envs if callable(shared) else self.get_attr(name)

    def _call_set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> list[bool]:
        is_set = force or self._call_has_wrapper_attr(name)[0]
        if is_set:
            self.set_attr(name, value if self._is_option(name) else [value] * self.num_envs)
        return [is_set] * self.num_envs

    def _rngs_and_seeds(self) -> list[tuple[np.random.Generator, Any]]:
        shared = self.np_random, self.np_random_seed
        return [self._seeded_apart.get(place, shared) for place in range(self.num_envs)]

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
                self._follow(self.np_random)
                return
            # The shared stream must go on for the other markets.
            seed = range(seed, seed + self.num_envs)
        if len(seed) != self.num_envs:
            raise checks.refusal("seed", seed, f"one integer, or a list of {self.num_envs}")
        seeded = {
            place: seeding.np_random(_checked_seed(f"seed[{place}]", entry))
            for place, entry in enumerate(seed)
            if which[place] and entry is not None
        }
        self._batch.set_apart({place: rng for place, (rng, _) in seeded.items()})
        self._seeded_apart = self._seeded_apart | seeded

    def _follow(self, rng: np.random.Generator) -> None:
        super()._follow(rng)
        self._seeded_apart = {}

    def _step_and_restart(self, actions: np.ndarray, ended: np.ndarray) -> np.ndarray:
        """The batch steps as a whole, so the `ended` envs play a round that is thrown away."""
        if self.autoreset_mode is _DISABLED:
            raise ResetNeeded("Autoreset is disabled: reset the truncated envs before stepping.")
        if meter.reading is not None:
            meter.reading.close(self._batch)
        self._batch.step(actions)
        self._ended = None
        return self._restart(ended)

    def _restart(self, which: np.ndarray) -> np.ndarray:
        self._start_episodes(which)
        return self._batch.observe()

    def _finals(self, observations: np.ndarray, truncated: np.ndarray) -> dict[str, Any]:
        final_observations = np.full(self.num_envs, None, object)
        for place in np.flatnonzero(truncated):
            final_observations[place] = observations[place]
        return {
            "final_obs": final_observations,
            "_final_obs": truncated.copy(),
            "final_info": self._infos(truncated),
            "_final_info": truncated.copy(),
        }


def _checked_seed(option: str, value: Any) -> int:
    if isinstance(value, bool) or not (isinstance(value, int | np.integer) and value >= 0):
        raise checks.refusal(option, value, "an integer, 0 or more")
    return int(value)
