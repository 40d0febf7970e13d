"""Appendix E: revenue against the window, at a fixed price. Exact."""

from itertools import combinations
from typing import Any

import numpy as np

from baselines.paper.study import Claim, Findings, Study, verdict
from baselines.runs import figures
from conf_gym import theory
from conf_gym.compat.envs.stack import market_of

SCENARIOS = ("ReviewPricing", "WeakPrior", "ThreeReviews")
# Each is sold at every display of its market, and less often at a worse one.
PRICES = (1.0, 0.45, 0.4)
LARGEST_WINDOW = 1000
WEIGHTED_WINDOW = 5


def run(study: Study) -> Findings:
    figure, [panels] = figures.panels(1, 3, "Appendix E: revenue against the window")
    rows: list[dict[str, Any]] = []
    rising, shares, rivals = [], [], []
    for name, price, panel in study.track(list(zip(SCENARIOS, PRICES, panels, strict=True))):
        attention = market_of(name).attention
        windows = np.unique(np.geomspace(attention, LARGEST_WINDOW, 40).round()).astype(int)
        revenues = [theory.revenue(name, price, window) for window in windows]
        random = theory.revenue(name, price, "random")
        rows += [
            {
                "scenario": name,
                "price": price,
                "window": window,
                "revenue": earned,
                "random": random,
            }
            for window, earned in zip(windows, revenues, strict=True)
        ]
        panel.axhline(random, c=figures.BLUE, label="Random")
        panel.plot(windows, revenues, ".-", c=figures.PURPLE, label="window")
        panel.plot(windows[0], revenues[0], "o", c=figures.ORANGE, label="Newest")
        panel.set(title=f"{name}, price {price:g}", xscale="log", xlabel="window")
        panel.set_ylabel("revenue per round")
        rising.append((np.diff([*revenues, random]) > 0).all())
        shares.append(revenues[-1] / random)
        rivals += _weighted_shares(study, name, price)
    panels[0].legend()
    claims = [
        Claim(
            "Revenue rises strictly with the window, toward Random's.",
            verdict(all(rising)),
            f"So in {sum(rising)} of {len(rising)} markets. A window of {LARGEST_WINDOW:,} earns "
            f"at least {min(shares):.2%} of Random.",
        ),
        Claim(
            "Within a window, no weighting of subsets beats the uniform one.",
            verdict(max(rivals) <= 1),
            f"The best of {len(rivals)} random weightings of a window of {WEIGHTED_WINDOW} earns "
            f"{max(rivals):.2%} of the uniform one.",
        ),
    ]
    return Findings(rows, figure, claims)


def _weighted_shares(study: Study, name: str, price: float) -> list[float]:
    subsets = list(combinations(range(WEIGHTED_WINDOW), market_of(name).attention))
    uniform = theory.revenue(name, price, WEIGHTED_WINDOW)
    return [
        theory.revenue(name, price, {"kind": "subsets", "subsets": subsets, "probs": probs})
        / uniform
        for probs in study.rng.dirichlet(np.ones(len(subsets)), 5 if study.quick else 200)
    ]
