"""A small market spelled out state by state from the rules, sharing no code with the package.

A state is (quality, pool, display), and an action is (price, next window).
"""

from collections import Counter
from itertools import combinations, product

import numpy as np
from scipy import stats


def uniform(half_width):
    return {"kind": "uniform", "low": -half_width, "high": half_width}


def sale_probability(taste, threshold):
    match taste:
        case {"kind": "uniform", "low": low, "high": high}:
            return np.clip((high - threshold) / (high - low), 0, 1)
        case {"kind": "normal", "mean": mean, "std": std}:
            return stats.norm.sf(threshold, mean, std)
        case {"kind": "exponential", "scale": scale}:
            return stats.expon.sf(threshold, scale=scale)
    atoms = zip(taste["values"], taste["probs"], strict=True)
    return sum(probability * (value >= threshold - 1e-12) for value, probability in atoms)


class BruteForce:
    def __init__(self, options):
        self.options = options
        self.attention = options.get("attention", 1)
        self.taste = options.get("taste", {"kind": "uniform", "low": 0, "high": 1})
        self.windows = options.get("window_choices") or [options.get("ordering", self.attention)]
        self.scale, self.drift = [0.0, 1.0], np.ones((1, 1))
        match options.get("quality", 0.5):
            case {"kind": "ratings", "values": values, "probs": probs}:
                self.scale, self.distributions = values, [probs]
            case {"kind": "switching", "low": low, "high": high, "rate": rate}:
                self.distributions = [[1 - low, low], [1 - high, high]]
                self.drift = np.array([[1 - rate / 2, rate / 2], [rate / 2, 1 - rate / 2]])
            case positive:
                self.distributions = [[1 - positive, positive]]

        pools = list(product(self.scale, repeat=max(map(self._reach, self.windows))))
        self.states = [
            (quality, pool, display)
            for quality, pool in product(range(len(self.distributions)), pools)
            for display in {shown for w in self.windows for shown in self._displays(pool, w)}
        ]
        self.estimates = np.array([self._estimate(display) for _, _, display in self.states])
        self.no_sale, self.sale = (
            np.array([self._moves(window, sold) for window in self.windows]) for sold in (0, 1)
        )
        self.sale = self.no_sale + options.get("review_rate", 1) * (self.sale - self.no_sale)
        self.start = np.array(
            [
                np.prod([self.distributions[quality][self.scale.index(rating)] for rating in pool])
                * self._displays(pool, self.windows[0])[display]
                / len(self.distributions)
                for quality, pool, display in self.states
            ]
        )

    def _reach(self, window):
        if isinstance(window, dict):
            return window.get("window") or max(map(max, window["subsets"])) + 1
        return self.attention if window == "random" else window

    def _displays(self, pool, window):
        distribution = Counter()
        if window == "random":
            probability = dict(zip(self.scale, np.mean(self.distributions, axis=0), strict=True))
            for display in product(self.scale, repeat=self.attention):
                distribution[display] = np.prod([probability[rating] for rating in display])
            return distribution
        if isinstance(window, dict) and "window" in window:
            sign = -1 if window["kind"] == "best" else 1
            ranked = sorted(range(window["window"]), key=lambda age: (sign * pool[age], age))
            subsets, probs = [ranked[: self.attention]], [1]
        elif isinstance(window, dict):
            subsets, probs = window["subsets"], window["probs"]
        else:
            subsets = list(combinations(range(window), self.attention))
            probs = [1 / len(subsets)] * len(subsets)
        for subset, probability in zip(subsets, probs, strict=True):
            distribution[tuple(pool[age] for age in sorted(subset))] += probability
        return distribution

    def _estimate(self, display):
        low, high = min(self.scale), max(self.scale)
        positives = sum((rating - low) / (high - low) for rating in display)
        a, b = np.add(self.options.get("prior", [1, 1]), [positives, self.attention - positives])
        match self.options.get("estimator"):
            case {"kind": "quantile", "level": level}:
                return low + (high - low) * stats.beta.ppf(level, a, b)
            case {"kind": "table", "values": values}:
                return values[round(positives)]
            case {"kind": "weighted", "weights": weights}:
                return np.dot(weights, display)
        return low + (high - low) * a / (a + b)

    def _moves(self, window, sold):
        index = {state: number for number, state in enumerate(self.states)}
        moves = np.zeros((len(index), len(index)))
        for (quality, pool, _), number in index.items():
            for rating, probability in zip(self.scale, self.distributions[quality], strict=True):
                next_pool = (rating, *pool[:-1]) if sold else pool
                for display, shown in self._displays(next_pool, window).items():
                    for moved, drift in enumerate(self.drift[quality]):
                        moves[number, index[moved, next_pool, display]] += (
                            probability * shown * drift
                        )
        return moves

    def optimum(self, prices):
        """Relative value iteration, run until its two bounds on the gain meet."""
        probability = sale_probability(self.taste, np.subtract(prices, self.estimates[:, None]))
        value = np.zeros(len(self.states))
        for _ in range(200_000):
            stay, move = (self.no_sale @ value)[..., None], (self.sale @ value)[..., None]
            gain = (stay + probability * (prices + move - stay)).max(axis=(0, 2)) - value
            if np.ptp(gain) < 1e-10:
                return gain.mean()
            value += 0.9 * (gain - gain[0])
        raise AssertionError("value iteration did not converge")

    def episode(self, prices, rounds, windows=None):
        """Backward induction, with a choice among the first `windows`."""
        probability = sale_probability(self.taste, np.subtract(prices, self.estimates[:, None]))
        value = np.zeros(len(self.states))
        for _ in range(rounds):
            stay, move = (self.no_sale @ value)[..., None], (self.sale @ value)[..., None]
            value = (stay + probability * (prices + move - stay))[:windows].max(axis=(0, 2))
        return self.start @ value / rounds

    def discounted(self, prices, discount):
        """Value iteration."""
        probability = sale_probability(self.taste, np.subtract(prices, self.estimates[:, None]))
        value = np.zeros(len(self.states))
        for _ in range(round(np.log(1e-12) / np.log(discount))):
            stay, move = (
                discount * (each @ value)[..., None] for each in (self.no_sale, self.sale)
            )
            value = (stay + probability * (prices + move - stay)).max(axis=(0, 2))
        return (1 - discount) * self.start @ value

    def long_run(self, policy):
        """For `policy(pool, display) -> (price, place of the next window)`."""
        price, window = np.transpose([policy(pool, display) for _, pool, display in self.states])
        probability = sale_probability(self.taste, price - self.estimates)
        chosen = window.astype(int), np.arange(len(price))
        moves = (
            probability[:, None] * self.sale[chosen]
            + (1 - probability[:, None]) * self.no_sale[chosen]
        )
        for _ in range(40):
            moves = moves @ moves
            moves /= moves.sum(axis=1, keepdims=True)
        distribution = moves.mean(axis=0)
        truth = np.dot(self.distributions, self.scale)[[quality for quality, _, _ in self.states]]
        return {
            "revenue": distribution @ (probability * price),
            "purchase_rate": distribution @ probability,
            "mean_rating": distribution @ [np.mean(display) for _, _, display in self.states],
            "belief_error": distribution @ (self.estimates - truth) ** 2,
        }


def random_taste(rng):
    spread = rng.uniform(0.2, 1)
    tastes = [
        {"kind": "uniform", "low": rng.uniform(-1, 0), "high": spread},
        {"kind": "normal", "mean": rng.uniform(-0.2, 0.5), "std": spread / 2},
        {"kind": "exponential", "scale": spread},
        {"kind": "discrete", "values": [*rng.uniform(-0.3, 1, 3)], "probs": [0.2, 0.5, 0.3]},
    ]
    return tastes[rng.integers(len(tastes))]


def random_binary_market(rng):
    """The paper's own model."""
    return {
        "quality": rng.uniform(0.1, 0.9),
        "attention": int(rng.integers(1, 6)),
        "prior": [*rng.uniform(0.05, 2, 2)],
        "taste": random_taste(rng),
    }


def random_market(seed):
    """Successive seeds go through every pair of an ordering and a kind of quality."""
    rng = np.random.default_rng(seed)
    attention = int(rng.integers(1, 3))
    subsets = [list(ages) for ages in combinations(range(3), attention)]
    orderings = [
        {"ordering": attention},
        {"ordering": "random"},
        {"ordering": attention + 1},
        {"ordering": {"kind": "subsets", "subsets": subsets, "probs": [0.5, 0.2, 0.3]}},
        {"window_choices": [attention, 3]},
        {"window_choices": ["random", attention]},
        {"window_choices": [3, attention, "random"]},
    ]
    qualities = [
        rng.uniform(0.2, 0.8),
        {"kind": "ratings", "values": [0.0, 0.4, 1.5], "probs": [*rng.dirichlet([4, 4, 4])]},
        {"kind": "switching", "low": 0.2, "high": 0.9, "rate": rng.uniform(0.05, 0.6)},
    ]
    estimators = [
        "mean",
        {"kind": "quantile", "level": rng.uniform(0.1, 0.9)},
        {"kind": "weighted", "weights": [*rng.dirichlet([2] * attention)]},
    ]
    if seed % 3 != 1:
        estimators.append({"kind": "table", "values": [*rng.uniform(0, 1, attention + 1)]})
    return random_binary_market(rng) | {
        "attention": attention,
        "quality": qualities[seed % 3],
        "estimator": estimators[rng.integers(len(estimators))],
        "observe": [] if seed % 7 == 1 else ["pool"],
        **orderings[seed % 7],
    }


def random_platform(seed):
    """The same markets with few buyers who write, or with a ranked ordering."""
    options = random_market(seed) | {"review_rate": (0.3, 1, 0.05, 0.7)[seed % 4]}
    if seed % 4 == 1 or seed % 5 == 0:
        ordering = {"kind": ("best", "worst")[seed // 4 % 2], "window": 3}
        options = {name: value for name, value in options.items() if name != "window_choices"}
        return options | {"ordering": ordering, "observe": ["pool"]}
    return options
