"""What a view provides: the parts of a report that depend on the suite's protocol.

There are two reports. A sweep's own is `sweep_report.py`, and `leaderboard.py` compares sweeps.
Both already show the aggregate scores. A view imports Matplotlib only in the methods that draw,
since that is slow and a sweep should start its runs first.
"""

from collections.abc import Mapping
from statistics import fmean
from typing import TYPE_CHECKING, Any, ClassVar

from baselines.benchmark.protocols.base import Measure, Protocol
from baselines.benchmark.records import OfRun
from baselines.benchmark.reports.cells import Sweeps, family_means, flagged, over_seeds
from baselines.benchmark.reports.page import Picture, Section, Table
from baselines.benchmark.results.summary import SweepResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class View:
    """How the scores of one protocol are shown. Most views need only set some attributes.

    Attributes:
        explanation: What the reader of a report must know of the scores.
        by_scenario: Numbers of a run, by name, whose means the reports give for each scenario.
        beside_rank: Further measures, whose means the ranking and a paper's table show.
        shows_regret: Whether the ranking shows the revenue lost in each round of training.
        with_intervals: Further measures in the leaderboard's table of intervals, by a short name.
        scatter_words: The heading and the description of `scatter` on a page.
    """

    explanation = ""
    by_scenario: ClassVar[Mapping[str, OfRun]] = {}
    beside_rank: tuple[Measure, ...] = ()
    shows_regret = False
    with_intervals: ClassVar[Mapping[str, Measure]] = {}
    scatter_words = "", ""

    def __init__(self, protocol: Protocol[Any]) -> None:
        self.protocol = protocol

    def sweep_tables(self, results: SweepResults) -> list[Table]:
        """Tables of one sweep, for the terminal and for its page."""
        worst = max if self.protocol.measure.lower_is_better else min
        rows = [
            (
                flagged(each.scenario.name, each.flags),
                over_seeds(each, self.protocol.score, worst),
                *(over_seeds(each, of_run, fmean) for of_run in self.by_scenario.values()),
            )
            for each in results.scenarios
        ]
        first = "family" if self.protocol.draws_by_seed else "scenario"
        return [Table("Means over the seeds", (first, "worst seed", *self.by_scenario), rows)]

    def sweep_sections(self, results: SweepResults) -> list[Section]:
        """Further tables, texts and pictures of one sweep, for its page alone."""
        return []

    def sweep_warnings(self, results: SweepResults) -> list[str]:
        return []

    def comparison_tables(self, sweeps: Sweeps) -> list[Table]:
        by_heading = {f"Mean {name}": of_run for name, of_run in self.by_scenario.items()}
        return family_means(sweeps, by_heading)

    def comparison_warnings(self, sweeps: Sweeps) -> list[str]:
        return []

    def pictures(self, sweeps: Sweeps) -> list[Picture]:
        """Pictures of one sweep or of several, which both reports show."""
        from baselines.benchmark.reports.styles import PAGE_WIDTH
        from baselines.runs.figures import as_png

        figure = self.scatter(sweeps, PAGE_WIDTH)
        return [Picture(*self.scatter_words, as_png(figure))] if figure else []

    def scatter(self, sweeps: Sweeps, width: float) -> "Figure | None":
        """A scatter plot of the runs, for the reports and for a paper, if the protocol has one."""
        return None
