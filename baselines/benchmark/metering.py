"""What a run's record says of the rounds and oracles that its learner used, and the flags it gets.

`conf_gym.meter` does the counting. This guards against mistakes: it is no sandbox.
"""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import PureWindowsPath
from typing import Any

from baselines.benchmark.suites import Scenario
from conf_gym import meter

MOST_EPISODES = 10  # in the online suite, since a reset clears bad reviews for free
FLAGS = {
    "over-budget": "played more rounds than its budget",
    "oracle": "used a solver, a score, a reference policy or a draw of a market or task while it "
    "learned, or made an env where it should have only logs",
    "restarts": f"started more than {MOST_EPISODES} episodes, which clears bad reviews for free "
    "and can lift its score",
}
# Libraries run these to describe the machine. Any other program might play rounds unseen.
INQUIRIES = {
    *("fc-list", "file", "git", "ldconfig", "lscpu", "nvidia-smi", "sysctl", "uname"),
    *("sw_vers", "system_profiler"),  # macOS
    *("ver", "wmic"),  # Windows
}
_UNKNOWN = "?"


@contextmanager
def watching(marks: Iterable[int] = ()) -> Iterator[meter.Reading]:
    """Meter a block of code. The count is incomplete if it starts any program but `INQUIRIES`."""
    launched = _launched_programs()
    launched.clear()
    with meter.metering(marks) as reading:
        yield reading
    if not INQUIRIES.issuperset(launched):
        reading.complete = False


def steps_used(reading: meter.Reading) -> int | None:
    """The rounds played, or None if some may have been played in another process."""
    return int(reading.rounds) if reading.complete else None


def regret(reading: meter.Reading, scenario: Scenario, optimum: float | None) -> float | None:
    """The revenue lost in each round played, against the optimum, where that can be told."""
    # Revenue earned in some other market says nothing against this one's optimum.
    if optimum is None or reading.markets != {scenario.market} or not steps_used(reading):
        return None
    return float(optimum - reading.revenue / reading.rounds)


def flags(reading: meter.Reading, budget: int, most_episodes: int | None) -> list[str]:
    # Even a count that is incomplete can show that the budget was passed.
    raised = {
        "over-budget": reading.rounds > budget,
        "oracle": bool(reading.oracle),
        "restarts": most_episodes is not None and reading.episodes > most_episodes,
    }
    return [flag for flag in FLAGS if raised[flag]]


@cache  # a hook cannot be removed
def _launched_programs() -> set[str]:
    """A set that an audit hook fills with the name of each program that this process starts."""
    launched: set[str] = set()

    def notice(event: str, arguments: tuple[Any, ...]) -> None:
        """The events are those of Python's table of audit events."""
        if event == "subprocess.Popen":
            executable, command = arguments[:2]
            # Windows gives one command line, and an executable only if one was named.
            is_line = isinstance(command, str)
            launched.add(_program_of(command, executable) if is_line else _name(executable))
        elif event == "os.system":
            launched.add(_program_of(os.fsdecode(arguments[0])))
        elif event in ("os.posix_spawn", "os.startfile"):
            launched.add(_name(arguments[0]))
        elif event == "os.spawn":
            launched.add(_name(arguments[1]))

    sys.addaudithook(notice)
    return launched


def _program_of(line: str, executable: Any = None) -> str:
    """The program that a command line starts, unless it may start several."""
    if in_shell := re.fullmatch(r'.*\bcmd\.exe /c "(.*)"', line, re.IGNORECASE):
        line = in_shell[1]
    elif executable is not None:
        return _name(executable)
    first = re.match(r'\s*(?:"([^"]+)"|(\S+))', line)
    return _name(first[1] or first[2]) if first and not re.search(r"[;&|`$\n]", line) else _UNKNOWN


def _name(program: Any) -> str:
    """A program's bare name. A Windows path splits at both slashes, so it serves everywhere."""
    return PureWindowsPath(os.fsdecode(program or _UNKNOWN)).name.lower().removesuffix(".exe")
