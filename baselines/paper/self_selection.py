"""Section 6.4: reviews that show the buyer's taste too.

The paper gives no horizon, and the comparison depends on it. So three are simulated, and the
steady state is computed.
"""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from baselines.paper.study import SIGMAS, Claim, Findings, Study, verdict
from baselines.runs import figures
from conf_gym import theory

QUALITY = 0.5
_COMMON = {"quality": QUALITY, "taste": {"kind": "normal", "mean": 0, "std": 1}}
_COARSE = _COMMON | {"self_selection": True, "cold_start": True}
_BASELINE = _COMMON | {"estimator": {"kind": "table", "values": [0, 1]}}
MARKETS: dict[str, dict[str, Any]] = {
    "coarse Random": _COARSE | {"ordering": "pool"},
    "coarse Newest": _COARSE | {"ordering": "newest"},
    "baseline Random": _BASELINE | {"ordering": "random"},
    "baseline Newest": _BASELINE | {"ordering": "newest"},
}
STEADY = "steady state"
# Runs by horizon. Short runs are noisier and cheaper.
RUNS = {100: 65_536, 1000: 16_384, 10_000: 4096}
QUICK_RUNS = {10: 256, 100: 128, 300: 64}
# Where the paper has coarse Newest overtake each baseline, and how near we ask it to be.
CROSSINGS = {"baseline Newest": 1.0, "baseline Random": 2.3}
NEAR = 0.3

# By horizon and market: a row of revenues and a row of standard errors, by price.
Curves = dict[Any, dict[str, np.ndarray]]

# The grid of ratings on which the steady state is found, and the most iterations on it.
POINTS_PER_UNIT = 200
REACH = 10
ITERATIONS = 5000


def run(study: Study) -> Findings:
    runs = QUICK_RUNS if study.quick else RUNS
    prices = np.arange(5, 41, 5) / 10 if study.quick else np.arange(1, 41) / 10
    curves: Curves = {
        horizon: {name: np.zeros((2, len(prices))) for name in MARKETS}
        for horizon in (*runs, STEADY)
    }
    rows = []
    for at, horizon, name in study.track(list(product(range(len(prices)), curves, MARKETS))):
        market, price = MARKETS[name], float(prices[at])
        if name == "baseline Random" or (horizon == STEADY and name == "baseline Newest"):
            revenue, stderr = theory.revenue(market, price), 0.0
        elif horizon == STEADY:
            revenue, stderr = steady_revenue(price, QUALITY, market["ordering"]), 0.0
        else:
            result = study.simulate(market, price, runs[horizon], horizon)
            revenue, stderr = result.mean_revenue, result.mean_revenue_stderr
        curves[horizon][name][:, at] = revenue, stderr
        rows.append(
            {
                "horizon": horizon,
                "market": name,
                "price": price,
                "revenue": revenue,
                "stderr": stderr,
            }
        )
    return Findings(rows, _figure(prices, curves), _claims(prices, curves))


def _span(horizon: Any) -> str:
    return horizon if horizon == STEADY else f"{horizon:,} rounds"


def _figure(prices: np.ndarray, curves: Curves) -> Figure:
    figure, panels = figures.panels(2, 2, "Section 6.4: self-selection, by horizon")
    top = 1.05 * max(
        curve[0].max() for by_market in curves.values() for curve in by_market.values()
    )
    for panel, (horizon, by_market) in zip(panels.flat, curves.items(), strict=True):
        for name, (revenue, _) in by_market.items():
            colour = figures.BLUE if "Random" in name else figures.ORANGE
            panel.plot(prices, revenue, "-" if "coarse" in name else "--", c=colour, label=name)
        panel.set(title=_span(horizon), xlabel="price", ylabel="revenue per round", ylim=(0, top))
    panels[0, 0].legend(fontsize=8)
    return figure


def _sign(*terms: tuple[int, np.ndarray]) -> np.ndarray:
    """The sign of a signed sum of curves at each price, or 0 where noise could hide it."""
    total = sum(sign * curve[0] for sign, curve in terms)
    noise = np.sqrt(sum(curve[1] ** 2 for _, curve in terms))
    return np.sign(total) * (np.abs(total) > SIGMAS * noise)


def _everywhere(claim: str, prices: np.ndarray, curves: Curves, signs: dict[str, int]) -> Claim:
    """The claim that a signed sum of markets' revenues is positive at every price and horizon."""
    found = {
        horizon: _sign(*((sign, by_market[name]) for name, sign in signs.items()))
        for horizon, by_market in curves.items()
    }
    cases = np.concatenate(list(found.values()))
    against = [
        f"prices {prices[sign < 0].min():g} to {prices[sign < 0].max():g} ({_span(horizon)})"
        for horizon, sign in found.items()
        if (sign < 0).any()
    ]
    unclear = np.count_nonzero(cases == 0)
    fails_only_early = against and not (found[STEADY] < 0).any()
    return Claim(
        claim,
        "depends on the horizon" if fails_only_early else verdict(not against),
        f"True in {np.count_nonzero(cases > 0)} of {len(cases)} pairs of price and horizon"
        + (f"; {unclear} too close to call" if unclear else "")
        + (f"; reversed at {', '.join(against)}." if against else "; reversed in none."),
    )


def _crossing(prices: np.ndarray, newest: np.ndarray, other: np.ndarray) -> float | None:
    """The price from which coarse Newest is first clearly ahead, having been behind."""
    ahead = np.flatnonzero(_sign((1, newest), (-1, other)) > 0)
    lead = newest[0] - other[0]
    behind = np.flatnonzero(lead[: ahead[0] if len(ahead) else 0] < 0)
    if not len(behind):
        return None
    around = slice(behind[-1], behind[-1] + 2)
    return float(np.interp(0, lead[around], prices[around]))


def _overtaking(prices: np.ndarray, curves: Curves, other: str) -> Claim:
    crossings = {
        horizon: _crossing(prices, by_market["coarse Newest"], by_market[other])
        for horizon, by_market in curves.items()
    }
    near = [at is not None and abs(at - CROSSINGS[other]) <= NEAR for at in crossings.values()]
    listed = (
        f"{'none' if at is None else f'{at:.2f}'} ({_span(horizon)})"
        for horizon, at in crossings.items()
    )
    return Claim(
        f"Coarse Newest overtakes {other} at price {CROSSINGS[other]:g} (read as: ± {NEAR}).",
        "depends on the horizon" if any(near) and not all(near) else verdict(all(near)),
        f"Crossing: {', '.join(listed)}.",
    )


def _claims(prices: np.ndarray, curves: Curves) -> list[Claim]:
    gap = {"coarse Random": 1, "coarse Newest": -1}
    claims = {
        "With coarse ratings, Newest earns less than Random.": gap,
        "That gap is wider than in the baseline.": gap
        | {"baseline Random": -1, "baseline Newest": 1},
        "Self-selection lifts Random's revenue.": {"coarse Random": 1, "baseline Random": -1},
    }
    return [
        *(_everywhere(claim, prices, curves, signs) for claim, signs in claims.items()),
        *(_overtaking(prices, curves, other) for other in CROSSINGS),
    ]


def steady_revenue(price: float, quality: float, ordering: str) -> float:
    """The long-run revenue of a price, for standard normal tastes and one review read.

    A review shows Θ + X, here on a grid. A reader of rating r buys with probability q(r), and then
    writes a rating whose taste has density φ(θ) 1[θ >= p − r] / q(r). Under "newest" that is a
    chain from sale to sale, and a rating lasts 1 / q(r) rounds. Under "pool", the distribution of
    ratings is the one that its own buyers reproduce.
    """
    rating = np.arange(-REACH * POINTS_PER_UNIT, REACH * POINTS_PER_UNIT + 1) / POINTS_PER_UNIT
    sale = stats.norm.sf(price - rating)
    mass = stats.norm.pdf(rating)
    for _ in range(ITERATIONS):
        readers = mass / sale if ordering == "newest" else mass
        at_least = readers[::-1].cumsum()[::-1] - readers / 2
        tastes = stats.norm.pdf(rating) * np.interp(price - rating, rating, at_least)
        written = (1 - quality) * tastes + quality * np.interp(rating - 1, rating, tastes, left=0)
        previous, mass = mass, written / written.sum()
        if np.abs(mass - previous).sum() < 1e-12:
            break
    purchase_rate = 1 / (mass @ (1 / sale)) if ordering == "newest" else mass @ sale
    return float(price * purchase_rate)
