"""What the sweep's test files share."""

import numpy as np

SWEEP = "benchmark --agent learners:by_seed --env ReviewPricing --seeds 3 --steps 99".split()


def revenue(price):
    """ReviewPricing at a fixed price: E[price] / E[1 / q]."""
    return price / np.mean(1 / np.minimum(1 + np.array([1 / 3, 2 / 3]) - price, 1))


REVENUES = [revenue(price) for price in (0.6, 0.7, 0.8)]


def revenues(results):
    return [each["score"]["revenue"] for each in results["scenarios"][0]["runs"]]


def calls(home):
    return sorted((home / "calls").read_text().splitlines())
