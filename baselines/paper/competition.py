"""The Cost of Newest First against the number of sellers. It is exact, and not the paper's."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import conf_gym
from baselines.paper.study import Claim, Findings, Study, verdict
from baselines.runs import figures
from baselines.runs.games import OUTCOMES

MOST_SELLERS, QUICK_SELLERS = 8, 3


def run(study: Study) -> Findings:
    """Solve Duopoly with ever more sellers like its two, under each ordering."""
    duopoly = conf_gym.GAMES["conf_gym/Duopoly-v0"]
    counts = range(1, (QUICK_SELLERS if study.quick else MOST_SELLERS) + 1)
    totals = {}
    for count, ordering in study.track(list(product(counts, ("newest", "random")))):
        sellers = [duopoly["sellers"][0] for _ in range(count)]
        solution = conf_gym.solve_game(duopoly | {"sellers": sellers, "ordering": ordering})
        for name in OUTCOMES:
            totals[name, count, ordering] = getattr(solution, name).long_run_profits.sum()
    rows = [
        {
            "outcome": name,
            "sellers": count,
            "newest": totals[name, count, "newest"],
            "random": totals[name, count, "random"],
            "cost": totals[name, count, "random"] / totals[name, count, "newest"],
        }
        for name, count in product(OUTCOMES, counts)
    ]
    return Findings(rows, _figure(rows), _claims(rows))


def _column(rows: list[dict[str, Any]], outcome: str, key: str) -> np.ndarray:
    return np.array([row[key] for row in rows if row["outcome"] == outcome])


def _figure(rows: list[dict[str, Any]]) -> Figure:
    figure, [[costs, profits]] = figures.panels(1, 2, "The Cost of Newest First among rivals")
    for name, colour in OUTCOMES.items():
        sellers = _column(rows, name, "sellers")
        costs.plot(sellers, _column(rows, name, "cost"), "o-", c=colour, label=name)
        profits.plot(sellers, _column(rows, name, "newest"), "o-", c=colour)
    costs.set(xlabel="sellers", xticks=sellers, ylabel="total profit: Random / Newest")
    profits.set(xlabel="sellers", xticks=sellers, ylabel="total long-run profit under Newest")
    costs.legend()
    return figure


def _claims(rows: list[dict[str, Any]]) -> list[Claim]:
    rivals = [row for row in rows if row["sellers"] > 1]

    def exceeds(claim: str, key: str, higher: str, lower: str) -> Claim:
        high, low = _column(rivals, higher, key), _column(rivals, lower, key)
        holds, counts = high > low, _column(rivals, higher, "sellers")
        found = (
            f"True with {', '.join(map(str, counts[holds])) or 'no number of'} sellers. "
            f"With 2, {high[0]:.3f} against {low[0]:.3f}; "
            f"with {counts[-1]}, {high[-1]:.3f} against {low[-1]:.3f}."
        )
        is_mixed = holds.any() and not holds.all()
        return Claim(claim, "depends on their number" if is_mixed else verdict(holds.all()), found)

    return [
        exceeds("Newest costs competitors more than a cartel.", "cost", "competitive", "cartel"),
        exceeds(
            "Under Newest, looking ahead earns rivals less.", "newest", "myopic", "competitive"
        ),
    ]
