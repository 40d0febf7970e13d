"""A new suite takes a protocol, a view and a line in two tables, even where lower is better."""

import csv
from dataclasses import dataclass

import pytest
from support import read_json
from sweeps import rows_under

from baselines.benchmark.protocols.base import Measure, Protocol
from baselines.benchmark.protocols.roster import Roster
from baselines.benchmark.records import FinishedRun
from baselines.benchmark.reports import cells
from baselines.benchmark.reports.page import Table
from baselines.benchmark.reports.views.base import View
from baselines.benchmark.reports.views.table import VIEWS
from baselines.benchmark.results import files, published
from baselines.benchmark.results.summary import summarise
from baselines.benchmark.suites import SUITES, Suite

TRUTH = {"near": 0.25, "far": 0.75}


@dataclass(frozen=True, kw_only=True)
class GuessRun(FinishedRun):
    miss: float


class Guessing(Protocol):
    """`guess(truth, seed)` returns a number, and is scored by how far off that is."""

    roster = Roster({}, arguments=("truth", "seed"))
    record = GuessRun
    measure = Measure("miss", "miss", lower_is_better=True, unit="off")
    ranked_by = ("mean",)

    def run(self, task):
        truth = TRUTH[task.scenario.name]
        call = self.call(task, truth, task.seed)
        return GuessRun(**call.fields, regret=None, miss=abs(call.returned - truth)), None

    def score(self, run):
        return run.miss


class GuessingView(View):
    explanation = "A miss is the distance from the truth."

    def sweep_tables(self, results):
        rows = [
            (it.scenario.name, cells.over_seeds(it, self.protocol.score, max))
            for it in results.ranked
        ]
        return [Table("Largest misses", ("family", "miss"), rows)]


def steady(truth, seed):
    return truth + (0.1 if truth < 0.5 else 0.2)


def erratic(truth, seed):
    """Two of its eight runs miss by 1, and its interquartile mean hides both."""
    return truth + (seed == 3)


def sloppy(truth, seed):
    return truth + 0.5 if seed else "a word"


@pytest.fixture
def sweep(quick, package, cli, monkeypatch):
    suite = Suite("toy", f"{__name__}:Guessing", {"toy/near-v0": 1, "toy/far-v0": 1}, seeds=4)
    monkeypatch.setitem(SUITES, "toy", suite)
    monkeypatch.setitem(VIEWS, Guessing, GuessingView)
    command = "benchmark --suite toy --agent".split()
    return lambda name: cli.attempt(*command, f"{__name__}:{name}", "--out", name)


def test_a_toy_protocol_is_run_reported_and_ranked_lowest_first(sweep, quick, cli):
    code, shown, _ = sweep("steady")
    assert (
        code == 0 and "Mean: 15.00% off; interquartile mean 15.00%; worst scenario 20.00%" in shown
    )
    assert rows_under("Largest misses", shown) == {"near": ["10.00%"], "far": ["20.00%"]}
    assert list(read_json(quick / "steady/results.json")["aggregate"]) == ["miss"]
    assert "distance from the truth" in (quick / "steady/report.html").read_text(encoding="utf-8")
    assert not (quick / "steady/references").exists()
    assert "Skipping 8 finished runs" in sweep("steady")[2]

    sweep("erratic")
    published.write(summarise(files.read_sweep(quick / "erratic")))
    found = cli.json("compare", "steady")
    rows = [[row[key] for key in ("rank", "mean", "iqm", "worst")] for row in found["ranking"]]
    assert rows == [pytest.approx([1, 0.15, 0.15, 0.2]), pytest.approx([2, 0.25, 0, 0.25])]
    assert [row["source"] for row in found["ranking"]] == ["steady", "published"]
    # The steady one is nearer only on seed 3.
    assert [each["probability"] for each in found["probability_of_improvement"]] == [0.25, 0.75]
    assert rows_under("Ranking by the mean", cli.text("compare", "steady"))["1"][2][:6] == "15.00%"


def test_its_failed_runs_leave_the_others_in_the_csv(sweep, quick):
    assert sweep("sloppy")[0] == 1
    with (quick / "sloppy/results.csv").open(newline="") as file:
        assert [row["miss"] for row in csv.DictReader(file)] == ["", "0.5", "0.5", "0.5"] * 2
