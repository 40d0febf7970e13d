"""What a view provides: the parts of a report that depend on the suite's protocol.

There are two reports. A sweep's own is `sweep_report.py`, and `leaderboard.py` compares sweeps.
Both already show the aggregate scores. A view imports Matplotlib only in the methods that draw,
since that is slow and a sweep should start its runs first.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from baselines.benchmark.protocols.base import Measure, Protocol
from baselines.benchmark.reports.cells import Sweeps
from baselines.benchmark.reports.page import Picture, Section, Table
from baselines.benchmark.results.summary import SweepResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class View:
    """How the scores of one protocol are shown. Every method adds nothing by default.

    Attributes:
        explanation: What the reader of a report must know of the scores.
        beside_rank: Further measures, whose means the ranking and a paper's table show.
        shows_regret: Whether the ranking shows the revenue lost in each round of training.
    """

    explanation = ""
    beside_rank: tuple[Measure, ...] = ()
    shows_regret = False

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

    def scatter(self, sweeps: Sweeps) -> "Figure | None":
        """A scatter plot of the runs at the width of a paper's page, if the protocol has one."""
        return None
