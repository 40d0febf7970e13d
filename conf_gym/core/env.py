"""What every env has in common, single or vector, whatever its kind of market."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from conf_gym import checks, meter
from conf_gym.core.description import Description

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}

D = TypeVar("D", bound=Description)
T = TypeVar("T")

Step = tuple[np.ndarray, float, bool, bool, dict[str, Any]]


class BaseEnv(ABC, Generic[D]):
    """Holds a batch of markets. A kind of market writes the abstract methods.

    Scoring swaps `_batch` for one that records. So an env keeps none of the batch's arrays or
    methods, and moves it only through its public methods.
    """

    render_mode: str | None
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    def __init__(self, options: dict[str, Any], size: int, render_mode: str | None) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self._batch = self._new_batch(options, size)
        if meter.reading is not None:
            meter.reading.has_made_env = True
        self._observation_shape = (self._batch.market.observation_size,)

    @abstractmethod
    def _new_batch(self, options: dict[str, Any], size: int) -> Any:
        """`size` copies of the market that the options describe."""

    @abstractmethod
    def _split(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        """The named parts of checked observations."""

    @abstractmethod
    def _as_text(self, place: int) -> str:
        """The last round of the market at this place in the batch, as a line of text."""

    @abstractmethod
    def _as_image(self, place: int) -> np.ndarray:
        """That market's last round as RGB pixels."""

    @property
    def market(self) -> D:
        """The immutable market that this env runs."""
        return self._batch.market

    @property
    def window_count(self) -> int:
        """How many windows the agent chooses from, or 1 with no choice. Learners may read it."""
        return self.market.window_count

    @property
    def np_random(self) -> np.random.Generator:
        """The generator. Setting it changes the customers at once, as tree search needs."""
        return super().np_random  # type: ignore[misc]

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        if not isinstance(rng, np.random.Generator):
            raise checks.refusal("np_random", rng, "a NumPy Generator")
        self._np_random, self._np_random_seed = rng, -1
        self._follow(rng)

    def split_observation(self, observation: Any) -> dict[str, np.ndarray]:
        """Name the parts of an observation.

        Args:
            observation: One of this env's observations, or a batch of them.

        Returns:
            `ratings`, newest first, then each extra of `observe`. In a storefront, `ratings` has a
            row for each product, and is followed by the one-hot `segment`. In a game it has a row
            for each seller, and is followed by `last_prices`, with a row for each round. The parts
            are views of the observation, and keep a batch's leading axes.

        Raises:
            ValueError: If the observation is not of this env's length, as after a wrapper.

        Example:
            >>> env = gym.make("conf_gym/ThreeReviews-v0", quality=1.0, observe=["time"])
            >>> observation, _ = env.reset(seed=0)
            >>> parts = env.unwrapped.split_observation(observation)
            >>> parts["ratings"].tolist(), parts["time"].tolist()
            ([1.0, 1.0, 1.0], [0.0])
        """
        try:
            array = np.asarray(observation)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "fiub" or array.shape[-1:] != self._observation_shape:
            allowed = f"numbers of shape {self._observation_shape}, or a batch of them"
            raise checks.refusal(f"observation of shape {array.shape}", observation, allowed)
        return self._split(array)

    def _receive(self, visitor: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function on this env, which is how scoring reaches one in a worker process."""
        return visitor(self, *arguments)

    def _follow(self, rng: np.random.Generator) -> None:
        self._batch.follow(rng)

    def _start_episodes(self, which: np.ndarray | None = None) -> None:
        if meter.reading is not None:
            meter.reading.note_reset(self._batch, which)
        self._batch.reset(self.np_random, which)

    def _require_reset(self) -> None:
        if not self._batch.started:
            raise ResetNeeded("Call reset() before step() or render().")

    def _inspect(self) -> None:
        self._require_reset()
        self._batch.was_inspected = True

    def _render(self, place: int) -> Any:
        if self.render_mode is None:
            return None
        self._inspect()
        if self.render_mode == "human":
            print(self._as_text(place))
            return None
        return self._as_image(place) if self.render_mode == "rgb_array" else self._as_text(place)


def checked_render_mode(mode: Any) -> str | None:
    if mode is None:
        return None
    return checks.word("render_mode", mode, RENDER_METADATA["render_modes"], "None")


class ReadOnlyOption(property):
    """An option as an attribute. Unguarded, `env.quality = 0.9` would silently change nothing."""

    def __init__(self, option: str) -> None:
        def refuse(env: Any, value: Any) -> None:
            raise AttributeError(
                f"{option} cannot be changed on a live env. "
                f"Make a new one with gym.make(id, {option}={value!r})."
            )

        super().__init__(lambda env: env.market.options[option], refuse)
        self.__doc__ = f"The market's `{option}` option, which is read-only."


def with_read_only(options: Iterable[str]) -> Callable[[type[T]], type[T]]:
    """A class decorator that gives an env each of its market's options as an attribute."""

    def decorate(env_class: type[T]) -> type[T]:
        for option in options:
            setattr(env_class, option, ReadOnlyOption(option))
        return env_class

    return decorate


class SingleEnv(BaseEnv[D], gym.Env[np.ndarray, Any]):
    """Gymnasium's `Env`, for any kind of market."""

    metadata = RENDER_METADATA

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        super().__init__(options, 1, render_mode)
        # Gymnasium's SyncVectorEnv writes into its first env's metadata.
        self.metadata = dict(self.metadata)
        self.observation_space = self.market.observation_space
        self.action_space = self.market.action_space

    @abstractmethod
    def _first_info(self) -> dict[str, Any]:
        """The info of a reset, with the keys and types of a step's."""

    @abstractmethod
    def _play(self, action: Any) -> Step:
        """Check an action, and play it on the batch."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Fixes the first reviews and all the customers, whatever the actions.
            options: Must be empty. The market's options go to `gym.make`.

        Returns:
            The first observation, and an info with the same keys as a step's.

        Raises:
            ValueError: If any options are given.

        Example:
            >>> gym.make("conf_gym/ReviewPricing-v0", quality=1.0).reset(seed=0)
            (array([1.], dtype=float32), {'price': 0.0, 'sold': False})
        """
        if options:
            raise checks.refusal("reset options", options, "empty: gym.make takes the market's")
        super().reset(seed=seed)
        self._start_episodes()
        if self.render_mode == "human":
            self.render()
        return self._batch.observe()[0], self._first_info()

    def step(self, action: Any) -> Step:
        """Serve one customer.

        Args:
            action: One of `action_space`.

        Returns:
            The next observation, the reward, `False` twice, and the info. It is `gym.make`'s time
            limit that truncates an episode.

        Raises:
            ValueError: If the action cannot be played. The env is left as it was.
            gymnasium.error.ResetNeeded: Before the first `reset`.

        Example:
            >>> env = gym.make("conf_gym/ReviewPricing-v0", quality=1.0, price_range=[0, 1])
            >>> _ = env.reset(seed=0)
            >>> env.step(env.unwrapped.price_to_action(0.5))
            (array([1.], dtype=float32), 0.5, False, False, {'price': 0.5, 'sold': True})
        """
        batch = self._batch
        if not batch.started:  # a call would cost 2% of the step
            self._require_reset()
        step = self._play(action)
        if (reading := meter.reading) is not None and (due := batch.meter_due) is not None:
            reading.reported += 1
            if reading.reported >= due:
                reading.note_step(batch, step[1:2])
        if self.render_mode == "human":
            self.render()
        return step

    def render(self) -> Any:
        """Show the last round, and the reviews that the next customer will read.

        Returns:
            Text under `render_mode="ansi"`, or an image under `"rgb_array"`. Otherwise `None`:
            `"human"` prints the text.

        Raises:
            gymnasium.error.ResetNeeded: Before the first `reset`.

        Example:
            >>> env = gym.make("conf_gym/ReviewPricing-v0", quality=1.0, render_mode="ansi")
            >>> _ = env.reset(seed=0)
            >>> env.render()
            'round 0 | no price yet | revenue 0.000 | reviews now [+] (newest first)'
        """
        return self._render(0)
