"""What a view provides: the parts of a report that depend on the suite's protocol.

There are two reports. A sweep's own is `sweep_report.py`, and `leaderboard.py` compares sweeps.
Both already show the aggregate scores. A view imports Matplotlib only in the methods that draw,
since that is slow and a sweep should start its runs first.
"""

from collections.abc import Callable, Mapping
from typing import Any

from baselines.benchmark.protocols.base import Measure, Protocol
from baselines.benchmark.reports.cells import Sweeps
from baselines.benchmark.reports.page import Picture, Section, Table
from baselines.benchmark.results.summary import SweepResults


class View:
    """How the scores of one protocol are shown. Every method adds nothing by default.

    Attributes:
        explanation: What the reader of a report must know of the scores.
    """

    explanation = ""

    def __init__(self, protocol: Protocol[Any]) -> None:
        self.protocol = protocol

    def sweep_tables(self, results: SweepResults) -> list[Table]:
        """Tables of one sweep, for the terminal and for its page."""
        return []

    def sweep_sections(self, results: SweepResults) -> list[Section]:
        """Further tables, texts and pictures of one sweep, for its page alone."""
        return []

    def sweep_warnings(self, results: SweepResults) -> list[str]:
        return []

    def ranking_columns(self) -> Mapping[str, Callable[[SweepResults], str]]:
        """Further columns of the ranking, each with the function that gives a sweep's cell."""
        return {}

    def measures_with_intervals(self) -> Mapping[str, Measure]:
        """Further measures in the leaderboard's table of intervals, by a short name."""
        return {}

    def comparison_tables(self, sweeps: Sweeps) -> list[Table]:
        return []

    def comparison_warnings(self, sweeps: Sweeps) -> list[str]:
        return []

    def pictures(self, sweeps: Sweeps) -> list[Picture]:
        """Pictures of one sweep or of several, which both reports show."""
        return []
