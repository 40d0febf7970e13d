"""Independent Q-learners, after Calvano, Calzolari, Denicolò and Pastorello.

See *Artificial Intelligence, Algorithmic Pricing, and Collusion*, American Economic Review 110(10),
2020. Each seller keeps a table of action values, and explores ε-greedily with a falling ε.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from baselines.learners import settings
from baselines.learners.games.agents import SellerAgents
from baselines.learners.games.training import (
    CHECKPOINTS,
    STEPS,
    GameLearner,
    GameTraining,
    GameView,
)
from baselines.learners.training import Checkpoints
from conf_gym import checks
from conf_gym.core.compiler import entry, inlined
from conf_gym.rivals.round import play_round, write_observations

ROUNDS_AT_ONCE = 10_000  # whose random numbers are drawn together
FIRST_CHECKPOINT = 1 / 100


@dataclass(frozen=True)
class Recipe:
    """The defaults are those of Calvano et al."""

    steps: int = STEPS
    learning_rate: float = 0.15
    gamma: float = 0.95
    decay: float = 4e-6  # in round t, a seller explores with probability exp(-decay t)
    prices: int = 15  # evenly spaced over the range, unless the game has levels of its own

    def fitted(self, view: GameView, budget: int) -> Self:
        """Exploration falls as far within any budget as it does within the default one."""
        decay = self.decay * (self.steps / budget)
        return replace(self, steps=budget, decay=decay, prices=view.price_levels or self.prices)


class QTables(NamedTuple):
    """All the sellers' tables, and the numbers by which they learn."""

    values: np.ndarray  # [seller, state, level]
    greedy: np.ndarray  # [seller, state]: the lowest of the levels with the highest value
    learning_rate: float
    gamma: float
    decay: float

    @classmethod
    def starting_at(cls, values: np.ndarray, recipe: Recipe) -> "QTables":
        rates = float(recipe.learning_rate), float(recipe.gamma), float(recipe.decay)
        return cls(values, values.argmax(axis=2), *rates)


@inlined
def choose(tables: QTables, seller: int, state: int, epsilon: float, uniform: float) -> int:
    """The seller's next level. One uniform number says both whether it explores, and where."""
    if uniform < epsilon:
        return int(uniform / epsilon * tables.values.shape[2])
    return tables.greedy[seller, state]


@inlined
def update(tables: QTables, seller: int, state: int, level: int, reward: float, after: int) -> bool:
    """Learn from a round that led to the state `after`. Says whether the greedy level changed."""
    values, greedy = tables.values, tables.greedy
    target = reward + tables.gamma * values[seller, after, greedy[seller, after]]
    before = greedy[seller, state]
    highest = values[seller, state, before]
    value = values[seller, state, level]
    value += tables.learning_rate * (target - value)
    values[seller, state, level] = value
    if level != before:
        if value > highest or (value == highest and level < before):
            greedy[seller, state] = level
    elif value < highest:  # only now must the whole row be searched
        best, highest = 0, values[seller, state, 0]
        for other in range(1, values.shape[2]):
            if values[seller, state, other] > highest:
                best, highest = other, values[seller, state, other]
        greedy[seller, state] = best
    return greedy[seller, state] != before


class Workspace(NamedTuple):
    """What the compiled loop needs to turn observations into states, and levels into actions."""

    lows: np.ndarray  # as in a `TableAgent`
    bases: np.ndarray
    actions: np.ndarray  # by level
    observations: np.ndarray  # room for a round's, by seller
    states: np.ndarray
    levels: np.ndarray


@inlined
def _state_of(work: Workspace, seller: int) -> int:
    state = 0
    for place in range(len(work.bases)):
        low, base = work.lows[place], work.bases[place]
        share = (work.observations[seller, 0, place] - low) / (1 - low)
        state = state * base + int(share * (base - 1) + 0.5)
    return state


@entry
def _learn(
    handle: Any,
    choices: np.ndarray,
    noise: np.ndarray,
    tables: QTables,
    work: Workspace,
    uniforms: np.ndarray,
    first_round: int,
) -> int:
    """Play and learn for a round for each row of `uniforms`, which has a number for each seller."""
    games, (rounds, sellers) = handle[0], uniforms.shape
    write_observations(games, work.observations)
    for seller in range(sellers):
        work.states[seller] = _state_of(work, seller)
    for turn in range(rounds):
        epsilon = math.exp(-tables.decay * (first_round + turn))
        for seller in range(sellers):
            level = choose(tables, seller, work.states[seller], epsilon, uniforms[turn, seller])
            work.levels[seller], games.actions[seller, 0] = level, work.actions[level]
        play_round(games, choices[turn], noise[turn])
        write_observations(games, work.observations)
        for seller in range(sellers):
            reward, after = games.state.rewards[seller, 0], _state_of(work, seller)
            update(tables, seller, work.states[seller], work.levels[seller], reward, after)
            work.states[seller] = after
    return rounds


class QLearning(GameLearner):
    """Plays one game with no reset. Its values start at 0, since it is told no true profit."""

    title = "Q-learning"
    adjustable = settings.named("gamma") | {
        "learning_rate": checks.probability,
        "decay": checks.positive,
    }

    def recipe(self, view: GameView) -> Recipe:
        # Realised rewards are noisy, and a lower rate averages over more of them.
        return Recipe(gamma=view.discount, learning_rate=0.15 if view.pays_expected else 0.02)

    def fit(self, training: GameTraining, recipe: Recipe) -> SellerAgents:
        view, rng = training.view, np.random.default_rng(training.seed)
        tables = QTables.starting_at(np.zeros((view.sellers, view.states, recipe.prices)), recipe)
        actions: np.ndarray = np.arange(recipe.prices)
        if not view.price_levels:
            actions = np.linspace(-1, 1, recipe.prices, dtype=np.float32)[:, None]
        work = Workspace(
            lows=view.observation_space.low,
            bases=view.bases,
            actions=actions.ravel().astype(float),
            observations=np.zeros((view.sellers, 1, len(view.bases)), np.float32),
            states=np.zeros(view.sellers, np.int64),
            levels=np.zeros(view.sellers, np.int64),
        )

        def agents_now() -> SellerAgents:
            return view.table_agents(actions[tables.greedy])

        play = training.make_compiled_game(seed=int(rng.integers(2**63)))
        checkpoints = Checkpoints(recipe.steps, FIRST_CHECKPOINT, CHECKPOINTS)
        while training.steps < recipe.steps:
            rounds = min(ROUNDS_AT_ONCE, recipe.steps - training.steps)
            play(_learn, rounds, tables, work, rng.random((rounds, view.sellers)), training.steps)
            if not training.goes_on():
                break
            checkpoints.offer(training.steps, agents_now)
        return checkpoints.finish(training.steps, agents_now)
