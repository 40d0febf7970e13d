"""Writing `Logs` as a Minari dataset, with its env and its reference scores."""

import re
import shutil
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from scipy import stats

from conf_gym.api.evaluation import evaluate
from conf_gym.checks import InputError, refusal
from conf_gym.compat.player import REWARD_CHANGED
from conf_gym.compat.policies.sampling import StochasticPolicy
from conf_gym.core.scored import action_bounds


def write_dataset(logs: Any, dataset_id: str, details: dict[str, Any]) -> Any:
    """Do the work of `Logs.to_minari`. If that fails, the id is left free."""
    if not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v\d+", str(dataset_id)):
        raise refusal("dataset_id", dataset_id, "like 'mine/prices-v0'")
    try:
        import minari
        from minari.data_collector import EpisodeBuffer
        from minari.storage import get_dataset_path
    except ImportError as error:
        raise InputError(
            "to_minari needs Minari. Install conf-gym[offline]: in a clone of the project, "
            'run pip install -c constraints.txt ".[offline]"'
        ) from error

    (episodes, rounds), propensities = logs.rewards.shape, logs.propensities
    if propensities is not None and details.get("data_format") in ("arrow", "parquet"):
        # These want an entry for each observation, and cannot read a flat array back.
        propensities = np.column_stack([propensities, np.full(episodes, np.nan)]).tolist()
    buffers = [
        EpisodeBuffer(
            observations=logs.observations[at],
            actions=logs.actions[at],
            rewards=logs.rewards[at],
            terminations=np.zeros(rounds, bool),
            truncations=np.arange(rounds) == rounds - 1,
            infos={} if propensities is None else {"propensities": propensities[at]},
        )
        for at in range(episodes)
    ]
    known = {
        "observation_space": logs.observation_space,
        "action_space": logs.action_space,
        "jpeg_encoding": False,
    }
    if logs.env_spec:
        spec = EnvSpec.from_json(logs.env_spec)
        known |= {"env": spec, "eval_env": spec, **_reference_scores(gym.make(spec), rounds)}
        if any(each.name.startswith("Normalize") for each in spec.additional_wrappers):
            message = "The env that Minari recovers starts its normaliser's statistics anew."
            warnings.warn(message, stacklevel=3)

    folder = get_dataset_path(dataset_id)
    was_taken = folder.exists()
    try:
        with warnings.catch_warnings():  # Minari asks for an author and the like
            warnings.filterwarnings("ignore", r"`\w+` is set to None")
            return minari.create_dataset_from_buffers(dataset_id, buffers, **known | details)
    except BaseException:
        if not was_taken:
            shutil.rmtree(folder, ignore_errors=True)
        raise


def _reference_scores(env: gym.Env, rounds: int) -> dict[str, float]:
    """Give an episode's return under uniform actions and under the optimum, if those are known."""
    low, high = action_bounds(env.action_space)

    def at_random(seen: np.ndarray) -> Any:
        if isinstance(env.action_space, gym.spaces.Box):
            return stats.uniform(np.tile(low, (len(seen), 1)), high - low)
        sizes = (high - low + 1).astype(int)
        return np.full((len(seen), *sizes), 1 / sizes.prod())

    policy = StochasticPolicy(at_random, seed=0)
    score = evaluate(env, policy, horizon="episode", rounds=rounds)
    if score.optimum is None or REWARD_CHANGED in score.note:
        return {}
    return {"ref_min_score": rounds * score.revenue, "ref_max_score": rounds * score.optimum}
