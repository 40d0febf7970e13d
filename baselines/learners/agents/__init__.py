"""Saving and loading agents. They are arrays and JSON, so loading one never runs stored code."""

from pathlib import Path
from typing import Any

from baselines.common import storage
from baselines.learners.agents import files
from baselines.learners.agents.network import NetworkAgent
from baselines.learners.interface import StoredAgent
from conf_gym.scenarios import scenario_id, short_name

NEWEST_FORMAT = 2
PRETRAINED = Path(__file__).parent.with_name("pretrained")


def can_store(policy: Any) -> bool:
    """Whether `save` takes it. A subclass may act otherwise than what would be loaded."""
    return type(policy) is NetworkAgent


def save(policy: StoredAgent, folder: Path, name: str = "agent") -> None:
    """Write `NAME.npz` and `NAME.json`."""
    if not can_store(policy):
        raise TypeError(f"{type(policy).__name__} is not the agent_type of a learner in the table.")
    files.write(folder, name, *policy.to_stored())


def read(folder: Path, name: str = "agent") -> StoredAgent:
    """The agent that `save` wrote, in this release or an earlier one."""
    path, arrays_path = folder / f"{name}.json", folder / f"{name}.npz"
    description = storage.read_json(path, NEWEST_FORMAT, {"sha256": str})
    storage.require_keys(path, description, {"layers": int, "choices": list})
    arrays = files.read_arrays(arrays_path, description["sha256"])
    try:
        return NetworkAgent.from_stored(arrays, description)
    except (ValueError, TypeError, LookupError) as error:
        raise storage.damaged(arrays_path, f"it does not fit {path.name} ({error})") from error


def load_agent(folder: str | Path) -> StoredAgent:
    """Load the agent of a run. This needs no torch, and runs no code from the folder.

    Args:
        folder: A run folder that `conf-gym train` wrote.

    Returns:
        The agent, with Stable-Baselines3's `predict`.

    Raises:
        InputError: If the agent's files are missing or damaged, or come from a newer release.

    Example:
        Here a shipped agent stands in for one that was trained with `--out .`:

        >>> baselines.load_pretrained("WeakPrior").save(".")
        >>> agent = baselines.load_agent(".")
        >>> conf_gym.evaluate("conf_gym/WeakPrior-v0", agent).fraction_of_optimum > 0.99
        True
    """
    return read(Path(folder))


def load_pretrained(env_id: str) -> StoredAgent:
    """Load the agent that ships for a scenario. This needs no torch.

    It is seed 0 of the published sweep: PPO, or recurrent PPO where memory pays.

    Args:
        env_id: A scenario's id, such as "conf_gym/WeakPrior-v0", or its name, "WeakPrior".

    Returns:
        The agent, with Stable-Baselines3's `predict`.

    Raises:
        InputError: If there is no such scenario.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0")
        >>> agent = baselines.load_pretrained("conf_gym/WeakPrior-v0")
        >>> observation, info = env.reset(seed=0)
        >>> action, state = agent.predict(observation)
        >>> action in env.action_space
        True
    """
    return read(PRETRAINED, short_name(scenario_id(env_id)))
