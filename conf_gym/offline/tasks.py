"""`conf_gym.draw_task`: a drawn market, its logs, ten candidate policies, and their true values.

Published scores and users' sweeps rest on these draws. Never change one: add a family.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from scipy import special

from conf_gym import checks, meter
from conf_gym.compat.policies.sampling import StochasticPolicy
from conf_gym.core.limits import NoExactResult
from conf_gym.core.model import Model
from conf_gym.core.scored import DISCOUNTED, ActionDistribution, Averages, ScoredMarket, all_actions
from conf_gym.families import Draws, Options, star_ratings
from conf_gym.kinds import parse_market, scored_market, spec_arguments
from conf_gym.offline.logs import Logs
from conf_gym.scoring.values import discounted_averages, optimal_values

if TYPE_CHECKING:
    from conf_gym.api.evaluation import Evaluation

EPISODES, ROUNDS, CANDIDATES, DISCOUNT = 100, 200, 10, 0.98
PRICES = np.linspace(-0.2, 1, 13)
PRODUCTS = 4
# Of a mean over shifts of taste. A policy's value is smooth in those, but the optimum has corners.
SCORE_NODES, SHIFT_NODES = 48, 600


@dataclass(frozen=True, eq=False)
class OfflineTask:
    """What `draw_task` returns. A method may see the first three attributes. The rest is the truth.

    Every value is an exact discounted revenue a round, from the start of an episode.

    Attributes:
        logs: The logging policy's `Logs`: 100 episodes of 200 rounds, with discrete actions.
        candidates: Ten of `StochasticPolicy`, whose `distribution` gives rows of probabilities.
        discount: 0.98.
        options: The market's, for `gym.make`, `evaluate` or `solve`.
        true_values: That of each candidate.
        logged_value: That of the logging policy.
        optimum: The most that any policy earns. In `insider` it is a bound: the most for an agent
            that is told each episode's shift of tastes.

    Example:
        >>> task = conf_gym.draw_task("stars", seed=1000)
        >>> score = conf_gym.evaluate(task.options, task.candidates[0], discount=task.discount)
        >>> bool(abs(score.revenue - task.true_values[0]) < 1e-9)
        True
    """

    logs: Logs
    candidates: list[StochasticPolicy] = field(repr=False)
    discount: float
    options: dict[str, Any]
    true_values: np.ndarray
    logged_value: float
    optimum: float

    @meter.oracle("evaluate")
    def evaluate(self, policy: Any) -> "Evaluation":
        """Score a policy as the `offline` suite does.

        This is `conf_gym.evaluate` with the task's discount. In `insider` it adds the task's bound,
        and is exact too, where that function would simulate.

        Args:
            policy: Any that `conf_gym.evaluate` takes.

        Returns:
            An `Evaluation`.

        Example:
            >>> task = conf_gym.draw_task("insider", seed=1000)
            >>> score = task.evaluate(task.candidates[0])
            >>> bool(abs(score.revenue - task.true_values[0]) < 1e-6), score.exact
            (True, True)
        """
        from conf_gym.api.evaluation import evaluate
        from conf_gym.compat.player import player_of

        if "vary" not in self.options:
            return evaluate(self.options, policy, discount=self.discount)
        shifts, weights = _shift_nodes(self.options, SCORE_NODES)
        fixed: Options = {**self.options, "vary": None}
        shifted = (parse_market(fixed | {"taste": fixed["taste"] | {"mean": it}}) for it in shifts)
        try:
            score = evaluate(fixed, policy, discount=self.discount, method="exact")
            with player_of(fixed, policy) as player:
                table = player.table(DISCOUNTED, None)
                found = [discounted_averages(scored_market(it), table, DISCOUNT) for it in shifted]
            score = replace(score, **Averages._make((weights @ found).tolist())._asdict())
        except NoExactResult:
            score = evaluate(self.options, policy, discount=self.discount)
        return replace(
            score,
            optimum=self.optimum,
            attainable=False,
            fraction_of_optimum=score.revenue / self.optimum,
            note=f"{score.note} The share is of the bound of an agent that is told the shift.",
        )


class _Table:
    """An entry for each observation. It holds nothing of the market that those were made from."""

    def __init__(self, observations: np.ndarray, entries: np.ndarray) -> None:
        order = np.argsort(_keys(observations))
        self._rows, self._entries = observations[order], entries[order]
        self._keys = _keys(self._rows)

    def __call__(self, observations: Any) -> np.ndarray:
        given = np.asarray(observations)
        if given.ndim > 1 and given.shape[-1:] == self._rows.shape[1:]:
            places = self._keys.searchsorted(_keys(given)).clip(0, len(self._keys) - 1)
            if (self._rows[places] == given).all():
                return self._entries[places]
        raise checks.refusal("observations", given, "a batch of those that the task's env shows")


def _keys(observations: np.ndarray) -> np.ndarray:
    """Every entry is a whole number of quarters."""
    return np.rint(4 * observations).astype(np.int64) @ 5 ** np.arange(observations.shape[-1])


class _Offers(NamedTuple):
    """What the policies are made from. The last three go by state and action."""

    start: np.ndarray  # the law of the first state, whose reviews are independent
    spread: float  # of the tastes
    prices: np.ndarray
    appeal: Any
    estimates: np.ndarray

    def sale(self, shifts: Any = 0.0) -> np.ndarray:
        """The chance of one, with a leading axis if there are several shifts of the tastes."""
        gaps = np.add.outer(shifts, self.estimates + self.appeal - self.prices)
        return special.ndtr(gaps / self.spread)

    def soft(self, sale: np.ndarray, offset: float, cost: float, temperature: float) -> np.ndarray:
        """The policy soft(λ, δ, τ) of the manual."""
        costs = offset * (self.estimates - self.start @ self.estimates) + cost
        return special.softmax(sale * (self.prices - costs) / temperature, axis=-1)


def _estimates(options: Options, ratings: np.ndarray) -> np.ndarray:
    """The customer's, from ratings along the last axis."""
    if "estimator" in options:
        return ratings @ np.array(options["estimator"]["weights"])
    good, bad = options["prior"]
    return (good + ratings.sum(axis=-1, dtype=float)) / (good + bad + options["attention"])


def _price_offers(options: Options, seen: np.ndarray) -> tuple[Any, ...]:
    return PRICES, 0.0, _estimates(options, seen[:, None])


def _product_offers(options: Options, seen: np.ndarray) -> tuple[Any, ...]:
    ratings, segment = np.split(seen, [-len(options["shares"])], axis=1)
    estimates = _estimates(options, ratings.reshape(len(seen), PRODUCTS, -1))
    return np.array(options["prices"]), segment @ np.transpose(options["appeal"]), estimates


def _pricing(draw: Draws) -> Options:
    return {
        "price_range": [PRICES[0].item(), PRICES[-1].item()],
        "price_levels": len(PRICES),
        "taste": {"kind": "normal", "mean": 0.0, "std": draw.log_uniform(0.08, 0.25)},
        "quality": draw.uniform(0.35, 0.75),
        "prior": [draw.log_uniform(0.03, 0.3), draw.log_uniform(0.03, 0.3)],
        "attention": draw.integer(1, 3),
    }


def _stars(draw: Draws) -> Options:
    return {k: v for k, v in _pricing(draw).items() if k != "prior"} | star_ratings(draw, 3)


def _insider(draw: Draws) -> Options:
    options, most = _pricing(draw), draw.uniform(0.2, 0.4)
    return options | {"vary": {"taste_shift": [-most, most]}}


def _storefront(draw: Draws) -> Options:
    prices, keen = [draw.uniform(0.8, 1.2) for _ in range(PRODUCTS)], draw.uniform(0.15, 0.35)
    levels = 0.1, draw.uniform(-0.6, -0.4), draw.uniform(-0.85, -0.7)
    return {
        "prices": prices,
        "qualities": [draw.uniform(0.6, 0.85) for _ in prices],
        "shares": [keen, (1 - keen) / 2, (1 - keen) / 2],
        "appeal": [[p + level + draw.uniform(-0.05, 0.05) for level in levels] for p in prices],
        "taste": {"kind": "normal", "mean": 0.0, "std": draw.log_uniform(0.05, 0.15)},
        "attention": 3,
        "prior": [0.1, 0.1],
    }


def _price_candidate(draw: Draws) -> tuple[float, float, float]:
    return draw.uniform(0, 1.5), draw.uniform(-0.15, 0.15), draw.log_uniform(0.005, 0.05)


def _product_candidate(draw: Draws) -> tuple[float, float, float]:
    return draw.uniform(-0.5, 2.5), 0, draw.log_uniform(0.01, 0.2)


def _near(levels: np.ndarray, own: float, neighbour: float) -> np.ndarray:
    """The chances of these levels and of each neighbour. At an end, that is the end again."""
    below, at, above = (
        np.eye(len(PRICES))[(levels + by).clip(0, len(PRICES) - 1)] for by in (-1, 0, 1)
    )
    return own * at + neighbour * (below + above)


def _ab_test(offers: _Offers, sale: np.ndarray) -> np.ndarray:
    best = (PRICES / (offers.start @ (1 / sale))).argmax(axis=-1)  # in the long run
    return _near(best[:, None].repeat(sale.shape[1], axis=1), 0.3, 0.3) + 0.1 / len(PRICES)


def _habit(offers: _Offers, sale: np.ndarray) -> np.ndarray:
    return _near((sale * PRICES).argmax(axis=-1), 0.6, 0.2)


def _mostly_soft(share: float, *settings: float) -> Callable[[_Offers, np.ndarray], np.ndarray]:
    return lambda offers, sale: share * offers.soft(sale, *settings) + (1 - share) / sale.shape[-1]


class _Family(NamedTuple):
    market: Callable[[Draws], Options]
    logger: Callable[[_Offers, np.ndarray], np.ndarray]  # by shift, state and action
    logs_propensities: bool
    offers: Callable[[Options, np.ndarray], tuple[Any, ...]] = _price_offers
    candidate: Callable[[Draws], tuple[float, float, float]] = _price_candidate


FAMILIES = {
    "abtest": _Family(_pricing, _ab_test, True),
    "habit": _Family(_pricing, _habit, False),
    "stars": _Family(_stars, _mostly_soft(0.9, 0, 0, 0.03), True),
    "insider": _Family(_insider, _mostly_soft(0.95, 0.5, 0, 0.02), False),
    "storefront": _Family(
        _storefront, _mostly_soft(0.9, 0, 0, 0.05), True, _product_offers, _product_candidate
    ),
}


@meter.oracle("draw_task")
def draw_task(family: str, seed: int) -> OfflineTask:
    """Draw a task of the `ope` and `offline` suites.

    A benchmark run that calls this function is flagged as an oracle.

    Args:
        family: One of "abtest", "habit", "stars", "insider" and "storefront".
        seed: An integer, 0 or more. The same family and seed give the same task in every release.
            The suites report seeds 0 to 9, so tune on 1,000 and up.

    Returns:
        An `OfflineTask`.

    Raises:
        ValueError: If the family or the seed is not allowed.

    Example:
        >>> task = conf_gym.draw_task("habit", seed=1000)
        >>> task.logs
        <Logs of 100 episodes of 200 rounds, without propensities>
        >>> bool(task.true_values.max() < task.optimum)
        True
    """
    kind = FAMILIES[checks.word("family", family, list(FAMILIES))]
    draw = Draws(f"offline {family}", checks.seed("seed", seed))
    options = kind.market(draw)
    market = scored_market(parse_market(options | {"vary": None} if "vary" in options else options))
    model = market.model()
    seen, start = model.observations, model.first @ model.draws
    offers = _Offers(start, options["taste"]["std"], *kind.offers(options, seen))
    shifts, weights = _shift_nodes(options, SHIFT_NODES)
    sales = offers.sale(shifts)
    mean_sale = np.tensordot(weights, sales, 1)
    candidates = [offers.soft(mean_sale, *kind.candidate(draw)) for _ in range(CANDIDATES)]
    policies = [*candidates, kind.logger(offers, sales)]

    if "vary" in options:
        *values, logged, optimum = _shifted_values(model, sales, policies) @ weights
    else:
        *values, logged = (
            _value(market, _Table(seen, it.reshape(sales.shape[1:]))) for it in policies
        )
        optimum = optimal_values(model, DISCOUNT).revenue
    return OfflineTask(
        _logs(kind, options, offers, _Table(seen, np.arange(len(seen))), draw),
        [StochasticPolicy(_Table(seen, it), draw.integer(0, 2**31)) for it in candidates],
        DISCOUNT,
        options,
        np.array(values),
        float(logged),
        float(optimum),
    )


def _shift_nodes(options: Options, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Shifts of the tastes, and their weights in a mean over a task's episodes."""
    if "vary" not in options:
        return np.zeros(1), np.ones(1)
    nodes, weights = special.roots_legendre(count)
    return options["vary"]["taste_shift"][1] * nodes, weights / 2


def _value(market: ScoredMarket, policy: _Table) -> float:
    action_set, rows = (
        all_actions(market.action_space).reshape(-1, 1),
        market.list_observations().rows,
    )
    table = market.random_table(
        lambda numbers: ActionDistribution(action_set, policy(rows[numbers]))
    )
    return discounted_averages(market, table, DISCOUNT).revenue


def _shifted_values(model: Model, sales: np.ndarray, policies: list[np.ndarray]) -> np.ndarray:
    """By policy and shift, and last the optimum. The states are few, so all shifts go at once."""
    stay, start = np.eye(len(model.source)), model.first @ model.draws
    change = (model.review @ model.draws).toarray()[model.source] - stay

    def values(probabilities: np.ndarray) -> np.ndarray:
        sold = probabilities * sales
        moves = stay + sold.sum(axis=-1, keepdims=True) * change
        return np.linalg.solve(stay - DISCOUNT * moves, sold @ PRICES[:, None])[..., 0]

    best = np.zeros(sales.shape[:2])
    before = best - 1
    while np.max(best - before) > 1e-11:  # policy iteration
        gains = sales * (PRICES + DISCOUNT * (best @ change.T)[..., None])
        before, best = best, values(np.eye(len(PRICES))[gains.argmax(axis=-1)])
    return (1 - DISCOUNT) * np.array([*map(values, policies), best]) @ start


def _logs(kind: _Family, options: Options, offers: _Offers, state_of: _Table, draw: Draws) -> Logs:
    spec = EnvSpec("conf_gym/Logged-v0", **spec_arguments(options, ROUNDS))
    envs: Any = gym.make_vec(spec, EPISODES)
    seen, rounds = [envs.reset(seed=draw.integer(0, 2**62))[0]], []
    shifts = envs.truth()["taste_shift"] if "vary" in options else np.zeros(1)
    logger = kind.logger(offers, offers.sale(shifts))
    episodes = np.arange(EPISODES)
    for luck in draw.shares(ROUNDS, EPISODES):
        probabilities = logger[episodes % len(logger), state_of(seen[-1])]
        reached = probabilities.cumsum(axis=1)
        actions = (luck[:, None] * reached[:, -1:] >= reached[:, :-1]).sum(axis=1)
        observations, rewards, *_ = envs.step(actions)
        seen.append(observations)
        rounds.append((actions, rewards, probabilities[episodes, actions]))
    actions, rewards, probabilities = (np.stack(each, axis=1) for each in zip(*rounds, strict=True))
    return Logs(
        np.stack(seen, axis=1),
        actions,
        rewards,
        probabilities if kind.logs_propensities else None,
        envs.single_observation_space,
        envs.single_action_space,
        env_spec=spec.to_json(),
    )
