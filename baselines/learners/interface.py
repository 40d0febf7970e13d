"""What a learner is, and what an agent must do to be stored."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

import gymnasium as gym
import numpy as np

from conf_gym import meter, register
from conf_gym.core.description import predict_with
from conf_gym.kinds import parse_market
from conf_gym.scenarios import EPISODE_ROUNDS, named_markets

AnyMarket = Any  # the `Description` of a market of any kind
Arrays = dict[str, np.ndarray]
# Called with the steps taken and the mean reward of late. Training stops when it returns False.
OnProgress = Callable[[int, float], bool]


class StoredAgent(ABC):
    """A policy that can be kept as arrays and JSON, so that loading it runs no stored code."""

    @abstractmethod
    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The action for one observation or a batch, and the next state, as in SB3."""

    @abstractmethod
    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        """All that the agent needs: numeric arrays by name, and a description that is JSON."""

    @classmethod
    @abstractmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        """The agent that `to_stored` described. Raise `ValueError` if the two do not fit."""


class MemorylessAgent(StoredAgent):
    """An agent that goes by its observation alone. It writes `_act`, which takes a batch."""

    acts_row_by_row = True  # tells the scorer that no row of a batch affects another

    def __init__(self, observation_size: int) -> None:
        self._observation_size = observation_size
        self.checkpoints: list[tuple[int, Any]] = []

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        return predict_with(self._act, self._observation_size, observation), None

    @abstractmethod
    def _act(self, observations: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class TrainingRequest:
    """What `conf-gym train` asks of a learner.

    Attributes:
        env_id: The scenario that the market started from, which sets the length of an episode.
        market: The market with the user's changes. `gym.make(env_id, **market.options)` makes it.
        seed: The same seed must give the same policy.
        budget: The most rounds that may be played.
        log_folder: Where TensorBoard logs go, if there are any.
        on_progress: To be called now and then. Stop and return once it gives False.
    """

    env_id: str
    market: AnyMarket
    seed: int
    budget: int
    log_folder: Path | None = None
    on_progress: OnProgress = lambda steps, reward: True


@dataclass(frozen=True)
class TrainingResult:
    """What a learner hands back to `conf-gym train`.

    Attributes:
        policy: What was learned. It is saved if it is of the learner's `agent_type`.
        steps: The rounds that were played.
        settings: The settings that were used, as JSON.
        files: Further files for the run folder, by name.
        seconds: The time spent training, if imports and the like are to be left out of it.
    """

    policy: Any
    steps: int
    settings: dict[str, Any]
    files: Mapping[str, bytes] = field(default_factory=dict)
    seconds: float | None = None


class Learner(ABC):
    """A way to learn a policy from observations and rewards. Only `learn` must be written.

    A learner's module is imported to load its agents, so it imports heavy libraries, such as
    torch, only inside `learn` and `train`.

    Attributes:
        extra: The install extra that learning needs, such as "train", or None.
        agent_type: The class of the agents that it returns. Without one they are not saved.
        fewest_steps: The smallest budget that `train` accepts.
        specialist: Whether it has the form of the market's model built in, though not its
            numbers. Rankings mark such a learner.
        floor: Whether it learns nothing, and only shows what that scores. Rankings mark it.
        extra_knowledge: What it is told that the benchmark's rules give to no one else, as a
            short phrase, or None. It is shown beside its scores.
        kinds: The kinds of market that it suits, such as "pricing", or None for any.
        adjustable: The keywords of its constructor that `--with` may set, each with a function
            that checks a value. That is given the setting's name and the value, and returns it.
    """

    extra: ClassVar[str | None] = None
    agent_type: ClassVar[type[StoredAgent] | None] = None
    fewest_steps: ClassVar[int] = 1
    specialist: ClassVar[bool] = False
    floor: ClassVar[bool] = False
    extra_knowledge: ClassVar[str | None] = None
    kinds: ClassVar[tuple[str, ...] | None] = None
    adjustable: ClassVar[Mapping[str, Callable[[str, Any], Any]]] = {}

    @property
    def title(self) -> str:
        """Its name in tables and figures."""
        return type(self).__name__

    @abstractmethod
    def learn(self, env_id: str, seed: int, budget: int) -> Any:
        """Play at most `budget` rounds of `gym.make(env_id)`, and return a policy."""

    def learn_online(self, env_id: str, seed: int, budget: int) -> Any:
        """`learn` where the score is what is earned, so that a round left unplayed is a loss."""
        return self.learn(env_id, seed, budget)

    def unsuited(self, market: AnyMarket) -> str | None:
        """Why it cannot learn this market, as words that follow its name, or None if it can."""
        return self.unsuited_kind(market.kind)

    def unsuited_kind(self, kind: str) -> str | None:
        if self.kinds is None or kind in self.kinds:
            return None
        return f"suits only {' and '.join(self.kinds)} markets, but this is a {kind} market"

    def settings(self, market: AnyMarket) -> dict[str, Any]:
        """Its settings on a market, as JSON. A sweep is resumed only while they stay the same."""
        return {}

    def settings_used(self, market: AnyMarket, budget: int) -> dict[str, Any]:
        """What runs and sweeps record. Replace it if the settings depend on the budget."""
        return self.settings(market)

    def former_settings(self, market: AnyMarket) -> dict[str, Any]:
        """What sweeps up to release 0.3.0 recorded for this same learner. They may be resumed."""
        return self.settings(market)

    def default_steps(self, market: AnyMarket) -> int:
        """The budget of `conf-gym train` without `--steps`."""
        return 100_000

    def train(self, request: TrainingRequest) -> TrainingResult:
        """`learn` for `conf-gym train`. Replace it to show progress, stop early or keep logs."""
        with registered_id(request) as env_id, meter.metering() as reading:
            policy = self.learn(env_id, request.seed, request.budget)
        steps = reading.rounds if reading.complete else request.budget
        settings = self.settings_used(request.market, request.budget)
        return TrainingResult(policy, int(steps), settings)

    @property
    def reports_progress(self) -> bool:
        """Whether it has a `train` of its own, which calls `on_progress` and can stop early."""
        return type(self).train is not Learner.train


def is_scenario(env_id: str, market: AnyMarket) -> bool:
    """Whether the id is one of ours, and the market has its options unchanged."""
    options = named_markets().get(env_id)
    return options is not None and parse_market(options) == market


@contextmanager
def registered_id(request: TrainingRequest) -> Iterator[str]:
    """An id that makes the request's market: the scenario's own, unless options were changed."""
    if is_scenario(request.env_id, request.market):
        yield request.env_id
        return
    env_id = "conf_gym_train/Custom-v0"
    rounds = gym.spec(request.env_id).max_episode_steps or EPISODE_ROUNDS
    register(env_id, request.market.options, rounds)
    try:
        yield env_id
    finally:
        del gym.registry[env_id]
