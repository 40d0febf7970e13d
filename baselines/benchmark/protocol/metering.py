"""What a learner used. This guards against mistakes: it is no sandbox."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from baselines.benchmark.protocol.tasks import Scenario
from conf_gym import meter

# Libraries run these to describe the machine. Any other program might play rounds unseen.
INQUIRIES = {"fc-list", "file", "git", "ldconfig", "lscpu", "nvidia-smi", "sysctl", "uname"}


@contextmanager
def watching() -> Iterator[meter.Reading]:
    """The core's meter, which also gives up its count once another program is started."""
    launched = _launched_programs()
    launched.clear()
    with meter.metering() as reading:
        yield reading
    if not INQUIRIES.issuperset(launched):
        reading.complete = False


@cache  # a hook cannot be removed
def _launched_programs() -> set[str]:
    launched: set[str] = set()

    def notice(event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("subprocess.Popen", "os.posix_spawn", "os.system"):
            launched.add(Path(os.fsdecode(arguments[0] or "?")).name)

    sys.addaudithook(notice)
    return launched


def verdict(reading: meter.Reading, scenario: Scenario, optimum: Any) -> dict[str, Any]:
    regret = None
    # Revenue earned in some other market says nothing against this one's optimum.
    is_comparable = optimum is not None and reading.markets == {scenario.market}
    if is_comparable and reading.complete and reading.rounds:
        regret = float(optimum - reading.revenue / reading.rounds)
    # Even a count that is incomplete can show that the budget was passed.
    raised = {"over-budget": reading.rounds > scenario.budget, "oracle": bool(reading.oracle)}
    return {
        "steps_used": int(reading.rounds) if reading.complete else None,
        "regret": regret,
        "flags": [flag for flag, is_raised in raised.items() if is_raised],
        "oracle_calls": sorted(reading.oracle),
    }
