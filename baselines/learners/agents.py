"""Saving and loading agents. They are arrays and JSON, so loading one never runs stored code."""

import hashlib
import io
import zipfile
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from baselines.common import storage
from baselines.learners.interface import Arrays, MemorylessAgent, StoredAgent
from baselines.learners.table import (
    ALSO_SHIPPED,
    SHIPPED_BY_DEFAULT,
    default_learner,
    learner_named,
    storage_table,
)
from conf_gym import checks
from conf_gym.checks import InputError
from conf_gym.core.description import predict_with
from conf_gym.kinds import parse_market
from conf_gym.scenarios import scenario_id, scenario_options, short_name

# A `NetworkAgent` is stored in the oldest format that can hold it, so that older releases open it.
NETWORK_FORMAT, RECURRENT_FORMAT = 1, 2
# This holds any other agent, and names its `kind`: a learner whose `agent_type` reads it.
FORMAT = 3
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
        input_gate, forget_gate, cell_gate, output_gate = np.split(gates, 4, axis=1)
        cell = _sigmoid(forget_gate) * cell + _sigmoid(input_gate) * np.tanh(cell_gate)
        return (_sigmoid(output_gate) * np.tanh(cell))[None], cell[None]


def _sigmoid(signal: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-np.maximum(signal, -80)))  # any lower would overflow


class NetworkAgent(StoredAgent):
    """Layers of (weight, bias) with tanh between them, always acting at the policy's mode.

    With `memory`, observations pass through that first, and `predict` returns its state.
    """

    acts_row_by_row = True  # tells the scorer that no row of a batch affects another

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
        _write_files(Path(folder), name, *self.to_stored())

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        arrays = _layers_as_arrays(self._layers)
        if self.memory:
            arrays |= {f"lstm_{part}": array for part, array in self.memory._asdict().items()}
        return arrays, {
            "format": RECURRENT_FORMAT if self.memory else NETWORK_FORMAT,
            "layers": len(self._layers),
            "activation": "tanh",
            "choices": self._choices,
            **({"lstm_units": self.memory.units} if self.memory else {}),
        }

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        layers = _layers_from(arrays, description["layers"])
        fits = sum(description["choices"]) in (0, len(layers[-1][1]))
        memory = None
        if description["format"] == RECURRENT_FORMAT or "lstm_bias" in arrays:
            memory = Lstm(*(arrays[f"lstm_{part}"] for part in Lstm._fields))
            units = layers[0][0].shape[1]
            fits &= units == memory.units == description.get("lstm_units")
            fits &= all(len(array) == 4 * units for array in memory)
        if not fits:
            raise ValueError("the layers do not fit each other or their description")
        return cls(layers, description["choices"], memory)


class SquashedAgent(MemorylessAgent):
    """SAC's or TD3's actor: layers with ReLU between them, and tanh after the last."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        super().__init__(layers[0][0].shape[1])
        self._layers = list(layers)

    def _act(self, observations: np.ndarray) -> np.ndarray:
        signal = observations.astype(np.float32)
        for weight, bias in self._layers[:-1]:
            signal = np.maximum(signal @ weight.T + bias, 0)
        weight, bias = self._layers[-1]
        return np.tanh(signal @ weight.T + bias)

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        return _layers_as_arrays(self._layers), {"layers": len(self._layers)}

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        return cls(_layers_from(arrays, description["layers"]))


def _layers_as_arrays(layers: Sequence[Layer]) -> Arrays:
    arrays: Arrays = {}
    for depth, (weight, bias) in enumerate(layers):
        arrays |= {f"weight{depth}": weight, f"bias{depth}": bias}
    return arrays


def _layers_from(arrays: Arrays, count: int) -> list[Layer]:
    depths = range(sum(name.startswith("weight") for name in arrays))
    layers = [(arrays[f"weight{depth}"], arrays[f"bias{depth}"]) for depth in depths]
    chained = all(len(bias) == weight.shape[1] for (_, bias), (weight, _) in pairwise(layers))
    if not (layers and chained and len(layers) == count):
        raise ValueError("the layers do not fit each other or their description")
    return layers


def can_store(policy: Any) -> bool:
    """Whether `save` takes the policy, whose class must be the `agent_type` of a learner."""
    return type(policy) is NetworkAgent or _kind_of(policy) is not None


def _kind_of(policy: Any) -> str | None:
    """The name of a learner that can read this agent back, or None.

    A subclass has none, as it may act otherwise than the agent that would be loaded.
    """
    if not isinstance(policy, StoredAgent):
        return None
    table = storage_table()
    readers = (name for name in table if learner_named(name, table).agent_type is type(policy))
    return next(readers, None)


def save(policy: StoredAgent, folder: Path, name: str = "agent") -> None:
    """Write `NAME.npz` and `NAME.json`, in the oldest format that can hold the agent."""
    if not can_store(policy):
        raise TypeError(f"{type(policy).__name__} is not the agent_type of a learner in the table.")
    arrays, description = policy.to_stored()
    if type(policy) is not NetworkAgent:
        description = {"format": FORMAT, "kind": _kind_of(policy), "description": description}
    _write_files(folder, name, arrays, description)


def read(folder: Path, name: str = "agent") -> StoredAgent:
    """The agent that `save` wrote, in this release or an earlier one."""
    path, arrays_path = folder / f"{name}.json", folder / f"{name}.npz"
    content = storage.read_json(path, FORMAT, {"sha256": str})
    agent_type: type[StoredAgent]
    if content["format"] < FORMAT:
        storage.require_keys(path, content, {"layers": int, "choices": list})
        agent_type, description = NetworkAgent, content
    else:
        storage.require_keys(path, content, {"kind": str, "description": dict})
        agent_type, description = _type_of(content["kind"], path), content["description"]
    arrays = _read_arrays(arrays_path, content["sha256"])
    try:
        return agent_type.from_stored(arrays, description)
    except (ValueError, TypeError, LookupError) as error:
        raise storage.damaged(arrays_path, f"it does not fit {path.name} ({error})") from error


def _type_of(kind: str, path: Path) -> type[StoredAgent]:
    """The class that reads a stored kind. It comes from the table, so a file picks no module."""
    table = storage_table()
    if kind in table and (agent_type := learner_named(kind, table).agent_type):
        return agent_type
    raise InputError(
        f"{path} holds an agent of the kind {kind!r}, but no learner of that name stores agents "
        "here. Upgrade conf-gym, or add that learner to baselines/learners/table.py."
    )


def _write_files(folder: Path, name: str, arrays: Arrays, description: dict[str, Any]) -> None:
    """Write an agent's two files, or neither if one of them could not be read back."""
    archive = io.BytesIO()
    plain: dict[str, Any] = {key: np.asarray(array) for key, array in arrays.items()}
    if pickled := [key for key, array in plain.items() if array.dtype.hasobject]:
        raise InputError(
            f"The agent cannot be stored: its array {pickled[0]!r} holds Python objects. "
            "Store arrays of numbers, and put the rest in its description."
        )
    np.savez(archive, **plain)
    checksum = hashlib.sha256(archive.getvalue()).hexdigest()
    try:
        text = storage.as_json(description | {"sha256": checksum})
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The agent cannot be stored: its description is not JSON ({error})."
        ) from error
    storage.write(folder / f"{name}.npz", archive.getvalue())
    storage.write(folder / f"{name}.json", text)


def _read_arrays(path: Path, checksum: str) -> Arrays:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if hashlib.sha256(content).hexdigest() != checksum:
        raise storage.damaged(path, f"it does not match the checksum in {path.stem}.json")
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            return dict(arrays)
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise storage.damaged(path, error) from error


def load_agent(folder: str | Path) -> StoredAgent:
    """Load the agent of a run. This needs no torch, and runs no code from the folder.

    Args:
        folder: A run folder that `conf-gym train` wrote.

    Returns:
        The agent, with Stable-Baselines3's `predict`.

    Raises:
        InputError: If the agent's files are missing or damaged, or come from a newer release or
            from a learner that is not in the table.

    Example:
        Here a shipped agent stands in for one that was trained with `--out .`:

        >>> baselines.load_pretrained("WeakPrior").save(".")
        >>> agent = baselines.load_agent(".")
        >>> conf_gym.evaluate("conf_gym/WeakPrior-v0", agent).fraction_of_optimum > 0.99
        True
    """
    return read(Path(folder))


def load_pretrained(env_id: str, agent: str | None = None) -> StoredAgent:
    """Load an agent that ships for a scenario: seed 0 of a published sweep. This needs no torch.

    Args:
        env_id: A scenario's id, such as "conf_gym/WeakPrior-v0", or its name, "WeakPrior".
        agent: The learner. By default it is "ppo", or "recurrent-ppo" where memory pays, or
            "shared-ppo" in a storefront. On OneBadReview and RarePraise, where "ppo" earns nothing
            in the long run, it is "tabular". That and "pricing" ship for the scenarios of the
            frugal and hard suites, and "index" for the storefronts.

    Returns:
        The agent, with Stable-Baselines3's `predict`.

    Raises:
        InputError: If there is no such scenario, or no agent of that learner ships for it.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0")
        >>> agent = baselines.load_pretrained("conf_gym/WeakPrior-v0")
        >>> observation, info = env.reset(seed=0)
        >>> action, state = agent.predict(observation)
        >>> action in env.action_space
        True
    """
    name = short_name(scenario_id(env_id))
    if agent is None:
        return read(PRETRAINED / SHIPPED_BY_DEFAULT.get(name, ""), name)
    folders = {default_learner(parse_market(scenario_options(name))): PRETRAINED}
    for other in ALSO_SHIPPED:
        if (PRETRAINED / other / f"{name}.json").exists():
            folders[other] = PRETRAINED / other
    return read(folders[checks.word(f"agent, for {name}", agent, list(folders))], name)
