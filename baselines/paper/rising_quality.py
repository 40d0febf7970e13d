"""Section 6.3: windows under a quality that keeps rising. Simulated."""

from itertools import product

import numpy as np
from matplotlib.figure import Figure

from baselines.paper.study import Claim, Findings, Study, earns_less, verdict
from baselines.runs import figures
from conf_gym.api.simulation import Simulation

PRICES = (0.75, 1.0)
WINDOWS = (2, 5, 10, 20, 50, 100, 200, 300, 400, 500, 1000)
NEWEST, POOL = WINDOWS[0], WINDOWS[-1]
ROUNDS = 1000
MARKET = {
    "quality": {"kind": "ramp", "start": 0.1, "end": 0.9, "rounds": ROUNDS},
    "attention": 2,
    "prior": [0.1, 0.9],
    "cold_start": True,
}

Results = dict[tuple[float, int], Simulation]


def run(study: Study) -> Findings:
    runs = 200 if study.quick else 100_000
    results = {
        (price, window): study.simulate(MARKET | {"ordering": window}, price, runs, ROUNDS)
        for price, window in study.track(list(product(PRICES, WINDOWS)))
    }
    rows = [
        {
            "price": price,
            "window": window,
            "round": played + 1,
            "revenue": result.revenue[played],
            "stderr": result.stderr[played],
            "mean_rating": result.mean_rating[played],
            "mean_rating_stderr": result.mean_rating_stderr[played],
            "episode_revenue": result.mean_revenue,
            "episode_stderr": result.mean_revenue_stderr,
        }
        for (price, window), result in results.items()
        for played in range(ROUNDS)
    ]
    return Findings(rows, _figure(results, runs), _claims(results))


def _best_window(results: Results, price: float) -> int:
    return max(WINDOWS, key=lambda window: results[price, window].mean_revenue)


def _figure(results: Results, runs: int) -> Figure:
    figure, panels = figures.panels(2, 2, f"Section 6.3: rising quality, mean of {runs:,} runs")
    rounds = np.arange(1, ROUNDS + 1)
    for price, (revenue, rating) in zip(PRICES, panels.T, strict=True):
        revenue.plot(
            WINDOWS, [results[price, w].mean_revenue for w in WINDOWS], "o-", c=figures.INK
        )
        revenue.set(title=f"price {price:g}", xscale="log", xlabel="window (2 is Newest)")
        revenue.set_ylabel("mean revenue per round")
        best = _best_window(results, price)
        rating.plot([1, ROUNDS], [0.1, 0.9], ":", c=figures.GREY, label="quality")
        for window, label, colour in (
            (NEWEST, "Newest", figures.ORANGE),
            (best, f"window {best}", figures.PURPLE),
            (POOL, "Pool", figures.GREEN),
        ):
            rating.plot(rounds, results[price, window].mean_rating, c=colour, label=label)
        rating.set(xlabel="round", ylabel="mean displayed rating")
        rating.legend()
    return figure


def _claims(results: Results) -> list[Claim]:
    low, high = PRICES
    best = {price: _best_window(results, price) for price in PRICES}

    def listed(price: float, windows: tuple[int, ...]) -> str:
        revenues = (f"{results[price, w].mean_revenue:.3f} at window {w}" for w in windows)
        return f"Price {price:g}: {', '.join(revenues)}."

    inside = all(
        earns_less(results[price, end], results[price, best[price]])
        for price, end in product(PRICES, (NEWEST, POOL))
    )
    return [
        Claim(
            "The best window lies strictly between Newest and the whole pool.",
            verdict(inside),
            "The best are: " + " ".join(listed(price, (best[price],)) for price in PRICES),
        ),
        Claim(
            f"Newest beats the pool at price {low:g}, and loses to it at price {high:g}.",
            verdict(
                earns_less(results[low, POOL], results[low, NEWEST])
                and earns_less(results[high, NEWEST], results[high, POOL])
            ),
            " ".join(listed(price, (NEWEST, POOL)) for price in PRICES),
        ),
        Claim(
            "A window of 5 already gains on Newest.",
            verdict(all(earns_less(results[p, NEWEST], results[p, 5]) for p in PRICES)),
            " ".join(listed(price, (5,)) for price in PRICES),
        ),
    ]
