"""One run: learn, then score."""

import time
import traceback
from pathlib import Path
from typing import Any

from baselines.benchmark import entrants
from baselines.benchmark.protocol import Task
from baselines.learners.agent import Agent
from baselines.runs import comparison, extras, storage


def run(task: Task, agents: Path) -> dict[str, Any]:
    """The run's record. An agent of our own kind is saved in the folder `agents`."""
    try:
        learner = entrants.load(task.agent)
        started = time.perf_counter()
        policy = learner(task.scenario.env_id, task.seed, task.scenario.budget)
        seconds = time.perf_counter() - started
        record = {
            "seed": task.seed,
            "error": None,
            "seconds": round(seconds, 2),
            "versions": extras.versions(),
            **_scores(task, policy),
        }
        storage.as_json(record)  # what cannot be stored fails this run, and not the sweep
        if type(policy) is Agent:
            policy.save(agents, task.name)
    except BaseException as error:  # Ctrl-C does not reach a run, so this is the learner's own
        return task.failure(f"{type(error).__name__}: {error}", traceback.format_exc())
    return record


def _scores(task: Task, policy: Any) -> dict[str, Any]:
    market = task.scenario.market
    score = comparison.score(market, policy)
    last_point = task.scenario.budget, score["revenue"]
    return {
        "score": {key: value for key, value in score.items() if key != "window"},
        "curve": comparison.learning_curve(market, policy) or [last_point],
        "profile": comparison.profile(market, policy),
    }
