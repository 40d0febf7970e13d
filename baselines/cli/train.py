"""`conf-gym train`."""

import atexit
import gc
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from baselines.cli import terminal
from baselines.cli.options import MAX_STEPS, Config, Env, Json, Settings, chosen_market
from baselines.common import extras, storage, wording
from baselines.learners.table import LEARNERS, default_learner, learner_named
from conf_gym import checks

if TYPE_CHECKING:
    from baselines.learners.interface import Learner, OnProgress
    from baselines.runs.record import RunRecord


@contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """Importing torch makes objects that last, which Python would search over and over."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # and once more on the way out
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@_rare_garbage_collection()
def train(
    env: Env = None,
    config: Config = None,
    settings: Settings = None,
    agent: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help=f"The learner: {', '.join(LEARNERS)}. Default: PPO, with memory where the market "
            "hides something that its observed sales reveal.",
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
    from baselines.runs.background import BackgroundAssessor
    from conf_gym.checks import InputError
    from conf_gym.market import Market

    env_id, market = chosen_market(env, config, settings)
    if not isinstance(market, Market):
        raise InputError("No learner trains on a storefront.")
    checks.seed("--seed", seed)
    agent = default_learner(market) if agent is None else agent
    learner = learner_named(agent)
    budget = learner.default_steps(market) if steps is None else steps
    checks.integer("--steps", budget, learner.fewest_steps, MAX_STEPS)
    extras.require(learner.extra, f"Training {agent}")
    name = training.describe(env_id, market)
    folder = out or folders.unused_folder(f"{name.split()[0]}-seed{seed}")

    with (
        _deferred_stop() if learner.reports_progress else nullcontext(list[int]()) as signals,
        folders.claim(folder, overwrite) as workplace,
        BackgroundAssessor(env_id, market, budget) as assessor,
    ):
        with _progress(learner, budget, signals) as on_progress:
            request = TrainingRequest(env_id, market, seed, budget, on_progress=on_progress)
            run = training.train(agent, request, workplace)
        with terminal.errors.status("Scoring"):
            record = training.score(run, assessor, complete=not signals)

    if json:
        print(storage.as_json(record.to_json()), end="")
    else:
        _print_comparison(name, learner.title, record)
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
    """List a first Ctrl-C or SIGTERM, to stop at a safe point. A second acts at once."""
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
    """A bar, and the function that moves it and stops training once there is a signal."""
    with terminal.progress() as progress:
        total = budget if learner.reports_progress else None
        bar = progress.add_task(f"Training {learner.title}", total=total)

        def on_progress(steps: int, reward: float) -> bool:
            progress.update(bar, completed=steps, status=f"{steps:,} steps, reward {reward:.4f}")
            return not signals

        yield on_progress


def _print_comparison(name: str, learner: str, record: "RunRecord") -> None:
    from baselines.runs.scores import RandomOrdering, Score, title

    assert record.assessment
    known = record.assessment.comparison
    scores: list[tuple[str, Score | RandomOrdering]] = [
        (learner, record.assessment.score),
        *((title(policy), score) for policy, score in known.policies.items()),
        ("Random ordering", known.random_ordering),
    ]
    if known.optimum is None:
        unit = known.policies[known.best_baseline].revenue
        against = f"of best baseline ({title(known.best_baseline)})"
    else:
        unit, against = known.optimum, "of optimum" if known.attainable else "of bound"
    rows = [
        (
            policy,
            wording.revenue(score.to_json()),
            wording.percent(score.revenue / unit if unit > 0 else None),
            "subsets" if isinstance(score.window, dict) else score.window,
            "exact" if score.exact else "simulated",
        )
        for policy, score in scores
    ]
    heading = (
        f"{name}: {record.steps:,} steps in {record.training_seconds:.0f} s. "
        f"Optimum: {wording.optimum(known.to_json())}."
    )
    terminal.table(heading, ("policy", "revenue", against, "window", "score"), rows)
    terminal.line("Random ordering is the paper's benchmark: myopic prices, random reviews shown.")
