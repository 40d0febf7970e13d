"""What the learners for games return: a policy for each seller, which can be stored."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from baselines.learners.agents import NetworkAgent
from baselines.learners.interface import Arrays, MemorylessAgent, StoredAgent
from conf_gym import StochasticPolicy


class TableAgent(MemorylessAgent):
    """Takes `actions[number]`, where the number has a digit for each entry of the observation.

    Entry `i` takes `bases[i]` evenly spaced values from `lows[i]` to 1. The first digit is highest.
    """

    def __init__(self, lows: np.ndarray, bases: np.ndarray, actions: np.ndarray) -> None:
        super().__init__(len(bases))
        self.lows, self.bases, self.actions = lows, bases, actions

    def _act(self, observations: np.ndarray) -> np.ndarray:
        digits = np.rint((observations - self.lows) / (1 - self.lows) * (self.bases - 1))
        return self.actions[np.ravel_multi_index(tuple(digits.T.astype(int)), tuple(self.bases))]

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        return {"lows": self.lows, "bases": self.bases, "actions": self.actions}, {}

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        agent = cls(**arrays)
        if agent.lows.shape != agent.bases.shape or len(agent.actions) != agent.bases.prod():
            raise ValueError("its table must have one action for each observation")
        return agent


class UniformAgent(StochasticPolicy, StoredAgent):
    """Draws one of so many price levels in each round, all with the same probability."""

    def __init__(self, levels: int, seed: int) -> None:
        super().__init__(self._probabilities, seed)
        self._levels, self._seed = levels, seed

    def _probabilities(self, observations: np.ndarray) -> np.ndarray:
        return np.full((len(observations), self._levels), 1 / self._levels)

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        return {}, {"levels": self._levels, "seed": self._seed}

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        return cls(**description)


# Stored agents hold these names.
SELLER_TYPES: dict[str, type[StoredAgent]] = {
    "network": NetworkAgent,
    "table": TableAgent,
    "uniform": UniformAgent,
}


class SellerAgents(list[StoredAgent], StoredAgent):
    """A list with each seller's agent, as `conf_gym.evaluate_game` takes it."""

    def __init__(self, sellers: Iterable[StoredAgent]) -> None:
        super().__init__(sellers)
        self.checkpoints: list[tuple[int, SellerAgents]] = []

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[dict[str, Any], None]:
        """The actions for a game's `step`, from its observations. Both are dicts by agent."""
        by_name = {f"seller_{seller}": agent for seller, agent in enumerate(self)}
        return {name: agent.predict(observation[name])[0] for name, agent in by_name.items()}, None

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        names = {agent_type: name for name, agent_type in SELLER_TYPES.items()}
        arrays: Arrays = {}
        sellers = []
        for seller, agent in enumerate(self):
            own_arrays, description = agent.to_stored()
            arrays |= {f"seller_{seller}.{key}": array for key, array in own_arrays.items()}
            sellers.append({"type": names[type(agent)], "description": description})
        return arrays, {"sellers": sellers}

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        agents = []
        for seller, stored in enumerate(description["sellers"]):
            prefix = f"seller_{seller}."
            own = {
                key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)
            }
            agents.append(SELLER_TYPES[stored["type"]].from_stored(own, stored["description"]))
        return cls(agents)
