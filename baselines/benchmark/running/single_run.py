"""One run: learn under the meter, then score."""

import time
import traceback
from pathlib import Path
from typing import Any

from baselines.benchmark.protocol import learners, metering
from baselines.benchmark.protocol.tasks import Task
from baselines.common import extras, storage
from baselines.learners.agents import can_store, save
from baselines.runs import comparison


def run(task: Task, agents: Path) -> dict[str, Any]:
    """The run's record. An agent of our own kind is saved in the folder `agents`."""
    try:
        # A module can play rounds or ask the solver as it is imported, so that is metered too.
        with metering.watching() as reading:
            learner = learners.load(task.agent)
            started = time.perf_counter()
            policy = learner(task.scenario.env_id, task.seed, task.scenario.budget)
            seconds = time.perf_counter() - started
        scores = _scores(task, policy)
        record = {
            "seed": task.seed,
            "error": None,
            "seconds": round(seconds, 2),
            "versions": extras.versions(),
            **metering.verdict(reading, task.scenario, scores["score"]["optimum"]),
            **scores,
        }
        storage.as_json(record)  # what cannot be stored fails this run, and not the sweep
        if can_store(policy):
            save(policy, agents, task.name)
    except BaseException as error:  # Ctrl-C does not reach a run, so this is the learner's own
        return task.failure(f"{type(error).__name__}: {error}", traceback.format_exc())
    return record


def _scores(task: Task, policy: Any) -> dict[str, Any]:
    env = task.scenario.scored_on

    def score(horizon: str | None) -> dict[str, Any]:
        scored = comparison.score(env, policy, horizon).to_json()
        return {key: value for key, value in scored.items() if key != "window"}

    scores: dict[str, Any] = {"score": score(task.horizon)}
    if task.horizon:
        scores["long_run"] = score(None)
    last_point = task.scenario.budget, scores["score"]["revenue"]
    return scores | {
        "curve": comparison.learning_curve(env, policy, task.horizon) or [last_point],
        "profile": comparison.profile(env, policy).to_json(),
    }
