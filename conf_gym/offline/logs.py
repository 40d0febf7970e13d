"""`conf_gym.Logs`: whole episodes as arrays, and the forms that they are stored in."""

import json
import uuid
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from conf_gym.checks import InputError, refusal
from conf_gym.core.scored import ROUNDING, action_bounds

FORMAT = 1
# The spaces that logs can have, each with the arrays that make it again.
SPACES: dict[Any, tuple[str, ...]] = {
    spaces.Box: ("low", "high"),
    spaces.Discrete: ("n", "start"),
    spaces.MultiDiscrete: ("nvec", "start"),
}
_SPACES = "observation_space", "action_space"


class Episodes(NamedTuple):
    """The arrays of a `Logs`."""

    observations: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    propensities: np.ndarray | None


@dataclass(frozen=True, eq=False, repr=False)
class Logs:
    """What `collect` returns: `E` episodes of `T` rounds. Each was truncated, and none terminated.

    Attributes:
        observations: `E` by `T + 1`. Round `t` began with `[:, t]` and left `[:, t + 1]`.
        actions: `E` by `T`.
        rewards: `E` by `T`.
        propensities: `E` by `T`: the probability that the policy gave to the action that it took,
            or `None` unless it stated that. For a `Box` it is the density, or at either end of the
            range the probability of that end.
        observation_space: The observation space of one env.
        action_space: The action space of one env.
        env_spec: How to make the env, as Gymnasium's JSON, or `None` if that cannot be written
            down. It holds the market's true options, so a benchmark's learner is not given it.

    Raises:
        ValueError: If the arrays' shapes do not fit each other and the spaces, a number is not
            finite, an action is outside its space, or a propensity cannot be that of an action.

    Example:
        >>> env = gym.make("conf_gym/ThreeReviews-v0", max_episode_steps=50)
        >>> conf_gym.collect(env, baselines.Myopic(env), episodes=4).observations.shape
        (4, 51, 3)
    """

    observations: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    propensities: np.ndarray | None
    observation_space: Any
    action_space: Any
    env_spec: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._require_shapes()
        for fault in self._faults():
            raise fault

    def _require_shapes(self) -> None:
        for name in _SPACES:
            require_storable(name, getattr(self, name))
        vars(self).update({name: np.asarray(each) for name, each in self._arrays().items()})
        episodes, rounds = (*np.shape(self.rewards), 0, 0)[:2]
        shapes = {
            "observations": (episodes, rounds + 1, *self.observation_space.shape),
            "actions": (episodes, rounds, *self.action_space.shape),
        }
        for name, array in self._arrays().items():
            if np.shape(array) != (shape := shapes.get(name, (episodes, rounds))):
                raise InputError(f"{name} have the shape {np.shape(array)}, and not {shape}")
            if array.dtype.kind not in "fiub":
                raise refusal(f"the dtype of {name}", array.dtype, "one of numbers")

    def _faults(self) -> Iterator[InputError]:
        """Yield a refusal for each array that has a value that cannot be right."""
        rules = [(name, np.isfinite(each), "finite") for name, each in self._arrays().items()]
        rules.append(
            ("actions", _is_in(self.action_space, self.actions), f"in {self.action_space}")
        )
        if self.propensities is not None:
            rules.append(("propensities", self.propensities > 0, "above 0"))
            if not isinstance(self.action_space, spaces.Box):
                rules.append(("propensities", self.propensities <= 1 + ROUNDING, "at most 1"))
        for name, holds, allowed in rules:
            if not holds.all():
                place = np.argwhere(~holds)[0].tolist()
                yield refusal(f"{name}{place}", getattr(self, name)[*place].item(), allowed)

    def __repr__(self) -> str:
        episodes, rounds = self.rewards.shape
        with_or_not = "without" if self.propensities is None else "with"
        return f"<Logs of {episodes} episodes of {rounds} rounds, {with_or_not} propensities>"

    def transitions(self) -> dict[str, np.ndarray]:
        """Flatten the logs, for a replay buffer.

        Returns:
            New arrays with a row for each round, episode by episode: `observations`, `actions`,
            `rewards`, `next_observations`, `terminations` (all false), `truncations` (true in
            each episode's last round), `episodes` (their numbers) and any `propensities`.

        Example:
            >>> rows = conf_gym.draw_task("abtest", 1000).logs.transitions()
            >>> len(rows["next_observations"]), int(rows["truncations"].sum())
            (20000, 100)
        """
        episode, played = np.indices(self.rewards.shape)
        by_episode = self._arrays() | {
            "observations": self.observations[:, :-1],
            "next_observations": self.observations[:, 1:],
            "terminations": np.zeros(played.shape, bool),
            "truncations": played == played.max(),
            "episodes": episode,
        }
        return {name: np.concatenate(each) for name, each in by_episode.items()}

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file of NumPy's `.npz` kind, with no pickle in it.

        Args:
            path: The file, under just this name. One that exists is replaced, once all is written.

        Example:
            >>> conf_gym.draw_task("habit", 1000).logs.save("habit.npz")
        """
        arrays: dict[str, Any] = self._arrays() | {"format": FORMAT}
        about = {"env_spec": self.env_spec}
        for name in _SPACES:
            space = getattr(self, name)
            kind = next(kind for kind in SPACES if isinstance(space, kind))
            about |= {name: kind.__name__, f"{name}.dtype": space.dtype.name}
            arrays |= {f"{name}.{part}": getattr(space, part) for part in SPACES[kind]}
        target = Path(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
        try:
            with draft.open("xb") as file:
                np.savez_compressed(file, allow_pickle=False, about=json.dumps(about), **arrays)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Logs":
        """Read what `save` wrote. No code from the file is run.

        Args:
            path: The file.

        Returns:
            The logs.

        Raises:
            ValueError: If the file is missing, damaged, or of a later release's format.

        Example:
            >>> conf_gym.draw_task("habit", 1000).logs.save("habit.npz")
            >>> conf_gym.Logs.load("habit.npz")
            <Logs of 100 episodes of 200 rounds, without propensities>
        """
        try:
            with zipfile.ZipFile(path) as archive:
                if damaged := archive.testzip():  # or a garbled name could hide the propensities
                    raise zipfile.BadZipFile(f"its part {damaged!r} is damaged")
            with np.load(path, allow_pickle=False) as stored:
                if (version := int(stored["format"])) <= FORMAT:
                    return logs_as_found(**_stored_fields(stored))
        except Exception as error:  # zip files and NumPy have many kinds
            raise InputError(f"{str(path)!r} cannot be read as logs: {error}.") from error
        raise InputError(
            f"{str(path)!r} has format {version}, which is newer than this release reads "
            f"(up to {FORMAT}). Upgrade conf-gym."
        )

    def to_minari(self, dataset_id: str, **details: Any) -> Any:
        """Write a Minari dataset, from which Minari recovers the env. It needs the extra `offline`.

        Any propensities are in each episode's `infos["propensities"]`, aligned with its actions.
        Minari's Arrow formats want an entry for each observation, so there a NaN follows them.
        The reference scores are an episode's undiscounted return under uniformly random actions
        and under the optimum, or its bound. They are left out where neither is known.

        Args:
            dataset_id: Minari's, such as `"conf-gym/habit-v0"`.
            **details: For `minari.create_dataset_from_buffers`, such as `author`.

        Returns:
            The `MinariDataset`, in Minari's own folder.

        Raises:
            ValueError: If Minari is not installed, or the id is taken or has another form.

        Example:
            >>> import os
            >>> os.environ["MINARI_DATASETS_PATH"] = os.getcwd()  # Minari needs a full path
            >>> logs = conf_gym.draw_task("abtest", 1000).logs
            >>> logs.to_minari("conf-gym/abtest-v0").total_steps
            20000
            >>> del os.environ["MINARI_DATASETS_PATH"]
        """
        from conf_gym.offline.minari_export import write_dataset

        return write_dataset(self, dataset_id, details)

    def _arrays(self) -> dict[str, Any]:
        return {name: it for name in Episodes._fields if (it := getattr(self, name)) is not None}


def logs_as_found(**fields: Any) -> Logs:
    """Make logs of what was played or stored. A doubtful value gets a warning, and is kept."""
    logs = object.__new__(Logs)
    vars(logs).update(fields)
    logs._require_shapes()
    for fault in logs._faults():
        warnings.warn(f"These logs may be wrong. {fault}", stacklevel=3)
    return logs


def require_storable(name: str, space: Any) -> None:
    if not isinstance(space, tuple(SPACES)):
        raise refusal(name, space, "a Box, Discrete or MultiDiscrete")


def _is_in(space: Any, actions: np.ndarray) -> np.ndarray:
    """Tell for each entry of the actions whether the space allows it."""
    low, high = action_bounds(space).reshape(2, *space.shape)
    if space.dtype.kind == "f":  # rounded as the space's own bounds are
        actions = actions.astype(space.dtype)
    is_valid = (low <= actions) & (actions <= high)
    return is_valid if space.dtype.kind == "f" else is_valid & (actions == np.floor(actions))


def _stored_fields(stored: Any) -> dict[str, Any]:
    """Read the fields of a `Logs` from the open file that `save` wrote."""
    about = json.loads(stored["about"].item())
    fields = {name: stored[name] for name in ("observations", "actions", "rewards")}
    for name in _SPACES:
        kind: Any = {kind.__name__: kind for kind in SPACES}[about[name]]
        given = {part: stored[f"{name}.{part}"] for part in SPACES[kind]}
        if about[name] == "Discrete":
            fields[name] = kind(**{part: int(each) for part, each in given.items()})
        else:
            fields[name] = kind(**given, dtype=about[f"{name}.dtype"])
    return fields | {"propensities": stored.get("propensities"), "env_spec": about["env_spec"]}
