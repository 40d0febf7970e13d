"""A trained policy network as plain arrays: no torch to run it, and no pickle to load it."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from baselines.learners.agents import files
from baselines.learners.interface import Arrays, StoredAgent
from conf_gym import checks
from conf_gym.core.description import predict_with

# A network is stored in the oldest format that can hold it, so that older releases open it.
FORMAT = 1
RECURRENT_FORMAT = 2

Layer = tuple[np.ndarray, np.ndarray]
State = tuple[np.ndarray, np.ndarray]


class Lstm(NamedTuple):
    """One LSTM layer. Its rows are the input, forget, cell and output gates, as in torch."""

    input_weight: np.ndarray
    hidden_weight: np.ndarray
    bias: np.ndarray

    @property
    def units(self) -> int:
        return self.hidden_weight.shape[1]

    def step(self, observations: np.ndarray, state: Any, episode_start: Any) -> State:
        """The next (hidden, cell), each shaped (1, envs, units) as in sb3-contrib."""
        shape = 2, 1, len(observations), self.units
        before = np.zeros(shape, np.float32) if state is None else np.asarray(state, np.float32)
        if before.shape != shape:
            allowed = f"{shape}, as predict returned it for as many observations, or None"
            raise checks.refusal("the state's shape", before.shape, allowed)
        if episode_start is not None:
            starts = np.asarray(episode_start, bool).reshape(-1, 1)
            if len(starts) not in (1, len(observations)):
                allowed = f"one flag, or {len(observations)} of them"
                raise checks.refusal("episode_start", episode_start, allowed)
            before = np.where(starts, 0, before)
        hidden, cell = before[:, 0]
        gates = observations @ self.input_weight.T + hidden @ self.hidden_weight.T + self.bias
        admit, keep, news, show = np.split(gates, 4, axis=1)
        cell = _sigmoid(keep) * cell + _sigmoid(admit) * np.tanh(news)
        return (_sigmoid(show) * np.tanh(cell))[None], cell[None]


def _sigmoid(signal: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-np.maximum(signal, -80)))  # any lower would overflow


class NetworkAgent(StoredAgent):
    """Layers of (weight, bias) with tanh between them, always acting at the policy's mode.

    With `memory`, observations pass through that first, and `predict` returns its state.
    """

    acts_row_by_row = True  # as in MarketPolicy

    def __init__(
        self, layers: Sequence[Layer], choices: Sequence[int] = (), memory: Lstm | None = None
    ) -> None:
        """`choices` has the size of each discrete coordinate of the action; a Box has none."""
        self._layers, self._choices = list(layers), [int(count) for count in choices]
        self.memory = memory
        # Earlier versions of this agent, by steps trained, from which learning curves are drawn.
        self.checkpoints: list[tuple[int, NetworkAgent]] = []

    @property
    def action_space(self) -> spaces.Space[Any]:
        if not self._choices:
            return spaces.Box(-1, 1, self._layers[-1][1].shape, np.float32)
        if len(self._choices) == 1:
            return spaces.Discrete(self._choices[0])
        return spaces.MultiDiscrete(self._choices)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, State | None]:
        """Choose actions, as a Stable-Baselines3 model does.

        Args:
            observation: One observation, or a batch with one in each row.
            state: The state that the last call returned, or None at first.
            episode_start: For each row, whether its episode has just begun, which clears its
                memory.
            deterministic: Ignored. The agent always takes its likeliest action.

        Returns:
            The action or the batch of actions, and the state for the next call. That is None
            for an agent without memory.

        Raises:
            InputError: If the observation, `state` or `episode_start` has the wrong shape.

        Example:
            >>> env = gym.make("conf_gym/WeakPrior-v0")
            >>> agent = baselines.load_pretrained("WeakPrior")
            >>> actions, state = agent.predict([[0.0], [1.0]])  # a bad review, and a good one
            >>> after_bad, after_good = env.unwrapped.action_to_price(actions)
            >>> bool(after_bad < after_good)
            True
        """
        if (memory := self.memory) is None:
            return predict_with(self._act, self._layers[0][0].shape[1], observation), None

        def remember_and_act(observations: np.ndarray) -> np.ndarray:
            nonlocal state
            state = memory.step(observations.astype(np.float32), state, episode_start)
            return self._act(state[0][0])

        actions = predict_with(remember_and_act, memory.input_weight.shape[1], observation)
        return actions, state

    def _act(self, observations: np.ndarray) -> np.ndarray:
        signal = observations.astype(np.float32)
        for weight, bias in self._layers[:-1]:
            signal = np.tanh(signal @ weight.T + bias)
        weight, bias = self._layers[-1]
        output = signal @ weight.T + bias
        if not self._choices:
            return output.clip(-1, 1)
        logits = np.split(output, np.cumsum(self._choices)[:-1], axis=1)
        actions = np.column_stack([scores.argmax(axis=1) for scores in logits])
        return actions if len(logits) > 1 else actions[:, 0]

    def save(self, folder: str | Path, name: str = "agent") -> None:
        """Write `NAME.npz` and `NAME.json` in a folder that exists, for `load_agent`."""
        files.write(Path(folder), name, *self.to_stored())

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        arrays: Arrays = {}
        for depth, (weight, bias) in enumerate(self._layers):
            arrays |= {f"weight{depth}": weight, f"bias{depth}": bias}
        if self.memory:
            arrays |= {f"lstm_{part}": array for part, array in self.memory._asdict().items()}
        return arrays, {
            "format": RECURRENT_FORMAT if self.memory else FORMAT,
            "layers": len(self._layers),
            "activation": "tanh",
            "choices": self._choices,
            **({"lstm_units": self.memory.units} if self.memory else {}),
        }

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        depths = range(sum(name.startswith("weight") for name in arrays))
        layers = [(arrays[f"weight{depth}"], arrays[f"bias{depth}"]) for depth in depths]
        fits = len(layers) == description["layers"]
        fits &= all(len(bias) == weight.shape[1] for (_, bias), (weight, _) in pairwise(layers))
        fits &= sum(description["choices"]) in (0, len(layers[-1][1]))
        memory = None
        if description["format"] == RECURRENT_FORMAT or "lstm_bias" in arrays:
            memory = Lstm(*(arrays[f"lstm_{part}"] for part in Lstm._fields))
            units = layers[0][0].shape[1]
            fits &= units == memory.units == description.get("lstm_units")
            fits &= all(len(array) == 4 * units for array in memory)
        if not fits:
            raise ValueError("the layers do not fit each other or their description")
        return cls(layers, description["choices"], memory)
