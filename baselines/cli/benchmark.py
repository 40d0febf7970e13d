"""`conf-gym benchmark`."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from baselines.cli import terminal
from baselines.cli.options import MAX_STEPS, Json
from baselines.runs import storage
from conf_gym import checks


def benchmark(
    env: Annotated[
        list[str] | None,
        Option(metavar="ID", help="Scenarios, repeated or with commas between. Default: all."),
    ] = None,
    config: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A market file. May be repeated.")
    ] = None,
    agent: Annotated[
        str,
        Option(
            metavar="MODULE:FUNCTION",
            help="A function from (env id, seed, budget) to a policy; or ppo, or ppo-gamma0.",
        ),
    ] = "ppo",
    seeds: Annotated[int, Option(help="How many seeds, counted from 0.")] = 5,
    steps: Annotated[
        int | None, Option(help="One budget for all, in place of the protocol's.")
    ] = None,
    jobs: Annotated[int | None, Option(help="Runs at once. Default: one for each core.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    ] = None,
    out: Annotated[
        Path, Option(metavar="DIR", help="The sweep's folder. Finished runs in it are skipped.")
    ] = Path("runs/benchmark"),
    json: Json = False,
) -> None:
    """Train and score a learner on scenarios × seeds, and write JSON, CSV and an HTML report."""
    from baselines.benchmark import protocol, report, summary, workers
    from baselines.benchmark.sweep import Sweep

    checks.integer("--seeds", seeds, 1, protocol.MAX_SEEDS)
    if steps is not None:
        checks.integer("--steps", steps, 1, MAX_STEPS)
    if jobs is not None:
        checks.integer("--jobs", jobs, 1, workers.MAX_JOBS)
    scenarios = protocol.scenarios(env or [], config or [], steps)

    sweep = Sweep(out, agent, steps, scenarios, range(seeds))
    if sweep.waiting:
        with _orderly_stop(), workers.start(agent, jobs, scheduler) as run_all:
            sweep.complete(run_all)
    results = summary.summarise(sweep.settings, sweep.scenarios())
    report.write_all(out, results)

    if json:
        print(storage.as_json(results), end="")
    else:
        for heading, columns, rows in report.tables(results):
            terminal.table(heading, columns, rows)
        terminal.line(report.headline(results))
        terminal.line(f"Report: {out / 'report.html'}")
    if results["failures"]:
        terminal.say(
            f"Failed runs: {len(results['failures'])}. Their tracebacks are in {out / 'runs'}. "
            "Run the command again to retry them."
        )
        raise Exit(1)


@contextmanager
def _orderly_stop() -> Iterator[None]:
    """SIGTERM unwinds as Ctrl-C does, so that the runs' processes are gone before this one is."""

    def stop(number: int, frame: Any) -> None:
        raise SystemExit(128 + number)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        terminal.say("Stopped. Finished runs are saved: run the command again to resume.")
        raise
    finally:
        signal.signal(signal.SIGTERM, previous)
