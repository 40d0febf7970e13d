"""`conf_gym.draw_task`: a drawn market, its logs, ten candidate policies, and their true values.

Published scores and users' sweeps rest on these draws. Never change one: add a version.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from scipy import special

from conf_gym import checks, meter
from conf_gym.api.evaluation import Evaluation, evaluate
from conf_gym.compat.player import player_of
from conf_gym.compat.policies.sampling import StochasticPolicy
from conf_gym.core.limits import NoExactResult
from conf_gym.core.model import Model
from conf_gym.core.scored import DISCOUNTED, ActionDistribution, Averages, ScoredMarket, all_actions
from conf_gym.families import Draws, Options
from conf_gym.kinds import parse_market, scored_market, spec_arguments
from conf_gym.offline.logs import Logs
from conf_gym.offline.task_families import FAMILIES, PRICES, with_tastes
from conf_gym.offline.task_logs import ROUNDS, Lookup, play_episodes, sample_episodes
from conf_gym.scoring.values import discounted_averages, optimal_values

EPISODES, MOST_EPISODES = 100, 100_000
CANDIDATES, DISCOUNT = 10, 0.98
# Quadrature nodes for a mean over shifts of taste. A policy's value is smooth in the shift, but the
# optimum has corners.
SCORE_NODES, SHIFT_NODES = 48, 600


@dataclass(frozen=True, eq=False)
class OfflineTask:
    """What `draw_task` returns. A method may see the first three attributes. The rest is the truth.

    Every value is an exact discounted revenue a round, from the start of an episode.

    Attributes:
        logs: The logging policy's `Logs`: episodes of 200 rounds, with discrete actions. Their
            `env_spec` would give the market away, so version 2 has none, and the suites remove it.
        candidates: Ten of `StochasticPolicy`, whose `distribution` gives rows of probabilities.
        discount: 0.98.
        options: The market's options, for `gym.make`, `evaluate` or `solve`.
        true_values: The value of each candidate.
        logged_value: The value of the logging policy.
        optimum: The most that any policy earns. In `insider` it is a bound: the most for an agent
            that is told each episode's shift of tastes.

    Example:
        >>> task = conf_gym.draw_task("stars", seed=1000, version=2)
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
    def evaluate(self, policy: Any) -> Evaluation:
        """Score a policy as the `offline` suite does.

        This is `conf_gym.evaluate` with the task's discount. In `insider` it adds the task's bound,
        and is exact too, where that function would simulate.

        Args:
            policy: Any policy that `conf_gym.evaluate` takes.

        Returns:
            An `Evaluation`.

        Example:
            >>> task = conf_gym.draw_task("insider", seed=1000)
            >>> score = task.evaluate(task.candidates[0])
            >>> bool(abs(score.revenue - task.true_values[0]) < 1e-6), score.exact
            (True, True)
        """
        if "vary" not in self.options:
            return evaluate(self.options, policy, discount=self.discount)
        shifts, weights = _shift_nodes(self.options, SCORE_NODES)
        fixed = _without_vary(self.options)
        shifted = (parse_market(with_tastes(fixed, shift)) for shift in shifts)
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


@meter.oracle("draw_task")
def draw_task(family: str, seed: int, version: int = 1, episodes: int = EPISODES) -> OfflineTask:
    """Draw a task of the `ope-v2`, `ope` or `offline` suite.

    A benchmark run that calls this function is flagged as an oracle.

    Args:
        family: One of "abtest", "habit", "stars", "insider" and "storefront".
        seed: An integer, 0 or more. The same arguments give the same task in every release.
            The suites report seeds 0 to 9, so tune on 1,000 and up.
        version: 2 for `ope-v2`, or 1 for `ope` and `offline`. Version 1's candidates are made from
            the true market and give it away, so use version 2 to judge an estimator.
        episodes: How many the logs have, up to 100,000. The market and the candidates are the same
            for any number. In version 2, longer logs begin with the shorter ones.

    Returns:
        An `OfflineTask`.

    Raises:
        ValueError: If an argument is not allowed.

    Example:
        >>> task = conf_gym.draw_task("habit", seed=1000, version=2, episodes=30)
        >>> task.logs
        <Logs of 30 episodes of 200 rounds, without propensities>
        >>> bool(task.true_values.max() < task.optimum)
        True
    """
    kind, draw_market, logger, logs_propensities = FAMILIES[
        checks.word("family", family, list(FAMILIES))
    ]
    version = checks.integer("version", version, 1, 2)
    episodes = checks.integer("episodes", episodes, 1, MOST_EPISODES)
    stream = f"offline {family}" if version == 1 else f"offline-v2 {family}"
    draw = Draws(stream, checks.seed("seed", seed))

    options = belief = draw_market(draw)
    if version == 2:
        options = kind.version_2_market(draw, options)
        belief = kind.belief(draw, options)
    market = scored_market(parse_market(_without_vary(options)))
    model = market.model()
    seen, start = model.observations, model.first @ model.draws
    offers, believed = kind.offers(options, seen, start), kind.offers(belief, seen, start)
    shifts, weights = _shift_nodes(options, SHIFT_NODES)
    sales = offers.sale_probabilities(shifts)

    def logging_policy(shifts: np.ndarray) -> np.ndarray:
        return logger(believed, believed.sale_probabilities(shifts))

    if version == 1:
        mean_sales = np.tensordot(weights, sales, 1)
        tables = [offers.soft(mean_sales, *kind.soft_settings(draw)) for _ in range(CANDIDATES)]
    else:
        tables = [kind.blind_candidate(draw, seen) for _ in range(CANDIDATES)]
    # These are drawn whether or not the logs use them, since the candidates' seeds come next.
    logs_seed, uniforms = draw.integer(0, 2**62), draw.shares(ROUNDS, EPISODES)
    candidates = [StochasticPolicy(Lookup(seen, it), draw.integer(0, 2**31)) for it in tables]

    spec = EnvSpec("conf_gym/Logged-v0", **spec_arguments(options, ROUNDS))
    if version == 1 and episodes == EPISODES:  # as they were published
        played = play_episodes(spec, model, logging_policy, logs_seed, uniforms)
    else:
        played = sample_episodes(
            model,
            logging_policy,
            offers.sale_probabilities,
            _most_shift(options),
            logs_seed,
            episodes,
        )
    logs = Logs(
        *(played if logs_propensities else played._replace(propensities=None)),
        market.observation_space,
        market.action_space,
        env_spec=spec.to_json() if version == 1 else None,
    )

    policies = [*tables, logging_policy(shifts)]
    if "vary" in options:
        *values, logged, optimum = _shifted_values(model, sales, policies) @ weights
    else:
        *values, logged = (
            _value(market, Lookup(seen, it.reshape(sales.shape[1:]))) for it in policies
        )
        optimum = optimal_values(model, DISCOUNT).revenue
    return OfflineTask(
        logs, candidates, DISCOUNT, options, np.array(values), float(logged), float(optimum)
    )


def _without_vary(options: Options) -> Options:
    return {name: value for name, value in options.items() if name != "vary"}


def _most_shift(options: Options) -> float:
    """How far an episode's tastes can be shifted, up or down."""
    return options["vary"]["taste_shift"][1] if "vary" in options else 0.0


def _shift_nodes(options: Options, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes for the shift of the tastes, and their weights in a mean over it."""
    if "vary" not in options:
        return np.zeros(1), np.ones(1)
    nodes, weights = special.roots_legendre(count)
    return _most_shift(options) * nodes, weights / 2


def _value(market: ScoredMarket, policy: Lookup) -> float:
    action_set = all_actions(market.action_space).reshape(-1, 1)
    rows = market.list_observations().rows
    table = market.random_table(
        lambda numbers: ActionDistribution(action_set, policy(rows[numbers]))
    )
    return discounted_averages(market, table, DISCOUNT).revenue


def _shifted_values(model: Model, sales: np.ndarray, policies: list[np.ndarray]) -> np.ndarray:
    """Each policy's value at each shift, and in a last row the optimum's.

    A pricing market has few states, so all the shifts are solved at once.
    """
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
