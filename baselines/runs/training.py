"""The main job, in two steps: `train` a learner and save its agent, then `score` and draw it."""

import errno
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from baselines.common import extras, storage
from baselines.learners import agents
from baselines.learners.interface import AnyMarket, TrainingRequest
from baselines.learners.table import learner_for
from baselines.runs import folders
from baselines.runs.background import BackgroundAssessor
from baselines.runs.record import RunRecord
from conf_gym.kinds import parse_market
from conf_gym.scenarios import GAMES, named_markets, short_name

# The assessor of each kind of market that has its own. Importing one takes a while.
ASSESSORS = {"game": "baselines.runs.games:GameAssessor"}


@dataclass(frozen=True)
class TrainedRun:
    """A run that is saved in `folder`, but not yet scored."""

    folder: Path
    record: RunRecord
    policy: Any


def train(agent: str, request: TrainingRequest, folder: Path) -> TrainedRun:
    """Train the learner named `agent`, and at once save what could not be made again."""
    learner = learner_for(agent, request.market)
    started = time.perf_counter()
    with _folder_for_logs(folder / folders.LOGS) as log_folder:
        try:
            result = learner.train(replace(request, log_folder=log_folder))
        except OSError as error:
            # When the disk is full, TensorBoard's error names no file.
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                error.filename = error.filename or str(log_folder)
            raise
    seconds = time.perf_counter() - started if result.seconds is None else result.seconds

    if storable := agents.can_store(result.policy):
        agents.save(result.policy, folder)
    for name, content in result.files.items():
        storage.write(folder / name, content)
    logs = (f"{folders.LOGS}/{name}" for name in folders.files_in(folder / folders.LOGS))
    record = RunRecord(
        complete=False,
        agent=agent,
        agent_saved=storable,
        env=request.env_id,
        options=request.market.options,
        seed=request.seed,
        steps=result.steps,
        training_seconds=round(seconds, 2),
        recipe=result.settings,
        versions=extras.versions(),
        files=sorted([*result.files, *logs]),
    )
    record.write(folder / folders.RESULTS)
    return TrainedRun(folder, record, result.policy)


@contextmanager
def _folder_for_logs(folder: Path) -> Iterator[Path]:
    """Yield the folder, or a stand-in to copy from if TensorBoard's UTF-8 would misspell it."""
    if os.fsencode(folder) == str(folder).encode(errors="replace"):
        yield folder
        return
    with tempfile.TemporaryDirectory() as temporary:
        yield Path(temporary)
        if any(Path(temporary).iterdir()):
            shutil.copytree(temporary, folder, dirs_exist_ok=True)


def assessor_for(env_id: str, market: AnyMarket, budget: int) -> AbstractContextManager[Any]:
    """What will score a run on this market. Enter it before training."""
    if name := ASSESSORS.get(market.kind):
        return nullcontext(resolve_name(name)(market))
    return BackgroundAssessor(env_id, market, budget)


def score(run: TrainedRun, assessor: Any, complete: bool) -> RunRecord:
    """Add the scores and the figure. `complete` is false if training was stopped early."""
    record = run.record
    heading = f"{describe(record.env, record.market)}, seed {record.seed}"
    if not complete:
        heading += " (incomplete)"
    learner = learner_for(record.agent, record.market).title
    assessment, figure = assessor.assess(run.policy, record.steps, learner, heading)
    storage.write(run.folder / folders.FIGURE, figure)
    record = replace(record, assessment=assessment, complete=complete)
    record.write(run.folder / folders.RESULTS)
    return record


def describe(env_id: str, market: AnyMarket) -> str:
    """What to call a run's market: the scenario's name, unless its options were changed."""
    options = (named_markets() | GAMES).get(env_id)
    is_unchanged = options is not None and parse_market(options) == market
    return short_name(env_id) if is_unchanged else "Custom market"
