"""A game's rules once more, state by state in plain Python, from its options alone.

A state is each seller's ratings, newest first, and then the last rounds' levels, newest first.
"""

import math
from itertools import product

import numpy as np


def random_options(seed):
    """A small game with price levels, of any kind."""
    rng = np.random.default_rng(seed)
    sellers, attention, memory = [(2, 1, 1), (3, 1, 0), (2, 0, 2), (2, 2, 0), (3, 0, 1), (1, 2, 1)][
        seed % 6
    ]
    return {
        "sellers": [
            {"quality": rng.uniform(0.2, 0.9), "appeal": rng.uniform(0, 0.5), "cost": 0.1 * seller}
            for seller in range(sellers)
        ],
        "noise": rng.uniform(0.1, 0.3),
        "attention": attention,
        "prior": rng.uniform(0.1, 1, 2).tolist(),
        "ordering": "random" if seed // 6 % 2 else "newest",
        "price_range": [0.0, 1.0],
        "price_levels": 3,
        "memory": memory,
        "discount": rng.uniform(0.5, 0.95),
    }


class BruteForce:
    def __init__(self, options):
        vars(self).update(options)
        self.count = len(self.sellers)
        self.prices = np.linspace(*self.price_range, self.price_levels)
        self.profiles = list(product(range(self.price_levels), repeat=self.count))
        self.all_reviews = list(product(product((0, 1), repeat=self.attention), repeat=self.count))
        histories = list(product(self.profiles, repeat=self.memory))
        self.states = list(product(self.all_reviews, histories))
        self.number = {state: place for place, state in enumerate(self.states)}
        self.first = np.array([self.independent(each) / len(histories) for each, _ in self.states])

        shape = len(self.states), *[self.price_levels] * self.count
        self.moves = np.zeros((*shape, len(self.states)))
        self.profits = np.zeros((*shape, self.count))
        self.surplus = np.zeros(shape)
        for state, levels in product(self.states, self.profiles):
            self.fill(state, levels)

    def independent(self, reviews):
        return math.prod(
            seller["quality"] if rating else 1 - seller["quality"]
            for seller, ratings in zip(self.sellers, reviews, strict=True)
            for rating in ratings
        )

    def estimate(self, ratings):
        return (self.prior[0] + sum(ratings)) / (sum(self.prior) + len(ratings)) if ratings else 0

    def fill(self, state, levels):
        (reviews, history), where = state, (self.number[state], *levels)
        odds = [
            math.exp((seller["appeal"] + self.estimate(ratings) - self.prices[level]) / self.noise)
            for seller, ratings, level in zip(self.sellers, reviews, levels, strict=True)
        ]
        total, later = 1 + sum(odds), {reviews: 1 / (1 + sum(odds))}
        self.surplus[where] = self.noise * math.log(total)
        for place, seller in enumerate(self.sellers):
            share = odds[place] / total
            self.profits[*where, place] = share * (self.prices[levels[place]] - seller["cost"])
            if self.attention:
                self.surplus[where] += share * (seller["quality"] - self.estimate(reviews[place]))
            for rating, probability in (1, seller["quality"]), (0, 1 - seller["quality"]):
                own = (rating, *reviews[place])[: self.attention]
                pushed = (*reviews[:place], own, *reviews[place + 1 :])
                later[pushed] = later.get(pushed, 0) + share * probability
        if self.ordering == "random":
            later = {each: self.independent(each) for each in self.all_reviews}
        for each, probability in later.items():
            self.moves[*where, self.number[each, (levels, *history)[: self.memory]]] += probability

    def observations(self, seller):
        order = [(seller + step) % self.count for step in range(self.count)]
        rows = [
            [rating for each in order for rating in reviews[each]]
            + [2 * past[each] / (self.price_levels - 1) - 1 for past in history for each in order]
            for reviews, history in self.states
        ]
        return np.array([row or [0] for row in rows], np.float32)

    def averaged(self, array, distributions, keep=None):
        """Over every seller's levels but those of `keep`."""
        for seller in reversed(range(self.count)):
            if seller != keep:
                by_level = np.moveaxis(array, 1 + seller, 1)
                array = np.einsum("sk,sk...->s...", distributions[seller], by_level)
        return array

    def scores(self, functions, start=None):
        """`functions` give each seller's probabilities for a batch of its observations."""
        start, discount = self.first if start is None else start, self.discount
        played = [function(self.observations(seller)) for seller, function in enumerate(functions)]
        chain, incomes = self.averaged(self.moves, played), self.averaged(self.profits, played)
        inverse = np.linalg.inv(np.eye(len(chain)) - discount * chain)
        values, occupancy = inverse @ incomes, (1 - discount) * start @ inverse
        lazy = (np.eye(len(chain)) + chain) / 2
        for _ in range(30):
            lazy = lazy @ lazy
            lazy /= lazy.sum(axis=1, keepdims=True)
        found = {
            "profits": occupancy @ incomes,
            "long_run_profits": start @ lazy @ incomes,
            "customer_surplus": occupancy @ self.averaged(self.surplus, played),
            "best_profits": [],
            "one_round_gains": [],
        }
        for seller in range(self.count):
            moves = self.averaged(self.moves, played, keep=seller)
            rewards = self.averaged(self.profits[..., seller], played, keep=seller)
            best = own = values[:, seller]
            gains = (rewards + discount * moves @ own).max(axis=1) - own
            for _ in range(600):
                best = (rewards + discount * moves @ best).max(axis=1)
            found["best_profits"].append((1 - discount) * start @ best)
            found["one_round_gains"].append(occupancy @ gains)
        return found


def random_functions(options, seed, are_random):
    """A policy for each seller, as a function from observations to the levels' probabilities."""
    rng, sellers = np.random.default_rng(seed), len(options["sellers"])
    size = max(sellers * (options["attention"] + options["memory"]), 1)

    def function(is_random):
        weights, offsets = rng.normal(size=(size, 3)), rng.normal(size=3)

        def probabilities(observations):
            logits = observations.astype(float) @ weights + offsets
            odds = np.exp(logits) if is_random else logits == logits.max(axis=1, keepdims=True)
            return odds / odds.sum(axis=1, keepdims=True)

        return probabilities

    return [function(is_random) for is_random in are_random[:sellers]]
