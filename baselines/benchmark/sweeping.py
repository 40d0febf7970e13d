"""A sweep from its arguments to its report: `baselines.run_sweep`, and `conf-gym benchmark`."""

import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.benchmark import frames
from baselines.benchmark.protocols.base import protocol_of
from baselines.benchmark.records import FailedRun, Run, Settings
from baselines.benchmark.reports import sweep_report
from baselines.benchmark.results.summary import SweepResults, summarise
from baselines.benchmark.running import user_learner, workers
from baselines.benchmark.running.sweep import Sweep
from baselines.benchmark.suites import MAX_FIRST_SEED, MAX_SEEDS, MAX_STEPS, Task, suite_named
from baselines.common import extras, outputs
from conf_gym import checks

if TYPE_CHECKING:
    import pandas as pd

LONGEST_NAME = 100
_MAY_BE_STALE = (
    "Runs from earlier have the scores of the learner as it was then. They are stale if you have "
    "changed it or anything that it imports or reads. To run it again, pass --overwrite, or in "
    "Python overwrite=True."
)
AnyPath = str | PathLike[str]
# Given the runs as they finish and their number, it shows progress until there are no more.
Follow = Callable[[Iterator[tuple[Task, Run]], int], None]


def run_sweep(
    agent: str | Callable[..., Any],
    suite: str = "classic",
    out: AnyPath = "runs/benchmark",
    *,
    name: str | None = None,
    settings: Mapping[str, Any] | None = None,
    env: str | Sequence[str] = (),
    config: AnyPath | Sequence[AnyPath] = (),
    seeds: int | None = None,
    first_seed: int = 0,
    steps: int | None = None,
    specialist: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    same_learner: bool = False,
) -> "pd.DataFrame":
    """Train and score a learner on each scenario and seed, as `conf-gym benchmark` does.

    Progress goes to standard error. A run that fails gives a warning, and a row with no score.

    Args:
        agent: A function, which may be defined in a notebook, or `"module:function"`, or the name
            of one of our learners.
        suite: The suite's name.
        out: The sweep's folder. Finished runs in it are skipped.
        name: The sweep's name in every table. By default it is the agent's.
        settings: Keywords for the learner, as of `--with`. Their values must be JSON's.
        env: Scenarios or families, in place of the suite's.
        config: Market files.
        seeds: How many, by default as many as the suite has.
        first_seed: The seed to count from. Tune on 1,000 and up.
        steps: One budget for all runs, in place of the suite's.
        specialist: Declares that the learner has the model's form built in.
        jobs: How many runs go at once, by default one for each core.
        scheduler: The address of a Dask cluster to run on.
        overwrite: Delete all the runs that `out` holds, and make those asked for again.
        same_learner: Keep the runs that `out` holds, though the function seems to have changed.

    Returns:
        `load_results(out)`, a DataFrame with a row for each run.

    Raises:
        ValueError: If an argument is not allowed, or the folder holds a sweep with other settings
            or of an earlier version of the function.

    Example:
        >>> def constant(env_id, seed, budget, action=0.0):
        ...     return lambda observations: 0 * observations + action
        >>> runs = baselines.run_sweep(
        ...     constant, "frugal", "runs/low", settings={"action": -0.5}, env="WeakPrior", seeds=1
        ... )
        >>> runs[["env", "seed", "with_action"]].values.tolist()
        [['WeakPrior', 0, -0.5]]
    """
    make_sweep(**locals(), follow=_print_progress, say=_say)  # the same arguments, by name
    return frames.load_results(out)


def make_sweep(
    *,
    agent: Any,
    suite: str,
    out: AnyPath,
    name: str | None,
    settings: Mapping[str, Any] | None,
    env: str | Sequence[str],
    config: AnyPath | Sequence[AnyPath],
    seeds: int | None,
    first_seed: int,
    steps: int | None,
    specialist: bool,
    jobs: int | None,
    scheduler: str | None,
    overwrite: bool,
    same_learner: bool = False,
    follow: Follow,
    say: Callable[[str], None],
) -> SweepResults:
    """Check the arguments of `run_sweep`, make the runs that the folder lacks, and report."""
    chosen, learner, folder = suite_named(suite), user_learner.pack(agent), Path(out)
    protocol, keywords = protocol_of(chosen.name), _as_stored(settings or {})
    protocol.roster.require(learner.agent, keywords, checks.flag("specialist", specialist))
    if ours := protocol.roster.ours(learner.agent):
        specialist = ours.specialist
    count = checks.integer("--seeds", chosen.seeds if seeds is None else seeds, 1, MAX_SEEDS)
    first = checks.integer("--first-seed", first_seed, 0, MAX_FIRST_SEED)
    steps = None if steps is None else checks.integer("--steps", steps, 1, MAX_STEPS)
    jobs = None if jobs is None else checks.integer("--jobs", jobs, 1, workers.MAX_JOBS)
    checks.flag("same_learner", same_learner)
    if checks.flag("overwrite", overwrite) and same_learner:
        raise checks.InputError(
            "overwrite deletes the runs that same_learner keeps. Pass only one."
        )
    if name is not None and not (
        isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= LONGEST_NAME
    ):
        raise checks.refusal("--name", name, f"one line of 1 to {LONGEST_NAME} characters")
    names = [each for entry in _listed(env) for each in str(entry).split(",")]
    scenarios = protocol.scenarios(names, [*map(Path, _listed(config))], steps)
    asked = Settings(
        agent=learner.agent,
        suite=chosen.name,
        steps=steps,
        specialist=specialist,
        name=name,
        keywords=keywords,
        code=learner.fingerprint,
        markets={},
    )

    with outputs.locked(folder):
        sweep = Sweep(
            folder,
            asked,
            scenarios,
            range(first, first + count),
            learner.pickled,
            same_learner,
            overwrite,
        )
        if finished := len(sweep.tasks) - len(sweep.waiting):
            say(f"Skipping {finished} finished runs of {len(sweep.tasks)}.")
        if (finished or sweep.other_runs()) and not (ours or same_learner):
            say(_MAY_BE_STALE)
        if sweep.waiting:
            load_report = partial(sweep_report.load, with_intervals=count > 1)
            with _start_workers(sweep.waiting, jobs, scheduler, load_report) as answer_all:
                follow(_telling_failures(sweep.complete(answer_all), say), len(sweep.waiting))
        sweep.finish()
        results = summarise(sweep.records())
        sweep_report.write_all(folder, results)
    if others := sweep.other_runs():
        say(f"Runs that stay in {folder}, but that this report leaves out: {others}.")
    return results


def _start_workers(
    tasks: Sequence[Task], jobs: int | None, scheduler: str | None, meanwhile: Callable[[], object]
) -> AbstractContextManager[workers.AnswerAll]:
    """Workers for these tasks, unless their learner does not load. Leaving the context ends them.

    `meanwhile` is called while this machine's first runs are under way.
    """
    if scheduler is None:
        return workers.on_this_machine(tasks, jobs, meanwhile)
    if jobs is not None:
        raise checks.InputError(
            f"--jobs: got {jobs}, but with --scheduler the cluster's size decides."
        )
    extras.require("cluster", "--scheduler")
    from baselines.benchmark.running import cluster

    return cluster.connect(scheduler, workers.packed_code(tasks[0]))


def _listed(given: Any) -> list[Any]:
    """An option that takes one name or path, or several, as a list."""
    return [given] if isinstance(given, str | PathLike) else list(given or ())


def _as_stored(keywords: Any) -> dict[str, Any]:
    """The keywords as JSON gives them back, so that a first run and a resumed one get the same."""
    if not isinstance(keywords, Mapping):
        raise checks.refusal("settings", keywords, "a dict of keywords for the learner")
    stored = {}
    for key, value in keywords.items():
        if not (isinstance(key, str) and key.isidentifier()):
            raise checks.refusal("--with", key, "the name of a keyword")
        try:
            stored[key] = json.loads(json.dumps(value, allow_nan=False, default=_from_numpy))
        except (AttributeError, TypeError, ValueError, RecursionError):
            allowed = "a finite number, text, true, false, null, or a list or dict of those"
            raise checks.refusal(f"--with {key}", value, allowed) from None
    return stored


def _from_numpy(value: Any) -> Any:
    return value.tolist()


def _telling_failures(
    runs: Iterator[tuple[Task, Run]], say: Callable[[str], None]
) -> Iterator[tuple[Task, Run]]:
    for task, run in runs:
        if isinstance(run, FailedRun):
            say(f"{task.name} failed: {run.error}")
        yield task, run


def _print_progress(runs: Iterator[tuple[Task, Run]], total: int) -> None:
    """Count the runs on one line, which notebooks and terminals rewrite at a carriage return."""
    _say(f"Runs: 0 of {total}", end="\r")
    for done, _ in enumerate(runs, 1):
        _say(f"Runs: {done} of {total}", end="\r" if done < total else "\n")


def _say(text: str, end: str = "\n") -> None:
    print(text, end=end, file=sys.stderr, flush=True)
