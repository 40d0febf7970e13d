"""What every kind of market's description has, and the policies that are built from one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import spaces

from conf_gym import checks
from conf_gym.core.options import plain

# The options that say how customers decide, with their defaults.
CUSTOMER_OPTIONS: Mapping[str, Any] = {
    "taste": {"kind": "uniform", "low": 0, "high": 1},
    "attention": 1,
    "prior": (1, 1),
    "estimator": "mean",
}


class Description(ABC):
    """A frozen dataclass whose fields are the options of `gym.make`, checked against each other."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    kind: ClassVar[str]  # its name in the table of kinds
    noun: ClassVar[str]  # for messages
    defaults: ClassVar[Mapping[str, Any]]

    @classmethod
    @abstractmethod
    def _from_options(cls, given: Mapping[str, Any]) -> Self:
        """Check a value for every option, and make the description of them."""

    @property
    @abstractmethod
    def observation_space(self) -> spaces.Box:
        """A new space at each call, of flat float32 vectors."""

    @property
    @abstractmethod
    def action_space(self) -> spaces.Space[Any]:
        """A new space at each call."""

    @property
    @abstractmethod
    def observation_size(self) -> int: ...

    @cached_property
    def observation_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest observation, with room for float32's rounding."""
        space = self.observation_space
        slack = 1e-6 * np.maximum(space.high - space.low, 1)
        return space.low - slack, space.high + slack

    @property
    def window_count(self) -> int:
        return 1

    @property
    def hides(self) -> str | None:
        """In a POMDP, the hidden state that an agent with memory could work out, in words."""
        return None

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        """Check options, and make a market of them.

        Args:
            options: Any options of `gym.make`. The rest keep their defaults.

        Returns:
            The market.

        Raises:
            TypeError: If an option's name is unknown.
            ValueError: If a value is not allowed, or two options conflict.

        Example:
            >>> from conf_gym.pricing.description import Market
            >>> market = Market.parse({"attention": 3})
            >>> market.attention, market.options["ordering"]
            (3, 'newest')
        """
        for name in options:
            if name not in cls.defaults:
                raise checks.UnknownOption(
                    f"the {cls.noun} got an unexpected keyword argument {name!r}."
                    f"{checks.suggestion(name, cls.defaults)} "
                    f"The options are {', '.join(cls.defaults)}."
                )
        return cls._from_options({**cls.defaults, **options})

    def replace(self, **options: Any) -> Self:
        """Make a market that differs from this one in some options.

        Args:
            **options: The new values. Each replaces a whole option.

        Returns:
            The new market.

        Raises:
            TypeError: If an option's name is unknown.
            ValueError: If a value is not allowed, or two options conflict.

        Example:
            >>> market = gym.make("conf_gym/ThreeReviews-v0").unwrapped.market
            >>> market.replace(attention=5).attention, market.attention
            (5, 3)
        """
        return self.parse(self.options | options)

    @property
    def options(self) -> dict[str, Any]:
        """Every option, as `parse` takes it."""
        return {field.name: plain(getattr(self, field.name)) for field in fields(self)}

    def __getstate__(self) -> dict[str, Any]:
        """The options alone: cached tables can be far larger, and their copies are writable."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


class MarketPolicy(ABC):
    """A policy for one market's own observations and actions, with SB3's `predict`."""

    market: Any
    needs_memory = False  # in `predict`'s state
    # Tells scoring that our own, unchanged classes need no examining. It ignores this on others.
    acts_row_by_row = True

    @abstractmethod
    def act(self, observations: np.ndarray) -> np.ndarray:
        """A batch of actions for a batch of observations."""

    def as_table(self) -> Any:
        """The same policy as a table, where it knows one. That spares asking it state by state."""
        return None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        actions = self.act(self._checked(observation))
        return actions if np.ndim(observation) == 2 else actions[0], None

    def _checked(self, observation: Any) -> np.ndarray:
        """The observation as a batch. One in other units, such as stars, is refused."""
        observations = as_batch(self.market.observation_size, observation)
        low, high = self.market.observation_bounds
        is_inside = (observations >= low) & (observations <= high)
        if not is_inside.all():
            outside = observations[~is_inside.all(axis=1)][0].tolist()
            allowed = (
                f"in the market's own space, {self.market.observation_space}. A rating is observed "
                "as its share of the scale, from 0 for the lowest to 1 for the highest"
            )
            raise checks.refusal("observation", outside, allowed)
        return observations


def as_batch(size: int, observation: Any) -> np.ndarray:
    """One observation of `size` numbers, or a batch of them, as a batch."""
    observations = np.asarray(observation)
    if observations.ndim not in (1, 2) or observations.shape[-1] != size:
        raise checks.refusal(
            "the observation's shape", observations.shape, f"({size},) or (n, {size})"
        )
    return np.atleast_2d(observations)


def predict_with(act: Any, size: int, observation: Any) -> Any:
    """Apply a function of batches to one observation, or to a batch."""
    actions = act(as_batch(size, observation))
    return actions if np.ndim(observation) == 2 else actions[0]
