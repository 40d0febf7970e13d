"""Calvano et al.'s experiment."""

import numpy as np
import pytest

from baselines.paper import collusion
from baselines.paper.study import Study

PRICES = np.linspace(1.427725, 1.970185, 15)
ODDS = np.exp((2 - PRICES) / 0.25)
PROFITS = ((PRICES - 1) * ODDS)[:, None] / (1 + ODDS[:, None] + ODDS)  # by own and rival's level


def test_the_profits_are_those_of_logit_demand():
    assert collusion.profit_table() == pytest.approx(PROFITS)


def test_a_grim_trigger_is_an_equilibrium_in_which_a_cut_is_punished_for_ever():
    nash, high = 1, 13
    assert PROFITS[:, nash].argmax() == nash
    greedy = np.full((2, 15, 15), nash)
    greedy[:, high, high] = high
    row = collusion.measure(collusion.Learned(greedy.reshape(2, -1), np.array([high, high]), 0))
    assert (row["exploitability"], row["one_round_gain"]) == pytest.approx((0, 0), abs=1e-9)
    assert row["profit"] == pytest.approx(PROFITS[high, high])
    cut = PROFITS[:, high].argmax()
    assert [row[f"deviator_price_{turn}"] for turn in range(3)] == pytest.approx(
        PRICES[[high, cut, nash]]
    )
    assert [row[f"rival_price_{turn}"] for turn in range(3)] == pytest.approx(
        PRICES[[high, high, nash]]
    )


def test_a_seller_that_keeps_its_own_price_is_not_read_as_one_that_copies():
    keeps = np.repeat(np.arange(15), 15)
    row = collusion.measure(collusion.Learned(np.array([keeps, keeps]), np.array([3, 9]), 0))
    assert row["profit"] == pytest.approx((PROFITS[3, 9] + PROFITS[9, 3]) / 2)
    assert row["best_profit"] == pytest.approx(PROFITS[:, [3, 9]].max(axis=0).mean())


def test_a_few_runs_come_near_the_published_means():
    rows = collusion.run(Study(quick=True, seed=0, report=lambda done, total: None)).rows
    gain, rounds = (np.mean([row[key] for row in rows]) for key in ("profit_gain", "rounds"))
    assert gain == pytest.approx(0.849, abs=4 * 0.112 / np.sqrt(len(rows)))
    assert 1.2e6 < rounds < 2.5e6
