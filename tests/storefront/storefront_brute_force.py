"""A storefront's rules once more, state by state in plain Python, from its options alone."""

from functools import cache
from itertools import product as combinations
from math import prod

from scipy import stats


def sale_probability(options, product, segment, positives):
    estimator, (a, b) = options["estimator"], options["prior"]
    posterior = stats.beta(a + positives, b + options["attention"] - positives)
    if estimator == "mean":
        estimate = posterior.mean()
    elif estimator["kind"] == "quantile":
        estimate = posterior.ppf(estimator["level"])
    else:
        estimate = estimator["values"][positives]
    needed = options["prices"][product] - options["appeal"][product][segment] - estimate
    taste = options["taste"]
    if taste["kind"] == "normal":
        return stats.norm.sf(needed, taste["mean"], taste["std"])
    if taste["kind"] == "uniform":
        return stats.uniform.sf(needed, taste["low"], taste["high"] - taste["low"])
    if taste["kind"] == "exponential":
        return stats.expon.sf(needed, scale=taste["scale"])
    return sum(
        p for value, p in zip(taste["values"], taste["probs"], strict=True) if value >= needed
    )


def episode_revenue(options, rounds, policy=None):
    """The optimum, or what `policy(reviews, segment, played)` earns. It gives probabilities."""
    prices, qualities = options["prices"], options["qualities"]
    sale = cache(lambda *where: float(sale_probability(options, *where)))

    def if_shown(product, reviews, segment, played):
        def after(rating):
            renewed = list(reviews)
            renewed[product] = (rating, *reviews[product][:-1])
            return to_come(tuple(renewed), played + 1)

        sells, quality = sale(product, segment, sum(reviews[product])), qualities[product]
        if_sold = prices[product] + quality * after(1) + (1 - quality) * after(0)
        return sells * if_sold + (1 - sells) * to_come(reviews, played + 1)

    @cache
    def to_come(reviews, played):
        total = 0.0
        for segment, share in enumerate(options["shares"] if played < rounds else ()):
            values = [if_shown(i, reviews, segment, played) for i in range(len(prices))]
            if policy:
                shown = policy(reviews, segment, played)
                total += share * sum(p * value for p, value in zip(shown, values, strict=True))
            else:
                total += share * max(values)
        return total

    def first_probability(reviews):
        pairs = zip(reviews, qualities, strict=True)
        return prod(quality if rating else 1 - quality for own, quality in pairs for rating in own)

    starts = combinations(combinations((0, 1), repeat=options["attention"]), repeat=len(prices))
    return sum(first_probability(reviews) * to_come(reviews, 0) for reviews in starts) / rounds
