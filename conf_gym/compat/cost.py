"""Keeping count of a policy's calls, which may each take seconds or cost money.

Scoring checks a policy far more often than it plays it. `CallBudget` holds those checks to a size
that the user gave, and `Progress` tells the user early when they are in for a long wait.
"""

import math
import sys
import time
from collections import deque
from statistics import median

from conf_gym.scoring.player import SimulationSize

# A simulation may ask about this many observations for each of its rounds, or else the second.
OBSERVATIONS_PER_ROUND, SMALLEST_BUDGET = 10, 1000
SHARE_PER_CHECK = 1 / 4  # of what is left, so that the later checks always get some

LONG_WAIT_SECONDS = 10.0
# The pace is the median of the last few windows, since a first call may compile.
WINDOW_SECONDS, WINDOWS = 0.5, 3


class Progress:
    """Times a policy's calls, and reports on stderr if those still to come will take long."""

    def __init__(self) -> None:
        self._quiet_until = time.monotonic() + LONG_WAIT_SECONDS
        self._has_spoken, self._line = False, ""
        self.expect(0, "")

    def expect(self, calls: int, purpose: str) -> None:
        """Begin a stage of about this many calls. `purpose` goes on from "calls of the policy"."""
        self._expected, self._purpose, self._calls = calls, purpose, 0
        self._window_start, self._calls_before_window = time.monotonic(), 0
        self._paces: deque[float] = deque(maxlen=WINDOWS)

    def count_call(self) -> None:
        self._calls += 1
        now = time.monotonic()
        if now - self._window_start < WINDOW_SECONDS:
            return
        self._paces.append((now - self._window_start) / (self._calls - self._calls_before_window))
        self._window_start, self._calls_before_window = now, self._calls
        if len(self._paces) == WINDOWS and (calls_left := self._expected - self._calls) > 0:
            self._report(now, calls_left, seconds=calls_left * median(self._paces))

    def close(self) -> None:
        self._show("")

    def _report(self, now: float, calls_left: int, seconds: float) -> None:
        if now + seconds > self._quiet_until:
            self._show("")
            print(
                f"conf_gym: it will take about {_duration(seconds)} to make {calls_left:,} more "
                f"calls of the policy, {self._purpose}. Smaller runs and rounds make fewer, and "
                "your own loop behind conf_gym.RecordRegret makes none beyond its steps.",
                file=sys.stderr,
                flush=True,
            )
            # It speaks again only if this forecast turns out to be far too short.
            self._has_spoken, self._quiet_until = True, now + 2 * seconds + LONG_WAIT_SECONDS
        if self._has_spoken and sys.stderr and sys.stderr.isatty():
            self._show(f"{self._calls:,} of {self._expected:,} calls, {_duration(seconds)} left")

    def _show(self, line: str) -> None:
        """Write over the terminal's line of progress."""
        if line or self._line:
            print(f"\r{line:<{len(self._line)}}\r", end="", file=sys.stderr, flush=True)
        self._line = line


class CallBudget:
    """How many more observations a policy may be asked about. With no `size`, there is no limit.

    Attributes:
        spare: What is left for checks and a warm-up, with the simulation's own rounds set aside.
        has_cut_checks: Whether any check was shortened. A score must then not be called exact.
    """

    def __init__(self, size: SimulationSize | None = None, progress: Progress | None = None):
        self.size, self.progress, self.has_cut_checks = size, progress, False
        self.spare = math.inf
        if size:
            rounds = size.runs * size.rounds
            self.spare = max(OBSERVATIONS_PER_ROUND * rounds, SMALLEST_BUDGET) - rounds

    def allow(self, wanted: int, cost: int = 1, fewest: int = 1) -> int:
        """Say how many of its `wanted` repeats a check may make, at `cost` observations each."""
        allowed = max(int(min(wanted, SHARE_PER_CHECK * self.spare / cost)), min(fewest, wanted))
        self.has_cut_checks |= allowed < wanted
        return allowed

    def spend(self, observations: int) -> None:
        """Count one call of the policy."""
        self.spare -= observations
        if self.progress:
            self.progress.count_call()

    def expect(self, calls: float, purpose: str) -> None:
        if self.progress:
            self.progress.expect(int(calls), purpose)


def _duration(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"
