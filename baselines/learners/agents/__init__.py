"""Saving and loading agents. They are arrays and JSON, so loading one never runs stored code."""

from pathlib import Path
from typing import Any

from baselines.common import storage
from baselines.learners.agents import files
from baselines.learners.agents.network import NetworkAgent
from baselines.learners.interface import StoredAgent
from baselines.learners.table import ALSO_SHIPPED, LEARNERS, default_learner, learner_named
from conf_gym import checks
from conf_gym.checks import InputError
from conf_gym.kinds import parse_market
from conf_gym.scenarios import scenario_id, scenario_options, short_name

# Formats 1 and 2 hold a `NetworkAgent`. This one holds any other agent, and names its `kind`:
# a learner of the table, whose `agent_type` reads it.
FORMAT = 3
PRETRAINED = Path(__file__).parent.with_name("pretrained")


def can_store(policy: Any) -> bool:
    """Whether `save` takes it: its class must be the `agent_type` of a learner in the table."""
    return type(policy) is NetworkAgent or _kind_of(policy) is not None


def _kind_of(policy: Any) -> str | None:
    """A subclass has none, as it may act otherwise than the agent that would be loaded."""
    if not isinstance(policy, StoredAgent):
        return None
    return next((name for name in LEARNERS if learner_named(name).agent_type is type(policy)), None)


def save(policy: StoredAgent, folder: Path, name: str = "agent") -> None:
    """Write `NAME.npz` and `NAME.json`, in the oldest format that can hold the agent."""
    if not can_store(policy):
        raise TypeError(f"{type(policy).__name__} is not the agent_type of a learner in the table.")
    arrays, description = policy.to_stored()
    if type(policy) is not NetworkAgent:
        description = {"format": FORMAT, "kind": _kind_of(policy), "description": description}
    files.write(folder, name, arrays, description)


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
    arrays = files.read_arrays(arrays_path, content["sha256"])
    try:
        return agent_type.from_stored(arrays, description)
    except (ValueError, TypeError, LookupError) as error:
        raise storage.damaged(arrays_path, f"it does not fit {path.name} ({error})") from error


def _type_of(kind: str, path: Path) -> type[StoredAgent]:
    """Only the table is asked, so a file cannot have a module of its choice imported."""
    if kind in LEARNERS and (agent_type := learner_named(kind).agent_type):
        return agent_type
    raise InputError(
        f"{path} holds an agent of the kind {kind!r}, but no learner of that name stores agents "
        "here. Upgrade conf-gym, or add that learner to baselines/learners/table.py."
    )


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
            "shared-ppo" in a storefront. "tabular" and "pricing" ship for the scenarios of the
            frugal and hard suites, and "index" for the storefronts. On OneBadReview, Segments,
            RarePraise and Curator the default agent falls into the trap, so name "pricing".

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
        return read(PRETRAINED, name)
    folders = {default_learner(parse_market(scenario_options(name))): PRETRAINED}
    for other in ALSO_SHIPPED:
        if (PRETRAINED / other / f"{name}.json").exists():
            folders[other] = PRETRAINED / other
    return read(folders[checks.word(f"agent, for {name}", agent, list(folders))], name)
