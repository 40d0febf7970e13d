"""The program of a run's own process. `isolation.py` starts it."""

import json
import os
import threading
from pathlib import Path
from typing import Any

from baselines.benchmark.protocol import learners
from baselines.benchmark.protocol.tasks import Scenario, Task
from baselines.benchmark.running import code_archive
from baselines.benchmark.running.processes import ANSWER, FILES, FOLDER_VARIABLE, PARCEL, REQUEST
from baselines.common import storage
from conf_gym import SCENARIOS, register
from conf_gym.checks import InputError

# Time for a learner's loggers to flush. A thread or a child that it left running gets no more.
EXIT_SECONDS = 10


def _read_request() -> tuple[Path, dict[str, Any]]:
    folder = Path(os.environ[FOLDER_VARIABLE])
    request = json.loads((folder / REQUEST).read_bytes())
    if "task" in request and (scenario := request["task"]["scenario"])["env_id"] not in SCENARIOS:
        register(scenario["env_id"], scenario["options"])
    return folder, request


def _vet(agent: str, pack: bool, files: Path) -> dict[str, Any]:
    try:
        learners.load(agent)
        if pack:
            (files / PARCEL).write_bytes(code_archive.pack(learners.address(agent)[0]))
    except InputError as error:
        return {"error": str(error)}
    return {"error": None}


def _run(task: dict[str, Any], files: Path) -> dict[str, Any]:
    from baselines.benchmark.running import single_run  # vetting needs no scoring

    task["scenario"] = Scenario(**task["scenario"])
    return single_run.run(Task(**task), files)


def main() -> None:
    folder, request = _read_request()
    serve: Any = _run if "task" in request else _vet
    storage.write_json(folder / ANSWER, serve(**request, files=folder / FILES))
    deadline = threading.Timer(EXIT_SECONDS, os._exit, [0])
    deadline.daemon = True
    deadline.start()


if __name__ == "__main__":
    main()
elif __name__ == "__mp_main__":
    # A learner's `multiprocessing` children import this module, and so come to know the env's id.
    _read_request()
