"""The program of a worker's process. `workers.py` starts it, and says what it is asked.

Given a folder, it answers the request in it. Otherwise it is a server: it loads our code once, and
forks a process for each request. Only such a fork imports a user's module.
"""

import gc
import io
import json
import os
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from baselines.benchmark.protocols.base import protocol_of
from baselines.benchmark.records import FailedRun
from baselines.benchmark.running import code_archive
from baselines.benchmark.running.workers import (
    ANSWER,
    CODE,
    FILES,
    FOLDER_VARIABLE,
    REQUEST,
    Request,
)
from baselines.benchmark.suites import Task
from baselines.common import extras, storage, wording
from baselines.learners import agents
from conf_gym.checks import InputError
from conf_gym.kinds import scored_market, spec_arguments

# Time for a learner's loggers to flush. A thread or a child that it left running gets no more.
EXIT_SECONDS = 10


def run(task: Task, folder: Path) -> str:
    """Make a run, and return its record as JSON. Its policy is saved in `folder`, if it can be."""
    try:
        record, policy = protocol_of(task.suite).run(task)
        # What could not be read back fails this run, and not the sweep.
        record = record.from_json(json.loads(storage.as_json(record.to_json())), Path(task.name))
        if fault := record.damage(task.scenario):
            raise ValueError(f"The run's record cannot be kept: {fault}.")
        if policy is not None:
            record = replace(record, not_stored=_store(policy, folder, task.name))
    except BaseException as error:  # Ctrl-C does not reach a run, so this is the learner's own
        trace = traceback.format_exc()
        record = FailedRun(seed=task.seed, error=wording.error(error), traceback=trace)
    return storage.as_json(record.to_json())


def _store(policy: Any, folder: Path, name: str) -> str | None:
    """Save the policy, or else return why not. Its score stands either way."""
    if not agents.can_store(policy):
        kind = type(policy).__name__
        return f"its type, {kind}, is not the agent_type of a learner in conf-gym's table"
    try:
        agents.save(policy, folder, name)
        agents.read(folder, name)  # files that do not open are worse than none
    except Exception as error:
        for path in list(folder.glob(f"{name}.*")):
            path.unlink()
        return wording.error(error).replace(str(folder), "agents").rstrip(".")
    return None


def references(task: Task, folder: Path) -> str:
    """The reference policies' scores as JSON. On an error it is "", and the sweep tries itself."""
    with suppress(Exception):
        return storage.as_json(protocol_of(task.suite).references(task.scenario).to_json())
    return ""


def check(task: Task, folder: Path) -> str:
    """Why the learner cannot be loaded, or "" if it can."""
    try:
        protocol_of(task.suite).roster.load(task)
    except InputError as refusal:
        return str(refusal)
    return ""


def pack(task: Task, folder: Path) -> str:
    """Do as `check`, and also save the learner's source files in `folder`, for a cluster."""
    try:
        protocol_of(task.suite).roster.load(task)
        if (module := task.agent.partition(":")[0]) != "__main__":  # that one is in the pickle
            (folder / CODE).write_bytes(code_archive.pack(module))
    except InputError as refusal:
        return str(refusal)
    return ""


ACTIONS: dict[str, Callable[[Task, Path], str]] = {
    action.__name__: action for action in (run, references, check, pack)
}


def _serve() -> None:
    """Fork for each request that the worker sends. This returns only in a fork, which answers."""
    with Connection(os.dup(0)) as worker, open(os.devnull) as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
        with suppress(EOFError, ConnectionError):
            while True:
                task, folder, group = worker.recv()
                if task is not None:
                    _warm_up(task)
                if folder is None:
                    continue
                if gc.get_freeze_count():
                    gc.collect()  # only what is newer than the last fork
                gc.freeze()  # a collection in the fork would copy every page that it visits
                with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                    child = os.fork()  # the only other threads are BLAS's, which handles a fork
                if not child:
                    os.setpgid(0, group)
                    os.environ[FOLDER_VARIABLE] = folder
                    np.random.seed()  # noqa: NPY002  (or all forks would draw the same numbers)
                    return
                worker.send(child)
                worker.send(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    sys.exit()


def _warm_up(task: Task) -> None:
    """Load the code that the run needs. Nothing is solved, so no run depends on an earlier one."""
    # Whatever goes wrong here goes wrong again in the run, whose record then tells of it.
    with suppress(Exception):
        import_module("baselines.runs.comparison")
        if ours := protocol_of(task.suite).roster.ours(task.agent):
            extras.load(ours.extra)
        extras.versions()
        scored_market(task.scenario.market)
        spec = EnvSpec("WarmUp", **spec_arguments(task.scenario.options, 2))
        for env in (gym.make(spec, disable_env_checker=True), gym.make_vec(spec, 2)):
            env.reset(seed=0)
            env.step(env.action_space.sample())


def _prepare() -> tuple[Path, Request]:
    """Read the request, and make this process fit to serve it."""
    folder = Path(os.environ[FOLDER_VARIABLE])
    request = Request.from_json(json.loads((folder / REQUEST).read_bytes()), folder / REQUEST)
    protocol_of(request.task.suite).register(request.task.scenario)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # As on standard error, where it leads: a letter that the console lacks fails no run.
        sys.stdout.reconfigure(errors="backslashreplace")
    return folder, request


def main() -> None:
    if not os.environ[FOLDER_VARIABLE]:
        _serve()
    folder, request = _prepare()
    gc.freeze()
    gc.enable()  # it was off while our own code loaded
    storage.write(folder / ANSWER, ACTIONS[request.action](request.task, folder / FILES))
    deadline = threading.Timer(EXIT_SECONDS, os._exit, [0])
    deadline.daemon = True
    deadline.start()


if __name__ == "__main__":
    main()
elif __name__ == "__mp_main__":
    # Under spawn and forkserver, a learner's `multiprocessing` children import this module anew,
    # and so come to know the env's id.
    _prepare()
