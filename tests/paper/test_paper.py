"""`conf-gym reproduce`."""

import csv
import json
from contextlib import redirect_stdout

import pytest
from support import assert_near, contents

from baselines.cli import main
from baselines.common import outputs
from baselines.paper.self_selection import steady_revenue
from baselines.paper.study import Study

pytestmark = pytest.mark.slow

SECTIONS = {"5", "6.1", "6.2", "6.3", "6.4", "6.5", "E", "F"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    claims = folder / "claims.json"
    with claims.open("w") as file, redirect_stdout(file), pytest.raises(SystemExit, match=r"^0$"):
        main(["reproduce", "--quick", "--out", str(folder), "--json"])
    return folder


def rows(folder, name, **where):
    table = csv.DictReader((folder / f"{name}.csv").read_text().splitlines())
    return [row for row in table if where.items() <= row.items()]


def column(table, name):
    return [float(row[name]) for row in table]


def test_every_experiment_writes_a_figure_data_and_claims(folder):
    claims = json.loads((folder / "claims.json").read_text())["claims"]
    assert {claim["section"] for claim in claims} == SECTIONS
    for suffix in ("png", "csv", "md"):
        assert len(list(folder.glob(f"*.{suffix}"))) == len(SECTIONS)
    for name in ("cold-start", "rising-quality", "self-selection"):
        assert max(column(rows(folder, name), "stderr")) > 0
    for claim in claims:
        if "below 1.1" in claim["claim"]:
            assert claim["verdict"] == "does not hold"
        elif claim["section"] in ("5", "6.1", "6.5", "E", "F"):
            assert claim["verdict"].startswith("holds")


@pytest.mark.parametrize(
    ("quality", "first", "lowest_at", "lowest", "last"),
    [("0.1", 0.0275, 10, 0.011499, 0.033336), ("0.5", 0.1875, 2, 0.178571, 0.244993)],
)
def test_attention(folder, quality, first, lowest_at, lowest, last):
    newest = column(rows(folder, "attention", quality=quality), "newest")
    assert (newest[0], min(newest), newest[49]) == pytest.approx((first, lowest, last), abs=1e-6)
    assert newest.index(min(newest)) + 1 == lowest_at


@pytest.mark.parametrize(
    ("name", "spread", "cost"), [("pricing", "0.26", 1.331), ("exponential", "0.62", 1.174)]
)
def test_the_dynamic_cost_peaks_above_the_papers_claim(folder, name, spread, cost):
    peak = max(rows(folder, name), key=lambda row: float(row["dynamic_cost"]))
    assert (peak["prior"], peak["spread"]) == ("0.05", spread)
    assert float(peak["dynamic_cost"]) == pytest.approx(cost, abs=5e-4)


def test_the_steady_state_of_self_selection():
    assert steady_revenue(1.5, 0.5, "newest") == pytest.approx(0.139, abs=5e-4)
    # At a low price the pool settles quickly, so a simulation can check it.
    market = {
        "self_selection": True,
        "cold_start": True,
        "ordering": "pool",
        "taste": {"kind": "normal", "mean": 0, "std": 1},
    }
    result = Study(False, 0, print).simulate(market, 0.5, 4096, 3000)
    late = result.revenue[-500:].mean()
    assert_near(late, result.stderr[-1] / 10, steady_revenue(0.5, 0.5, "pool"))


def test_results_are_replaced_only_when_asked(cli, tmp_path):
    cli.text("reproduce", "6.1", "--out", ".")
    before = contents(tmp_path)
    assert "--overwrite" in cli.refusal("reproduce", "window", "Attention", "--out", ".")
    assert contents(tmp_path) == before
    cli.text("reproduce", "attention", "--out", ".", "--overwrite")
    assert len(rows(tmp_path, "attention")) == 100


@pytest.mark.parametrize("has_checksums", [True, False])
def test_overwrite_replaces_results_of_any_release_but_not_notes(cli, tmp_path, has_checksums):
    command = "reproduce", "switching", "--quick", "--out", ".", "--overwrite"
    table = tmp_path / "switching.md"
    cli.text(*command)
    claims = table.read_bytes()
    if not has_checksums:
        (tmp_path / outputs.CHECKSUMS).unlink()
    table.write_bytes(claims + b"My notes.\n")
    before = contents(tmp_path)
    assert "switching" in cli.refusal(*command)
    assert contents(tmp_path) == before
    table.write_bytes(claims)
    cli.text(*command)


def test_competition_has_the_costs_of_duopoly_and_is_not_the_papers(cli, tmp_path):
    assert "paper" not in cli.text("reproduce", "competition", "--quick", "--out", ".")
    costs = column(rows(tmp_path, "competition", sellers="2"), "cost")
    expected = 0.381102 / 0.195047, 0.381102 / 0.258621, 0.529513 / 0.340162
    assert costs == pytest.approx(expected, abs=1e-4)
