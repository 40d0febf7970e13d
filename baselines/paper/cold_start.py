"""Section 6.2: a cold start, and a prior that follows the history. Simulated."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from baselines.paper.study import Claim, Findings, Study, earns_less, verdict
from baselines.runs import figures
from conf_gym.api.simulation import Simulation

QUALITIES = (0.1, 0.5)
WEIGHTS = (0, 0.01, 0.1)
ORDERINGS = {"newest": figures.ORANGE, "pool": figures.GREEN, "random": figures.BLUE}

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
        # A run of its own, since the errors of single rounds do not give that of their mean.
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

    def gaps(ordering: str, rounds: slice) -> np.ndarray:
        """The share of Random's revenue that is lost over these rounds, by quality and weight."""
        own, random = (
            np.array([whole[*market, name].revenue[rounds].mean() for market in markets])
            for name in (ordering, "random")
        )
        return (1 - own / random).reshape(len(QUALITIES), len(WEIGHTS))

    # The paper speaks of a limit, so the verdicts go by the trend, and the gap left is reported.
    first, last = slice(span), slice(-span, None)
    newest, pool = gaps("newest", last), gaps("pool", last)
    closes = (newest < gaps("newest", first))[:, 1:].all()
    sooner = all((np.diff(gaps("newest", slice(None)), axis=axis) < 0).all() for axis in (0, 1))
    return [
        Claim(
            "From a cold start, Newest earns less than the pool and than Random.",
            verdict(behind == len(markets)),
            f"True in {behind} of {len(markets)} markets over the first {span:,} rounds. "
            f"At μ 0.1, γ 0.01: {example}.",
        ),
        Claim(
            "As the prior hardens, Newest closes in on Random, sooner with a larger γ or μ.",
            verdict(closes and sooner),
            f"Over the last {span:,} rounds it still trails by up to {newest[:, 1:].max():.1%} "
            f"where γ > 0, and by at least {newest[:, 0].min():.1%} where γ = 0.",
        ),
        Claim(
            "The pool starts behind Random, and closes in on it.",
            verdict((np.abs(pool) < gaps("pool", first)).all()),
            f"Over the last {span:,} rounds they differ by at most {np.abs(pool).max():.1%}.",
        ),
    ]
