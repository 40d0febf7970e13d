"""`conf_gym.Logs`: whole episodes as arrays, and the forms that they are stored in."""

import json
import re
import uuid
import warnings
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec

from conf_gym.checks import InputError, refusal

FORMAT = 1
# The spaces that logs can have, each with the arrays that make it again.
SPACES: dict[Any, tuple[str, ...]] = {
    spaces.Box: ("low", "high"),
    spaces.Discrete: ("n", "start"),
    spaces.MultiDiscrete: ("nvec", "start"),
}
_ARRAYS = "observations", "actions", "rewards", "propensities"
_SPACES = "observation_space", "action_space"


@dataclass(frozen=True, eq=False, repr=False)
class Logs:
    """What `collect` returns: `E` episodes of `T` rounds. Each was truncated, and none terminated.

    Attributes:
        observations: `E` by `T + 1`. Round `t` began with `[:, t]` and left `[:, t + 1]`.
        actions: `E` by `T`.
        rewards: `E` by `T`.
        propensities: `E` by `T`: the chance that the policy gave to the action that it took, or
            `None` unless it stated that. For a `Box` it is the density, or at either end of the
            range the chance of that end.
        observation_space: That of one env.
        action_space: That of one env.
        env_spec: How to make the env, as Gymnasium's JSON, or `None` if that cannot be written
            down. It holds the market's true options, so a benchmark's learner is not given it.

    Raises:
        ValueError: If the arrays do not fit each other and the spaces.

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
        episodes, rounds = (*np.shape(self.rewards), 0, 0)[:2]
        shapes = {
            "observations": (episodes, rounds + 1, *self.observation_space.shape),
            "actions": (episodes, rounds, *self.action_space.shape),
        }
        for name, array in self._arrays().items():
            if np.shape(array) != (shape := shapes.get(name, (episodes, rounds))):
                raise InputError(f"{name} have the shape {np.shape(array)}, and not {shape}")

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
            with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as stored:
                if (version := int(stored["format"])) <= FORMAT:
                    return cls._from_stored(stored)
        except Exception as error:  # zip files and NumPy have many kinds
            raise InputError(f"{str(path)!r} cannot be read as logs: {error}.") from error
        raise InputError(
            f"{str(path)!r} has format {version}, which is newer than this release reads "
            f"(up to {FORMAT}). Upgrade conf-gym."
        )

    @classmethod
    def _from_stored(cls, stored: Any) -> "Logs":
        about, parts = json.loads(stored["about"].item()), {}
        for name in _SPACES:
            kind: Any = {kind.__name__: kind for kind in SPACES}[about[name]]
            given = {part: stored[f"{name}.{part}"] for part in SPACES[kind]}
            if "n" in given:
                parts[name] = kind(**{part: int(each) for part, each in given.items()})
            else:
                parts[name] = kind(**given, dtype=about[f"{name}.dtype"])
        parts |= {name: stored[name] for name in _ARRAYS[:-1]}
        return cls(**parts, propensities=stored.get("propensities"), env_spec=about["env_spec"])

    def to_minari(self, dataset_id: str, **details: Any) -> Any:
        """Write a Minari dataset, from which Minari recovers the env. It needs the extra `offline`.

        Any propensities are in each episode's `infos["propensities"]`, aligned with its actions.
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
        if not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v\d+", str(dataset_id)):  # Minari leaves a folder
            raise refusal("dataset_id", dataset_id, "like 'mine/prices-v0'")
        try:
            import minari
            from minari.data_collector import EpisodeBuffer
        except ImportError as error:
            raise InputError(
                "to_minari needs Minari. Install conf-gym[offline]: in a clone of the project, "
                'run pip install -c constraints.txt ".[offline]"'
            ) from error
        episodes, rounds = self.rewards.shape
        truncations = np.arange(rounds) == rounds - 1
        buffers = [
            EpisodeBuffer(
                observations=self.observations[at],
                actions=self.actions[at],
                rewards=self.rewards[at],
                terminations=np.zeros(rounds, bool),
                truncations=truncations,
                infos={} if self.propensities is None else {"propensities": self.propensities[at]},
            )
            for at in range(episodes)
        ]
        known = {name: getattr(self, name) for name in _SPACES} | {"jpeg_encoding": False}
        if self.env_spec:
            spec = EnvSpec.from_json(self.env_spec)
            known |= {"env": spec, "eval_env": spec, **_reference_scores(gym.make(spec), rounds)}
        with warnings.catch_warnings():  # Minari asks for an author and the like
            warnings.filterwarnings("ignore", r"`\w+` is set to None")
            return minari.create_dataset_from_buffers(dataset_id, buffers, **known | details)

    def _arrays(self) -> dict[str, Any]:
        return {name: it for name in _ARRAYS if (it := getattr(self, name)) is not None}


def _reference_scores(env: gym.Env, rounds: int) -> dict[str, float]:
    from scipy import stats

    from conf_gym.api.evaluation import evaluate
    from conf_gym.compat.player import REWARD_CHANGED
    from conf_gym.compat.policies.sampling import StochasticPolicy
    from conf_gym.core.scored import action_bounds

    low, high = action_bounds(env.action_space)

    def at_random(seen: np.ndarray) -> Any:
        if isinstance(env.action_space, spaces.Box):
            return stats.uniform(np.tile(low, (len(seen), 1)), high - low)
        sizes = (high - low + 1).astype(int)
        return np.full((len(seen), *sizes), 1 / sizes.prod())

    policy = StochasticPolicy(at_random, seed=0)
    score = evaluate(env, policy, horizon="episode", rounds=rounds)
    if score.optimum is None or REWARD_CHANGED in score.note:
        return {}
    return {"ref_min_score": rounds * score.revenue, "ref_max_score": rounds * score.optimum}
