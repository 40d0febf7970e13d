"""The exact experiments at one fixed price: Sections 5 and 6.1, and Appendix E."""

from itertools import combinations, product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from baselines.paper.study import Claim, Findings, Study, verdict
from baselines.runs import figures
from conf_gym import theory
from conf_gym.compat.envs.stack import market_of

# Section 5. These equal the estimates after one review under the default prior, as the proposition
# assumes.
LOW, HIGH = 1 / 3, 2 / 3
ORDERINGS: tuple[Any, ...] = ("newest", 2, 4, 8, "random")
COLOURS = (figures.ORANGE, figures.PURPLE, figures.GREEN, figures.GREY, figures.BLUE)
EXAMPLE_RATE = 0.2
TRADE_OFF_RATES = (0.02, EXAMPLE_RATE, 0.6)

# Section 6.1.
QUALITIES = (0.1, 0.5)
ATTENTIONS = range(1, 51)
FAR_ATTENTION = 1000

# Appendix E.
SCENARIOS = ("ReviewPricing", "WeakPrior", "ThreeReviews")
# Each is sold at every display of its market, and less often at a worse one.
PRICES = (1.0, 0.45, 0.4)
LARGEST_WINDOW = 1000
WEIGHTED_WINDOW = 5


def switching(study: Study) -> Findings:
    """Section 5: revenue against belief error, when the quality switches."""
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
    return Findings(
        rows, _switching_figure(rates, revenue, error), _switching_claims(rates, revenue, error)
    )


def _switching_figure(rates: list[float], revenue: np.ndarray, error: np.ndarray) -> Figure:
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


def _switching_claims(rates: list[float], revenue: np.ndarray, error: np.ndarray) -> list[Claim]:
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


def _revenue(quality: float, attention: int, ordering: str) -> float:
    market = {
        "quality": quality,
        "attention": attention,
        "prior": [quality, 1 - quality],
        "taste": {"kind": "uniform", "low": -1, "high": 1},
    }
    return theory.revenue(market, 1, ordering)


def attention_curve(study: Study) -> Findings:
    """Section 6.1: revenue against the number of reviews read."""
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
        claims.append(_attention_claim(quality, newest, random))
    return Findings(rows, figure, claims)


def _attention_claim(quality: float, newest: np.ndarray, random: np.ndarray) -> Claim:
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


def window(study: Study) -> Findings:
    """Appendix E: revenue against the window."""
    figure, [panels] = figures.panels(1, 3, "Appendix E: revenue against the window")
    rows: list[dict[str, Any]] = []
    rising, shares, weighted = [], [], []
    for name, price, panel in study.track(list(zip(SCENARIOS, PRICES, panels, strict=True))):
        smallest = market_of(name).attention
        windows = np.unique(np.geomspace(smallest, LARGEST_WINDOW, 40).round()).astype(int)
        revenues = [theory.revenue(name, price, size) for size in windows]
        random = theory.revenue(name, price, "random")
        rows += [
            {"scenario": name, "price": price, "window": size, "revenue": earned, "random": random}
            for size, earned in zip(windows, revenues, strict=True)
        ]
        panel.axhline(random, c=figures.BLUE, label="Random")
        panel.plot(windows, revenues, ".-", c=figures.PURPLE, label="window")
        panel.plot(windows[0], revenues[0], "o", c=figures.ORANGE, label="Newest")
        panel.set(title=f"{name}, price {price:g}", xscale="log", xlabel="window")
        panel.set_ylabel("revenue per round")
        rising.append((np.diff([*revenues, random]) > 0).all())
        shares.append(revenues[-1] / random)
        weighted += _weighted_shares(study, name, price)
    panels[0].legend()
    claims = [
        Claim(
            "Revenue rises strictly with the window, toward Random's.",
            verdict(all(rising)),
            f"True in {sum(rising)} of {len(rising)} markets. A window of {LARGEST_WINDOW:,} "
            f"earns at least {min(shares):.2%} of Random.",
        ),
        Claim(
            "Within a window, no weighting of subsets beats the uniform one.",
            verdict(max(weighted) <= 1),
            f"The best of {len(weighted)} random weightings of a window of {WEIGHTED_WINDOW} earns "
            f"{max(weighted):.2%} of the uniform one.",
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
