"""A trained policy network as plain arrays: no torch to run it, and no pickle to load it."""

import hashlib
import io
import zipfile
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from baselines.runs import storage
from conf_gym.checks import InputError
from conf_gym.exact.tables import predict_with
from conf_gym.scenarios import scenario_id, short_name

FORMAT = 1
PRETRAINED = Path(__file__).with_name("pretrained")

Layer = tuple[np.ndarray, np.ndarray]


class Agent:
    """Layers of (weight, bias) with tanh between them, always acting at the policy's mode."""

    def __init__(self, layers: Sequence[Layer], choices: Sequence[int] = ()) -> None:
        """`choices` has the size of each discrete coordinate of the action; a Box has none."""
        self._layers, self._choices = list(layers), [int(count) for count in choices]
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
    ) -> tuple[Any, None]:
        return predict_with(self._act, self._layers[0][0].shape[1], observation), None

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
        archive = io.BytesIO()
        np.savez(archive, **arrays)
        storage.write(folder / f"{name}.npz", archive.getvalue())
        description = {
            "format": FORMAT,
            "layers": len(self._layers),
            "activation": "tanh",
            "choices": self._choices,
            "sha256": hashlib.sha256(archive.getvalue()).hexdigest(),
        }
        storage.write_json(folder / f"{name}.json", description)


def read_agent(folder: Path, name: str) -> Agent:
    keys = {"layers": int, "choices": list, "sha256": str}
    description = storage.read_json(folder / f"{name}.json", FORMAT, keys)
    path = folder / f"{name}.npz"
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if hashlib.sha256(content).hexdigest() != description["sha256"]:
        raise storage.damaged(path, f"it does not match the checksum in {name}.json")
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            depths = range(len(arrays.files) // 2)
            layers = [(arrays[f"weight{depth}"], arrays[f"bias{depth}"]) for depth in depths]
        agent = Agent(layers, description["choices"])
        chained = all(len(bias) == weight.shape[1] for (_, bias), (weight, _) in pairwise(layers))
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
    """The shipped PPO agent of a scenario: seed 0 of the published benchmark."""
    return read_agent(PRETRAINED, short_name(scenario_id(env_id)))
