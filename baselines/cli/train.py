"""`conf-gym train`."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from baselines.benchmark.suites import MAX_STEPS
from baselines.cli import games, terminal
from baselines.cli.options import Config, Env, Json, Settings, chosen_market
from baselines.common import extras, storage, wording
from baselines.learners.table import GAME_LEARNERS, LEARNERS, default_learner, learner_for
from conf_gym import checks

if TYPE_CHECKING:
    from baselines.learners.interface import Learner, OnProgress
    from baselines.runs.record import RunRecord

# What prints the result, for each kind of market that has its own.
_PRINTERS = {"game": games.print_comparison}


@extras.rare_garbage_collection()
def train(
    env: Env = None,
    config: Config = None,
    settings: Settings = None,
    agent: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help=f"The learner: {', '.join(LEARNERS)}. Default: ppo, but shared-ppo on a "
            "storefront, and recurrent-ppo where the market hides something that its sales reveal. "
            f"For a game: {', '.join(GAME_LEARNERS)}.",
        ),
    ] = None,
    seed: Annotated[int, Option(help="The same seed gives the same run.")] = 0,
    steps: Annotated[
        int | None, Option(help="The budget. Default: by the learner and the kind of market.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run folder. Default: a new one under runs/.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a run in --out.")] = False,
    json: Json = False,
) -> None:
    """Train a learner, then score it and every reference policy against the optimum."""
    from baselines.learners.interface import TrainingRequest
    from baselines.runs import folders, training

    env_id, market = chosen_market(env, config, settings)
    checks.seed("--seed", seed)
    agent = default_learner(market) if agent is None else agent
    learner = learner_for(agent, market)
    budget = learner.default_steps(market) if steps is None else steps
    checks.integer("--steps", budget, learner.fewest_steps, MAX_STEPS)
    extras.require(learner.extra, f"Training {agent}")
    name = training.describe(env_id, market)
    assessing = training.assessor_for(env_id, market, budget)
    folder = out or folders.unused_folder(f"{name.split()[0]}-seed{seed}")

    with (
        _deferred_stop() if learner.reports_progress else nullcontext(list[int]()) as signals,
        folders.claim(folder, overwrite) as workplace,
        assessing as assessor,
    ):
        with _progress(learner, budget, signals) as on_progress:
            request = TrainingRequest(env_id, market, seed, budget, on_progress=on_progress)
            run = training.train(agent, request, workplace)
        with terminal.errors.status("Scoring"):
            record = training.score(run, assessor, complete=not signals)

    if json:
        print(storage.as_json(record.to_json()), end="")
    else:
        _PRINTERS.get(market.kind, _print_comparison)(name, learner.title, record)
        terminal.line(f"Saved in {folder}")
    if not record.agent_saved:
        terminal.say(
            f"The agent itself was not saved: {agent} returned a {type(run.policy).__name__}, "
            "which is not its agent_type. See docs/adding-a-learner.md."
        )
    if not record.complete:
        terminal.say(f"Stopped after {record.steps:,} steps. The run is marked incomplete.")
        raise Exit(128 + signals[0])


@contextmanager
def _deferred_stop() -> Iterator[list[int]]:
    """Yield a list that receives a first Ctrl-C or SIGTERM. A second one interrupts at once."""
    received: list[int] = []
    times: list[float] = []
    can_listen = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if can_listen else ()

    def note(number: int, frame: Any) -> None:
        # A terminal and a wrapping script may both deliver the same keystroke.
        if received and time.monotonic() - times[0] > 1:
            raise KeyboardInterrupt
        received.append(number)
        times.append(time.monotonic())

    previous = {number: signal.signal(number, note) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def _progress(learner: "Learner", budget: int, signals: list[int]) -> Iterator["OnProgress"]:
    """Show a bar, and yield the function that moves it and stops training after a signal."""
    with terminal.progress() as progress:
        total = budget if learner.reports_progress else None
        bar = progress.add_task(f"Training {learner.title}", total=total)

        def on_progress(steps: int, reward: float) -> bool:
            progress.update(bar, completed=steps, status=f"{steps:,} steps, reward {reward:.4f}")
            return not signals

        yield on_progress


def _print_comparison(name: str, learner: str, record: "RunRecord") -> None:
    from baselines.runs.record import Assessment
    from baselines.runs.scores import RandomOrdering, Score, title

    assert isinstance(record.assessment, Assessment)
    known = record.assessment.comparison
    scores: list[tuple[str, Score | RandomOrdering]] = [
        (learner, record.assessment.score),
        *((title(policy), score) for policy, score in known.policies.items()),
    ]
    if known.random_ordering:
        scores.append(("Random ordering", known.random_ordering))
    if known.optimum is None:
        unit = known.policies[known.best_baseline].revenue
        against = f"of best baseline ({title(known.best_baseline)})"
    else:
        unit, against = known.optimum, "of optimum" if known.attainable else "of bound"
    rows = [
        {
            "policy": policy,
            "revenue": wording.revenue(score.to_json()),
            against: wording.percent(score.revenue / unit if unit > 0 else None),
            "window": score.window["kind"] if isinstance(score.window, dict) else score.window,
            "score": "exact" if score.exact else "simulated",
        }
        for policy, score in scores
    ]
    has_windows = known.random_ordering is not None
    is_bounded = not has_windows and known.optimum is not None and not known.attainable
    best = (
        f"Upper bound: {unit:.6f}" if is_bounded else f"Optimum: {wording.optimum(known.to_json())}"
    )
    heading = f"{name}: {record.steps:,} steps in {record.training_seconds:.0f} s. {best}."
    columns = [column for column in rows[0] if has_windows or column != "window"]
    terminal.table(heading, columns, [[row[column] for column in columns] for row in rows])
    if is_bounded:
        leader, score = max(scores, key=lambda named: named[1].revenue)
        terminal.line(
            f"The optimum is not known. It lies between the {score.revenue:.4f} that {leader} "
            f"earns and the upper bound of {unit:.4f}."
        )
        if "optimal" in known.policies:
            terminal.line("Optimal stands for the best policy that the solver found.")
    if has_windows:
        terminal.line(
            "Random ordering is the paper's benchmark: myopic prices, random reviews shown."
        )
    if record.assessment.diagnosis:
        terminal.line(f"\n{record.assessment.diagnosis}\n")
