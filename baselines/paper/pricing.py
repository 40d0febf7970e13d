"""Section 6.5 and Appendix F: the Cost of Newest First under static and dynamic prices. Exact."""

from collections.abc import Callable
from itertools import product
from typing import Any

from matplotlib.figure import Figure

from baselines.paper.study import Claim, Findings, Study, verdict
from baselines.runs import figures
from conf_gym import theory

PRIORS = (0.05, 0.5, 5)
SPREADS = tuple(step / 50 for step in range(1, 151))
QUICK_SPREADS = (0.02, 0.26, 0.62, 1.5)
CLAIMED_COST = 1.1
ROUNDING = 1e-9


def uniform(study: Study) -> Findings:
    def taste(spread: float) -> dict[str, Any]:
        return {"kind": "uniform", "low": -spread, "high": spread}

    return _run(study, taste, "ε", "Section 6.5: uniform tastes on [−ε, ε]")


def exponential(study: Study) -> Findings:
    def taste(spread: float) -> dict[str, Any]:
        return {"kind": "exponential", "scale": spread}

    return _run(study, taste, "scale", "Appendix F: exponential tastes")


def _run(study: Study, taste: Callable[[float], Any], symbol: str, heading: str) -> Findings:
    spreads = QUICK_SPREADS if study.quick else SPREADS
    rows = []
    for prior, spread in study.track(list(product(PRIORS, spreads))):
        market = {"prior": [prior, prior], "taste": taste(spread)}
        rows.append(
            {
                "prior": prior,
                "spread": spread,
                "static_cost": theory.static_cost(market),
                "dynamic_cost": theory.dynamic_cost(market),
                "dynamic_cost_bound": theory.dynamic_cost_bound(market),
                "static_revenue": theory.best_static(market).revenue,
                "dynamic_revenue": theory.best_dynamic(market).revenue,
            }
        )
    return Findings(rows, _figure(rows, symbol, heading), _claims(rows, symbol))


def _figure(rows: list[dict[str, float]], symbol: str, heading: str) -> Figure:
    figure, panels = figures.panels(2, 3, heading)
    for prior, (cost, revenue) in zip(PRIORS, panels.T, strict=True):
        own = [row for row in rows if row["prior"] == prior]
        spreads = [row["spread"] for row in own]
        for pricing, colour in (("static", figures.ORANGE), ("dynamic", figures.BLUE)):
            for panel, measure in ((cost, "cost"), (revenue, "revenue")):
                values = [row[f"{pricing}_{measure}"] for row in own]
                panel.plot(spreads, values, c=colour, label=f"{pricing} prices")
        cost.axhline(CLAIMED_COST, c=figures.GREY, ls=":", label=f"{CLAIMED_COST}")
        cost.set(title=f"prior ({prior}, {prior})", xlabel=symbol, ylabel="Cost of Newest First")
        revenue.set(xlabel=symbol, ylabel="revenue under Newest")
    panels[0, 0].legend()
    return figure


def _claims(rows: list[dict[str, float]], symbol: str) -> list[Claim]:
    def peak(measure: str) -> str:
        row = max(rows, key=lambda row: row[measure])
        return f"{row[measure]:.3f}, at prior {row['prior']} and {symbol} {row['spread']:g}"

    def count(holds: Callable[[dict[str, float]], bool]) -> tuple[bool, str]:
        cases = sum(map(holds, rows))
        return cases == len(rows), f"True on {cases} of {len(rows)} instances."

    small, small_text = count(lambda row: row["dynamic_cost"] < CLAIMED_COST)
    cuts, cuts_text = count(lambda row: row["dynamic_cost"] < row["static_cost"] - ROUNDING)
    ties = sum(
        abs(row["static_cost"] - 1) + abs(row["dynamic_cost"] - 1) < ROUNDING for row in rows
    )
    never_higher, _ = count(lambda row: row["dynamic_cost"] < row["static_cost"] + ROUNDING)
    bound, bound_text = count(
        lambda row: 1 - ROUNDING <= row["dynamic_cost"] <= row["dynamic_cost_bound"]
    )
    return [
        Claim(
            "The cost is lower under dynamic prices than under static ones.",
            "holds, with ties" if never_higher and not cuts else verdict(cuts),
            f"{cuts_text} On {ties}, both costs are 1. "
            f"The static cost peaks at {peak('static_cost')}.",
        ),
        Claim(
            f"The dynamic cost is below {CLAIMED_COST} on all instances.",
            verdict(small),
            f"{small_text} It peaks at {peak('dynamic_cost')}.",
        ),
        Claim(
            "The dynamic cost lies between 1 and the theorem's bound.", verdict(bound), bound_text
        ),
    ]
