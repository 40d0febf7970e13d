"""Section 6.2: a cold start, and a prior that follows the history. Simulated."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from baselines import figures
from baselines.paper.study import Claim, Findings, Study, earns_less, verdict
from conf_gym.scoring.simulation import Simulation

QUALITIES = (0.1, 0.5)
WEIGHTS = (0, 0.01, 0.1)
ORDERINGS = {"newest": figures.ORANGE, "pool": figures.GREEN, "random": figures.BLUE}
# The paper does not say how near "converges" is. This share of Random's revenue is our reading.
NEAR = 0.05

Setting = tuple[float, float, str]


def _market(quality: float, weight: float, ordering: str) -> dict[str, Any]:
    return {
        "quality": quality,
        "prior": [quality, 1 - quality],
        "cold_start": True,
        "history_weight": weight,
        "ordering": ordering,
    }


def run(study: Study) -> Findings:
    runs, rounds = (500, 200) if study.quick else (100_000, 10_000)
    whole: dict[Setting, Simulation] = {}
    early: dict[Setting, Simulation] = {}
    for setting in study.track(list(product(QUALITIES, WEIGHTS, ORDERINGS))):
        whole[setting] = study.simulate(_market(*setting), 1, runs, rounds)
        # Apart, since per-round errors do not give the error of a mean over rounds.
        early[setting] = study.simulate(_market(*setting), 1, runs, rounds // 10)
    rows = [
        {
            "quality": quality,
            "history_weight": weight,
            "ordering": ordering,
            "round": played + 1,
            "revenue": result.revenue[played],
            "stderr": result.stderr[played],
        }
        for (quality, weight, ordering), result in whole.items()
        for played in range(rounds)
    ]
    return Findings(rows, _figure(whole, runs), _claims(whole, early, rounds // 10))


def _figure(results: dict[Setting, Simulation], runs: int) -> Figure:
    figure, panels = figures.panels(2, 3, f"Section 6.2: a cold start, mean of {runs:,} runs")
    for (quality, weight, ordering), result in results.items():
        panel = panels[QUALITIES.index(quality), WEIGHTS.index(weight)]
        # Late rounds crowd together on a log axis, so they are drawn in bins.
        starts = np.unique(np.geomspace(1, len(result.revenue), 70).astype(int))
        widths = np.diff(starts, append=len(result.revenue) + 1)
        means = np.add.reduceat(result.revenue, starts - 1) / widths
        panel.plot(starts[:-1], means[:-1], c=ORDERINGS[ordering], label=ordering.title())
        panel.set(title=f"μ = {quality}, γ = {weight}", xscale="log", xlabel="round")
    for row in panels:
        row[0].set_ylabel("revenue per round")
        limits = [panel.get_ylim() for panel in row]
        for panel in row:
            panel.set_ylim(np.min(limits), np.max(limits))
    panels[0, 0].legend()
    return figure


def _claims(
    whole: dict[Setting, Simulation], early: dict[Setting, Simulation], span: int
) -> list[Claim]:
    markets = list(product(QUALITIES, WEIGHTS))
    behind = sum(
        all(
            earns_less(early[*market, "newest"], early[*market, other])
            for other in ("pool", "random")
        )
        for market in markets
    )
    example = ", ".join(f"{name} {early[0.1, 0.01, name].mean_revenue:.3f}" for name in ORDERINGS)

    def late_gap(market: tuple[float, float], ordering: str) -> float:
        own, random = (whole[*market, name].revenue[-span:].mean() for name in (ordering, "random"))
        return float(abs(1 - own / random))

    newest = max(late_gap(market, "newest") for market in markets if market[1])
    fixed_prior = min(late_gap(market, "newest") for market in markets if not market[1])
    pool = max(late_gap(market, "pool") for market in markets)
    return [
        Claim(
            "From a cold start, Newest earns less than the pool and than Random.",
            verdict(behind == len(markets)),
            f"So in {behind} of {len(markets)} markets over the first {span:,} rounds. "
            f"At μ 0.1, γ 0.01: {example}.",
        ),
        Claim(
            f"As the prior hardens, Newest catches up (read as: to within {NEAR:.0%}).",
            verdict(newest < NEAR),
            f"Over the last {span:,} rounds it trails Random by at most {newest:.1%} where γ > 0, "
            f"and by at least {fixed_prior:.1%} where γ = 0.",
        ),
        Claim(
            f"The pool converges to Random (read as: to within {NEAR:.0%}).",
            verdict(pool < NEAR),
            f"Over the last {span:,} rounds they differ by at most {pool:.1%}.",
        ),
    ]
