"""Gauges, each of which gives the regret of one live market's actions, round by round.

Where the market has a model whose state can be tracked, the regret is V*(s) − Q*(s, a), from
backward induction. Elsewhere it is the one that simulated scores use as a control variate.
"""

import copy
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium import spaces
from scipy import sparse

from conf_gym.core.compiler import entry, for_arguments, handle_maker
from conf_gym.core.limits import NoExactResult
from conf_gym.core.model import Model
from conf_gym.core.scored import Regret, ScoredMarket, all_actions
from conf_gym.core.tracker import Tracker
from conf_gym.kinds import scored_market

# Backward induction keeps at most this many numbers, which take 256 MiB.
MOST_NUMBERS = 2**25
# It stops once a stage adds the same to every state, to within this share of what it adds.
SETTLED = 1e-11


class Gauge(Protocol):
    """Any policy's revenue is `optimum` less its mean regret, to within the numerical `error`."""

    optimum: float
    error: float

    def start(self, batch: Any, rng: np.random.Generator) -> None:
        """Follow this batch of one market from its present state. `rng` is left as it is."""

    def read(self, action: Any, observation: np.ndarray, left: int) -> tuple[float, float]:
        """The last round's regret and probability of a sale. `left` includes that round."""


@lru_cache(maxsize=2)
def gauge_maker(description: Any, rounds: int) -> Callable[[], Gauge]:
    """Solves a market once for all its gauges. Raises `NoExactResult` if no solver has values."""
    market = scored_market(description)
    regret = market.optimum(rounds).regret
    try:
        tracker = market.tracker()
        model, space = tracker.model, market.action_space
        branches = model.review.shape[0] // (model.source[-1] + 1)
        if isinstance(space, spaces.Discrete) and space.n == branches:
            solved = backward_induction(model, rounds, keep_margins=False)
            return partial(ChoiceGauge, tracker, solved, _action_table(model, space))
        return partial(PriceGauge, tracker, backward_induction(model, rounds, keep_margins=True))
    except NoExactResult:
        if regret is None:
            raise
        return partial(LogGauge, market, regret)


class Induction(NamedTuple):
    """`stages[k]` is for k + 1 rounds left, and the last one also for any more than that."""

    optimum: float
    stages: list[Any]


def backward_induction(model: Model, rounds: int, keep_margins: bool) -> Induction:
    """A stage holds the states' best values and the margins, or else the afterstates' values."""
    later, total, stages, numbers = np.zeros(len(model.first)), 0.0, [], 0
    for left in range(1, rounds + 1):
        margins = model.margins(later)
        best = model.best_values(margins)
        stage = (best, *margins) if keep_margins else (later,)
        stages.append(stage)
        if (numbers := numbers + sum(each.size for each in stage)) > MOST_NUMBERS:
            raise NoExactResult(f"The values of {rounds:,} rounds are too many to keep. Use fewer.")
        values = model.draws @ best
        added = values - later
        # Relative to their mean, the values keep their precision over a long episode.
        later, total = values - values.mean(), total + values.mean()
        if np.ptp(added) <= SETTLED * np.abs(added).max():
            total += (rounds - left) * added.mean()
            break
    return Induction(float(total + model.first @ later) / rounds, stages)


class ModelGauge:
    """What the two gauges that track a model's state have in common."""

    error = 0.0

    def __init__(self, tracker: Tracker, solved: Induction) -> None:
        self._tracker, (self.optimum, self._stages) = tracker, solved

    def start(self, batch: Any, rng: np.random.Generator) -> None:
        self._batch, self._state = batch, self._tracker.state(batch, batch.observe()[0])


class PriceGauge(ModelGauge):
    """For a model in which a branch has many prices. It values only the action that was played."""

    def read(self, action: Any, observation: np.ndarray, left: int) -> tuple[float, float]:
        tracker, state, stages = self._tracker, self._state, self._stages
        best, no_sale, cost = stages[left - 1 if left < len(stages) else -1]
        branch, sale, income = tracker.offer(self._batch, state, action)
        source = tracker.model.source.item(state)
        earned = income + no_sale.item(branch, source) - sale * cost.item(branch, source)
        self._state = tracker.state(self._batch, observation)
        regret = best.item(state) - earned
        return regret if regret > 0 else 0.0, sale


class ActionOutcomes(NamedTuple):
    """What each action does in each state. The last three are a CSR matrix of next afterstates."""

    income: np.ndarray  # [action, state]
    sale: np.ndarray
    row_starts: np.ndarray  # of row `action × states + state`
    afterstates: np.ndarray
    probabilities: np.ndarray


def _action_table(model: Model, space: Any) -> ActionOutcomes:
    incomes, sales, blocks = [], [], []
    for action in all_actions(space):
        choices = model.constant(np.ravel(action))
        incomes.append(choices.income)
        sales.append(choices.sales.sum(axis=1))
        blocks.append(sum(model.steps(choices)))
    steps = sparse.vstack(blocks, "csr")
    return ActionOutcomes(
        np.array(incomes), np.array(sales), steps.indptr, steps.indices, steps.data
    )


class ChoiceGauge(ModelGauge):
    """For a model in which each action is a branch. It values all of them in each round.

    A stage then needs only the afterstates' values, which are far fewer than the margins.
    """

    def __init__(self, tracker: Tracker, solved: Induction, table: ActionOutcomes) -> None:
        super().__init__(tracker, solved)
        self._handle = handle_maker(table)(table)
        self._regret = for_arguments(_regret_of_choice, self._handle, *solved.stages[0], 0, 0)

    def read(self, action: Any, observation: np.ndarray, left: int) -> tuple[float, float]:
        state, stages = self._state, self._stages
        (later,) = stages[left - 1 if left < len(stages) else -1]
        if not isinstance(action, int | np.integer):
            action = np.asarray(action).item()
        self._state = self._tracker.state(self._batch, observation)
        return self._regret(self._handle, later, state, int(action))


@entry
def _regret_of_choice(handle: Any, later: np.ndarray, state: int, chosen: int) -> Any:
    """The regret and the probability of a sale."""
    income, sale, row_starts, afterstates, probabilities = handle[0]
    actions, states = income.shape
    chosen = min(max(chosen, 0), actions - 1)  # as an env that clips its actions does
    best = earned = -np.inf
    for action in range(actions):
        value, row = income[action, state], action * states + state
        for place in range(row_starts[row], row_starts[row + 1]):
            value += probabilities[place] * later[afterstates[place]]
        best = max(best, value)
        if action == chosen:
            earned = value
    return best - earned, sale[chosen, state]


class LogGauge:
    """Logs each round as scoring does, and asks the solver's `Regret`. It is far slower."""

    def __init__(self, market: ScoredMarket, regret: Regret) -> None:
        self.optimum, self.error = regret.optimum, regret.error
        self._market, self._regret_of = market, regret.of
        self._logged = market.new_batch(1, slice(1), regret.extras)

    def start(self, batch: Any, rng: np.random.Generator) -> None:
        # A log may draw stand-ins for unread reviews, which must not use up the env's numbers.
        self._logged.watch(batch, np.random.default_rng(copy.deepcopy(rng).integers(2**63)))
        self._note_state()

    def read(self, action: Any, observation: np.ndarray, left: int) -> tuple[float, float]:
        log = np.concatenate([self._before, *self._logged.after_round()], dtype=np.float64)
        self._note_state()
        outcomes = self._market.outcomes(log)
        return self._regret_of(log, outcomes).item(), outcomes.sale_probability.item()

    def _note_state(self) -> None:
        self._before = np.concatenate(self._logged.before_round(), dtype=np.float64)
