"""A trained policy network as plain arrays: no torch to run it, and no pickle to load it."""

import hashlib
import io
import zipfile
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from baselines.runs import storage
from conf_gym import checks
from conf_gym.checks import InputError
from conf_gym.exact.policies.tables import predict_with
from conf_gym.scenarios import scenario_id, short_name

# An agent is stored in the oldest format that can hold it, so that older releases open it.
FORMAT = 1
RECURRENT_FORMAT = 2
PRETRAINED = Path(__file__).with_name("pretrained")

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


class Agent:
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
        self.checkpoints: list[tuple[int, Agent]] = []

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

    def save(self, folder: Path, name: str = "agent") -> None:
        arrays: dict[str, Any] = {}
        for depth, (weight, bias) in enumerate(self._layers):
            arrays |= {f"weight{depth}": weight, f"bias{depth}": bias}
        if self.memory:
            arrays |= {f"lstm_{part}": array for part, array in self.memory._asdict().items()}
        archive = io.BytesIO()
        np.savez(archive, **arrays)
        storage.write(folder / f"{name}.npz", archive.getvalue())
        description = {
            "format": RECURRENT_FORMAT if self.memory else FORMAT,
            "layers": len(self._layers),
            "activation": "tanh",
            "choices": self._choices,
            **({"lstm_units": self.memory.units} if self.memory else {}),
            "sha256": hashlib.sha256(archive.getvalue()).hexdigest(),
        }
        storage.write_json(folder / f"{name}.json", description)


def read_agent(folder: Path, name: str) -> Agent:
    keys = {"layers": int, "choices": list, "sha256": str}
    description = storage.read_json(folder / f"{name}.json", RECURRENT_FORMAT, keys)
    path = folder / f"{name}.npz"
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if hashlib.sha256(content).hexdigest() != description["sha256"]:
        raise storage.damaged(path, f"it does not match the checksum in {name}.json")
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            depths = range(sum(array.startswith("weight") for array in arrays.files))
            layers = [(arrays[f"weight{depth}"], arrays[f"bias{depth}"]) for depth in depths]
            memory = None
            if description["format"] == RECURRENT_FORMAT or "lstm_bias" in arrays:
                memory = Lstm(*(arrays[f"lstm_{part}"] for part in Lstm._fields))
        agent = Agent(layers, description["choices"], memory)
        chained = all(len(bias) == weight.shape[1] for (_, bias), (weight, _) in pairwise(layers))
        if memory:
            units = layers[0][0].shape[1]
            chained &= units == memory.units == description.get("lstm_units")
            chained &= all(len(array) == 4 * units for array in memory)
        outputs = len(layers[-1][1])
    except (ValueError, TypeError, LookupError, zipfile.BadZipFile) as error:
        raise storage.damaged(path, error) from error
    if (
        not chained
        or len(layers) != description["layers"]
        or sum(agent._choices) not in (0, outputs)
    ):
        raise storage.damaged(path, f"its layers do not fit each other or {name}.json")
    return agent


def load_agent(folder: str | Path) -> Agent:
    """The agent of a run folder that `conf-gym train` wrote."""
    return read_agent(Path(folder), "agent")


def load_pretrained(env_id: str) -> Agent:
    """The shipped agent of a scenario, trained from seed 0. It is recurrent where memory pays."""
    return read_agent(PRETRAINED, short_name(scenario_id(env_id)))
