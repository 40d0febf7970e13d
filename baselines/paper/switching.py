"""Section 5: revenue against belief error, when the quality switches. Exact."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from baselines.paper.study import Claim, Findings, Study, verdict
from baselines.runs import figures
from conf_gym import theory

# These equal the estimates after one review under the default prior, as the proposition assumes.
LOW, HIGH = 1 / 3, 2 / 3
ORDERINGS: tuple[Any, ...] = ("newest", 2, 4, 8, "random")
COLOURS = (figures.ORANGE, figures.PURPLE, figures.GREEN, figures.GREY, figures.BLUE)
EXAMPLE_RATE = 0.2
TRADE_OFF_RATES = (0.02, EXAMPLE_RATE, 0.6)


def run(study: Study) -> Findings:
    rates = [*TRADE_OFF_RATES, 1.0] if study.quick else (np.arange(1, 51) / 50).tolist()
    rows = []
    for ordering, rate in study.track(list(product(ORDERINGS, rates))):
        market = {"quality": {"kind": "switching", "low": LOW, "high": HIGH, "rate": rate}}
        rows.append(
            {
                "ordering": ordering,
                "rate": rate,
                "revenue": theory.revenue(market, 1, ordering),
                "belief_error": theory.belief_error(market, 1, ordering),
            }
        )
    revenue, error = (
        np.reshape([row[measure] for row in rows], (len(ORDERINGS), len(rates)))
        for measure in ("revenue", "belief_error")
    )
    return Findings(rows, _figure(rates, revenue, error), _claims(rates, revenue, error))


def _figure(rates: list[float], revenue: np.ndarray, error: np.ndarray) -> Figure:
    heading = "Section 5: quality switches between 1/3 and 2/3, at price 1"
    figure, [[revenues, errors, trade_off]] = figures.panels(1, 3, heading)
    marked = [rates.index(rate) for rate in TRADE_OFF_RATES]
    for at in marked:
        trade_off.plot(error[:, at], revenue[:, at], c=figures.INK, lw=0.7)
        newest = error[0, at], revenue[0, at]
        trade_off.annotate(
            f"ξ = {rates[at]}", newest, (0, -13), textcoords="offset points", ha="center"
        )
    for ordering, colour, earned, missed in zip(ORDERINGS, COLOURS, revenue, error, strict=True):
        label = ordering.title() if isinstance(ordering, str) else f"window {ordering}"
        revenues.plot(rates, earned, c=colour, label=label)
        errors.plot(rates, missed, c=colour, label=label)
        trade_off.plot(missed[marked], earned[marked], "o", c=colour)
    revenues.set(xlabel="switching rate, ξ", ylabel="revenue per round")
    errors.set(xlabel="switching rate, ξ", ylabel="belief error")
    trade_off.set(xlabel="belief error", ylabel="revenue per round")
    trade_off.margins(0.12)
    errors.legend()
    return figure


def _claims(rates: list[float], revenue: np.ndarray, error: np.ndarray) -> list[Claim]:
    at, below_one = rates.index(EXAMPLE_RATE), np.less(rates, 1)
    newest, random = error[0], error[-1]
    return [
        Claim(
            "Newest earns less than Random at every switching rate.",
            verdict((revenue[0] < revenue[-1]).all()),
            f"At ξ {EXAMPLE_RATE}: {revenue[0, at]:.6f} against {revenue[-1, at]:.6f}.",
        ),
        Claim(
            "Newest has the lower belief error at every rate below 1.",
            verdict((newest < random)[below_one].all()),
            f"At ξ {EXAMPLE_RATE}: {newest[at]:.6f} against {random[at]:.6f}.",
        ),
        Claim(
            "Newest's belief error rises with the rate, and Random's is level.",
            verdict((np.diff(newest) > 0).all() and np.ptp(random) < 1e-12),
            f"Newest's runs from {newest[0]:.6f} at ξ {rates[0]} to {newest[-1]:.6f} at ξ 1.",
        ),
    ]
