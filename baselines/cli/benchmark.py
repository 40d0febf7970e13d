"""`conf-gym benchmark`."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from baselines.benchmark.suites import CLASSIC, SUITES, Task
from baselines.cli import terminal
from baselines.cli.options import Json, keywords_of
from baselines.common import extras, storage
from baselines.learners.table import DEFAULT, LEARNERS

if TYPE_CHECKING:
    from baselines.benchmark.records import Run


@extras.rare_garbage_collection()
def benchmark(
    suite: Annotated[
        str, Option(metavar="NAME", help=f"One of {', '.join(SUITES)}.")
    ] = CLASSIC.name,
    env: Annotated[
        list[str] | None,
        Option(
            metavar="ID",
            help="Scenarios, or in a suite that draws its markets, families. Repeated, or with "
            "commas between. "
            "Default: the suite's.",
        ),
    ] = None,
    config: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A market file. May be repeated.")
    ] = None,
    agent: Annotated[
        str,
        Option(
            metavar="MODULE:FUNCTION",
            help="A function from (env id, seed, budget) to a policy, or one of "
            f"{', '.join(LEARNERS)}. The suites of logs and of games have others.",
        ),
    ] = DEFAULT,
    keywords: Annotated[
        list[str] | None,
        Option(
            "--with",
            metavar="KEY=VALUE",
            help="A keyword for the learner, such as learning_rate=0.001. May be repeated.",
        ),
    ] = None,
    name: Annotated[
        str | None, Option(help="The sweep's name in every table. Default: the agent's.")
    ] = None,
    specialist: Annotated[
        bool,
        Option(
            "--specialist",
            help="Declare that your learner has the model's form built in. Rankings mark it.",
        ),
    ] = False,
    seeds: Annotated[int | None, Option(help="How many seeds. Default: the suite's.")] = None,
    first_seed: Annotated[
        int,
        Option(help="The seed to count from. Tune on 1000 and up. Only sweeps from 0 are ranked."),
    ] = 0,
    steps: Annotated[
        int | None,
        Option(help="One budget for all, in place of the suite's. For logs, their rounds."),
    ] = None,
    jobs: Annotated[int | None, Option(help="Runs at once. Default: one for each core.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    ] = None,
    out: Annotated[
        Path, Option(metavar="DIR", help="The sweep's folder. Finished runs in it are skipped.")
    ] = Path("runs/benchmark"),
    overwrite: Annotated[
        bool, Option("--overwrite", help="Delete all the runs in --out, and start again.")
    ] = False,
    json: Json = False,
) -> None:
    """Train and score a learner on each scenario and seed, and write JSON, CSV and a report."""
    from baselines.benchmark.reports import page, sweep_report
    from baselines.benchmark.results import files
    from baselines.benchmark.sweeping import make_sweep

    with _orderly_stop():
        results = make_sweep(
            agent=agent,
            suite=suite,
            out=out,
            name=name,
            settings=keywords_of(keywords or []),
            env=env or (),
            config=config or (),
            seeds=seeds,
            first_seed=first_seed,
            steps=steps,
            specialist=specialist,
            jobs=jobs,
            scheduler=scheduler,
            overwrite=overwrite,
            follow=_follow,
            say=terminal.say,
        )
    if json:
        print(storage.as_json(results.to_json()), end="")
        for warning in sweep_report.run_warnings(results):
            terminal.say(warning)
    else:
        for table in sweep_report.tables(results):
            for part in page.fitted(table):
                terminal.table(part.heading, part.columns, part.rows)
        for text in (sweep_report.headline(results), *sweep_report.warnings(results)):
            terminal.line(page.wrapped(text))
        terminal.line(f"Report: {out / files.PAGE}")
    if notice := sweep_report.not_stored(results):
        terminal.say(notice)
    if results.failures:
        terminal.say(
            f"Failed runs: {len(results.failures)}. Their tracebacks are in {out / 'runs'}. "
            "Run the command again to retry them."
        )
    if unscored := results.unscored:
        terminal.say(
            f"Runs without a score: {len(unscored)}. For one, {unscored[0]}. "
            "Mend the learner, and add --overwrite."
        )
    if results.failures or unscored:
        raise Exit(1)


def _follow(runs: Iterable[tuple[Task, "Run"]], total: int) -> None:
    with terminal.progress() as progress:
        bar = progress.add_task("Runs", total=total)
        for task, _ in runs:
            progress.update(bar, advance=1, status=task.name)


@contextmanager
def _orderly_stop() -> Iterator[None]:
    """SIGTERM unwinds as Ctrl-C does, so that the runs' processes are gone before this one is."""

    def stop(number: int, frame: Any) -> None:
        raise SystemExit(128 + number)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # Windows never sends SIGTERM. Its Ctrl-Break is the nearest thing.
    number = getattr(signal, "SIGBREAK", signal.SIGTERM)
    previous = signal.signal(number, stop)
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        terminal.say("Stopped. Finished runs are saved: run the command again to resume.")
        raise
    finally:
        signal.signal(number, previous or signal.SIG_DFL)  # None is a handler from outside Python
