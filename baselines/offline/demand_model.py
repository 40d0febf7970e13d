"""The specialist: it fits the market's form to the logs, and values or plans in what it fitted.

The probability of a sale is a probit in the shown product's ratings and in the offer, with a fixed
effect for each episode. A sale replaces that product's oldest review. Every number comes from the
logs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from baselines.learners import settings
from baselines.offline.method import Method, with_intervals
from conf_gym.core.markov import Discounted

# A weak penalty keeps a term finite where an offer or an episode always or never sold.
PENALTY = 0.01
MOST_ITERATIONS = 50


class Form:
    """The market's states and features, as far as the logs' layout shows them.

    A state is every product's reviews and a segment. An action shows a product, or sets the price
    of the only one. Arrays go by reviews, segment and action.
    """

    def __init__(self, logs: Any) -> None:
        seen, actions = logs.observations, int(logs.action_space.n)
        width, tail = seen.shape[-1], _guess_segments(seen, actions)
        self.products, self.segments = (actions, tail) if tail else (1, 1)
        self.shown = np.arange(actions) % self.products
        self._ratings, self.scale = width - tail, np.unique(seen[..., : width - tail])
        self._digits = (len(self.scale),) * self._ratings
        codes = np.indices(self._digits).reshape(self._ratings, -1).T
        self.codes = codes.reshape(len(codes), self.products, -1)

        shape = len(codes), self.segments, actions
        segment = np.eye(self.segments)[:, :tail]
        self.observations = _side_by_side(shape[:2], self.scale[codes][:, None], segment)
        # A term for each product and segment, or else a line in the evenly spaced prices.
        self.terms = np.eye(actions) if tail else np.vander(np.linspace(0, 1, actions), 2)
        offer = np.kron(np.eye(self.segments), self.terms).reshape(*shape[1:], -1)
        self.features = _side_by_side(shape, self.scale[self.codes[:, None, self.shown]], offer)

        self.after = np.empty((len(codes), self.products, len(self.scale)), int)
        for product, rating in np.ndindex(self.after.shape[1:]):
            renewed = self.codes.copy()
            renewed[:, product] = np.insert(renewed[:, product, :-1], 0, rating, axis=1)
            self.after[:, product, rating] = self._number(renewed.reshape(codes.shape))

    def _number(self, codes: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(np.moveaxis(codes, -1, 0), self._digits)

    def state_of(self, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the number of each observation's reviews, and its segment."""
        codes = np.abs(seen[..., : self._ratings, None] - self.scale).argmin(axis=-1)
        return self._number(codes), seen[..., -self.segments :].argmax(axis=-1)


def _guess_segments(seen: np.ndarray, actions: int) -> int:
    """Guess the kind of market: a storefront's number of segments, or 0 for a pricing market.

    Logs do not say which kind they are of. They are taken for a storefront's if each observation
    could be equally many ratings for each action, followed by a one-hot segment. That is right for
    the suites' tasks, but other logs could mislead it.
    """
    width = seen.shape[-1]
    for segments in range(width % actions or actions, width, actions):
        if (seen[..., -segments:].sum(axis=-1) == 1).all():
            return segments
    return 0


def _side_by_side(shape: tuple[int, ...], *parts: np.ndarray) -> np.ndarray:
    """Broadcast each part's leading axes to `shape`, and join the parts along their last."""
    return np.concatenate([np.broadcast_to(it, (*shape, it.shape[-1])) for it in parts], axis=-1)


class FittedMarket(NamedTuple):
    """The market as it was fitted, with a copy of its states for each episode's effect."""

    prices: np.ndarray  # by action
    sales: np.ndarray  # by effect, reviews, segment and action
    shares: np.ndarray  # of the segments
    start: np.ndarray  # by effect and reviews
    shown: np.ndarray  # by action and product: whether it is that one
    renewals: list[sparse.csr_array]  # for each product: a sale's transitions, less the identity

    def chain(self, policy: np.ndarray, discount: float) -> tuple[Discounted, np.ndarray]:
        """Give the reviews' Markov chain under a policy, and each state's expected reward."""
        sold = np.einsum("ersa,rsa->era", self.sales, policy * self.shares[:, None])
        rates = (sold @ self.shown).reshape(self.start.size, -1).T
        moves: Any = sum(
            sparse.diags_array(a) @ b for a, b in zip(rates, self.renewals, strict=True)
        )
        moves -= sparse.diags_array(moves.diagonal())
        return Discounted(moves.tocsr(), discount), (sold @ self.prices).ravel()

    def value(self, policy: np.ndarray, discount: float) -> float:
        chain, income = self.chain(policy, discount)
        return float((1 - discount) * self.start.ravel() @ chain.values(income))

    def improved(self, policy: np.ndarray, discount: float) -> np.ndarray:
        """One step of policy improvement. The effect is hidden, so gains are averaged over it."""
        chain, income = self.chain(policy, discount)
        values, time = chain.values(income), chain.occupancy(self.start.ravel()) + 1e-300
        changes = np.column_stack([each @ values for each in self.renewals]) @ self.shown.T
        margins = time[:, None] * (self.prices + discount * changes)
        gains = (self.sales * margins.reshape(*self.start.shape, 1, -1)).sum(axis=0)
        return np.eye(len(self.prices))[gains.argmax(axis=-1)]


class Evidence:
    """All that the fit needs of the logs, by episode."""

    def __init__(self, logs: Any, effects: bool) -> None:
        self.form = form = Form(logs)
        reviews, segments = form.state_of(logs.observations)
        episode, actions, rewards = np.indices(logs.actions.shape)[0], logs.actions, logs.rewards
        sold = rewards != 0
        self._prices = form.terms @ np.linalg.lstsq(form.terms[actions[sold]], rewards[sold])[0]
        self._customers = np.eye(form.segments)[segments].sum(axis=1)
        # An episode's first reviews tell of the quality as a buyer's do.
        self._ratings = np.eye(len(form.scale))[form.codes[reviews[:, 0]]].sum(axis=2)
        bought = form.shown[actions[sold]]
        np.add.at(
            self._ratings, (episode[sold], bought, form.codes[reviews[:, 1:][sold], bought, 0]), 1
        )

        tells = np.abs(self._prices[actions]) > 1e-9  # a sale for nothing shows in no reward
        features = form.features[reviews[:, :-1], segments[:, :-1], actions]
        rounds = np.dstack([episode, sold, features])[tells]
        cells, self._counts = np.unique(rounds, axis=0, return_counts=True)
        self._episode, self._signs = cells[:, 0].astype(int), 2 * cells[:, 1] - 1
        self._design, once = sparse.csr_array(cells[:, 2:]), np.ones(len(rewards))
        self._terms, plain = self._probit(once, np.zeros(features.shape[-1]))
        if effects:  # they are kept only if Akaike's criterion prefers them
            without = self._design, self._terms
            own = sparse.eye_array(len(once), format="csr")[self._episode]
            self._design = sparse.hstack([self._design, own], "csr")
            self._terms, fuller = self._probit(once, np.append(self._terms, np.zeros(len(once))))
            if fuller - plain < len(once):
                self._design, self._terms = without

    def _probit(self, times: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, float]:
        """Fit the probit's terms by Newton's method. Returns them, and the log likelihood."""
        design, counts = self._design, self._counts * times[self._episode]
        for _ in range(MOST_ITERATIONS):
            scores = self._signs * (design @ terms)
            log_likelihoods = special.log_ndtr(scores)
            mills = np.exp(-(scores**2) / 2 - log_likelihoods) / np.sqrt(2 * np.pi)
            gradient = design.T @ (counts * mills * self._signs) - PENALTY * terms
            curvature = design.T @ design.multiply((counts * mills * (scores + mills))[:, None])
            step = np.linalg.solve(curvature.toarray() + PENALTY * np.eye(len(terms)), gradient)
            terms = terms + step
            if step @ gradient < 1e-3:
                break
        return terms, float(counts @ log_likelihoods)

    def market(self, times: np.ndarray) -> FittedMarket:
        """Fit the market, with each episode counted so many times."""
        form, terms = self.form, self._probit(times, self._terms)[0]
        common, own = np.split(terms, [form.features.shape[-1]])
        effects, weights = (own[times > 0], times[times > 0]) if len(own) else (np.zeros(1), [1])
        ratings = np.tensordot(times, self._ratings, 1) + 0.5
        ratings /= ratings.sum(axis=1, keepdims=True)
        start = ratings[np.arange(form.products)[:, None], form.codes].prod(axis=(1, 2))
        stay = sparse.eye_array(len(start), format="csr")
        renewals = [
            sum(share * stay[after] for share, after in zip(shares, afters.T, strict=True)) - stay
            for shares, afters in zip(ratings, form.after.swapaxes(0, 1), strict=True)
        ]
        return FittedMarket(
            self._prices,
            special.ndtr(np.add.outer(effects, form.features @ common)),
            times @ self._customers / (times @ self._customers).sum(),
            np.outer(weights, start) / np.sum(weights),
            np.eye(form.products)[form.shown],
            [sparse.kron(sparse.eye_array(len(effects)), each, "csr") for each in renewals],
        )


@dataclass(frozen=True)
class DemandModel(Method):
    """The specialist, as an estimator and as a learner."""

    effects: bool = True  # whether each episode may have a level of demand of its own

    specialist = True
    adjustable = settings.named("effects")

    def estimate(self, logs: Any, candidates: Sequence[Any], discount: float, seed: int) -> Any:
        evidence = Evidence(logs, self.effects)
        seen = evidence.form.observations.astype(np.float32)
        tables = [
            each.distribution(np.concatenate(seen)).reshape(*seen.shape[:2], -1)
            for each in candidates
        ]

        def estimate(times: np.ndarray) -> np.ndarray:
            market = evidence.market(times)
            return np.array([market.value(each, discount) for each in tables])

        return with_intervals(estimate, len(logs.rewards), seed, 100)

    def learn(self, logs: Any, discount: float, seed: int) -> Callable[[np.ndarray], np.ndarray]:
        """Policy iteration. With a hidden effect it need not rise, so the best policy is kept."""
        evidence = Evidence(logs, self.effects)
        market = evidence.market(np.ones(len(logs.rewards)))
        met = [np.full(market.sales.shape[1:], 1 / len(market.prices))]
        while len(met) < MOST_ITERATIONS and not any((met[-1] == each).all() for each in met[:-1]):
            met.append(market.improved(met[-1], discount))
        actions = max(met[1:], key=lambda each: market.value(each, discount)).argmax(axis=-1)
        return lambda seen: actions[evidence.form.state_of(seen)]
