"""Section 6.1: revenue against the number of reviews read. Exact."""

import numpy as np

from baselines.paper.study import Claim, Findings, Study, verdict
from baselines.runs import figures
from conf_gym import theory

QUALITIES = (0.1, 0.5)
ATTENTIONS = range(1, 51)
FAR_ATTENTION = 1000


def _revenue(quality: float, attention: int, ordering: str) -> float:
    market = {
        "quality": quality,
        "attention": attention,
        "prior": [quality, 1 - quality],
        "taste": {"kind": "uniform", "low": -1, "high": 1},
    }
    return theory.revenue(market, 1, ordering)


def run(study: Study) -> Findings:
    figure, [panels] = figures.panels(1, 2, "Section 6.1: revenue against attention")
    rows, claims = [], []
    for quality, panel in study.track(list(zip(QUALITIES, panels, strict=True))):
        newest, random = (
            np.array([_revenue(quality, attention, ordering) for attention in ATTENTIONS])
            for ordering in ("newest", "random")
        )
        rows += [
            {"quality": quality, "attention": attention, "newest": first, "random": second}
            for attention, first, second in zip(ATTENTIONS, newest, random, strict=True)
        ]
        panel.plot(ATTENTIONS, random, c=figures.BLUE, label="Random")
        panel.plot(ATTENTIONS, newest, ".-", c=figures.ORANGE, label="Newest")
        panel.set(title=f"μ = {quality}", xlabel="reviews read, c", ylabel="revenue per round")
        panel.legend()
        claims.append(_claim(quality, newest, random))
    return Findings(rows, figure, claims)


def _claim(quality: float, newest: np.ndarray, random: np.ndarray) -> Claim:
    lowest, far = int(newest.argmin()), _revenue(quality, FAR_ATTENTION, "newest")
    dips = lowest > 0 and (np.diff(newest[: lowest + 1]) < 0).all()
    recovers = (np.diff([*newest[lowest:], far, random[-1]]) > 0).all()
    return Claim(
        f"At μ {quality}, Random is level in c, and Newest falls and then rises toward it.",
        verdict(np.ptp(random) < 1e-12 and dips and recovers),
        f"Random {random[0]:.6f}. Newest {newest[0]:.6f} at c = 1, lowest at "
        f"c = {ATTENTIONS[lowest]} ({newest[lowest]:.6f}), {newest[-1]:.6f} at "
        f"c = {ATTENTIONS[-1]}, {far:.6f} at c = {FAR_ATTENTION:,}.",
    )
