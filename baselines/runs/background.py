"""An `Assessor` in a second process, which does most of its work while this one trains.

It only saves time. Whatever goes wrong there, the work is done in this process instead, where
an error is seen as usual. The two exchange pickles over private pipes, and never through a file.
"""

import gc
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from typing import Any, Self

from baselines.runs.record import Assessment
from conf_gym.core.description import Description
from conf_gym.kinds import parse_market

# Shorter training is over before a second process has started.
FEWEST_STEPS = 200_000


class BackgroundAssessor:
    """An `Assessor` whose process runs inside a `with` block. Enter that before training."""

    def __init__(self, env_id: str, market: Description, budget: int) -> None:
        self._env_id, self._market = env_id, market
        self._pays = budget >= FEWEST_STEPS and _cores() > 1
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        if self._pays:
            with suppress(OSError):
                self._process = _start()
                self._send((self._env_id, self._market.options))
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            self._process.kill()
            with suppress(OSError):  # what was left to send has no reader now
                self._process.__exit__(None, None, None)

    def assess(
        self, policy: Any, steps: int, learner: str, heading: str
    ) -> tuple[Assessment, bytes]:
        """Call `Assessor.assess` in the second process, or failing that in this one."""
        if self._process and self._process.stdout:
            with suppress(Exception):
                self._send((policy, steps, learner, heading))
                return pickle.load(self._process.stdout)
        from baselines.runs.assessment import Assessor

        return Assessor(self._env_id, self._market).assess(policy, steps, learner, heading)

    def _send(self, message: object) -> None:
        assert self._process and self._process.stdin
        self._process.stdin.write(pickle.dumps(message))
        self._process.stdin.flush()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start() -> "subprocess.Popen[bytes]":
    """Start the second process. `multiprocessing` would run the user's script again in it."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        start_new_session=True,  # Ctrl-C ends training, and the run is still to be scored
    )


def _serve() -> None:
    """Be the second process. Should the first die, this one's input ends, and it exits."""
    gc.set_threshold(200_000)  # imports make objects that last
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a policy may print
    from baselines.runs.assessment import Assessor

    env_id, options = pickle.load(sys.stdin.buffer)
    assessor = Assessor(env_id, parse_market(options))
    assessor.prepare()
    with answers:
        pickle.dump(assessor.assess(*pickle.load(sys.stdin.buffer)), answers)


if __name__ == "__main__":
    _serve()
