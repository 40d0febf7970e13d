"""Planning on the counted steps: value the states as they were played, then improve on that.

Every step is kept, so that it can be counted again when a state is split.
"""

from typing import NamedTuple

import numpy as np

from baselines.learners.tabular.agent import LEVELS, MEAN_RATING, Features, Split, StateTree
from baselines.learners.tabular.posterior import (
    Cells,
    Posterior,
    Shape,
    cells_of,
    condition,
    draw_from,
    prior_for,
)
from baselines.learners.tabular.recipe import Recipe

SHORTEST_HORIZON = 2
SMALLEST_GAP = 3  # in levels, between the mean ratings of states that are parted with no test
ROUNDING = 1e-12  # residuals with a smaller variance than this are taken for none


class Steps(NamedTuple):
    """An entry for each step. Features have a row for each feature."""

    features: np.ndarray
    states: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    next_features: np.ndarray
    next_states: np.ndarray


class Experience:
    def __init__(self, capacity: int, features: int) -> None:
        self.size = 0
        self._all = Steps(
            features=np.zeros((features, capacity), np.uint8),
            states=np.zeros(capacity, np.intp),
            actions=np.zeros(capacity, np.intp),
            rewards=np.zeros(capacity),
            next_features=np.zeros((features, capacity), np.uint8),
            next_states=np.zeros(capacity, np.intp),
        )

    @property
    def steps(self) -> Steps:
        return Steps(*(column[..., : self.size] for column in self._all))

    def add(self, steps: Steps) -> None:
        start, self.size = self.size, self.size + len(steps.states)
        for column, entries in zip(self._all, steps, strict=True):
            column[..., start : self.size] = entries

    def centres(self) -> np.ndarray:
        """The mean features of each state, on a scale of 0 to 1."""
        steps = self.steps
        sums = np.array([np.bincount(steps.states, levels) for levels in steps.features])
        return (sums / np.bincount(steps.states) / (LEVELS - 1)).T

    def relabel(self, split: Split, new_state: int) -> None:
        """Move the steps that the split takes from its state to the new one."""
        steps = self.steps
        for states, features in (
            (steps.states, steps.features),
            (steps.next_states, steps.next_features),
        ):
            states[(states == split.state) & (features[split.feature] > split.level)] = new_state


class Planner:
    """Holds the experience, the states, and what is believed of each action's advantage."""

    def __init__(
        self, features: Features, grid: tuple[int, int], recipe: Recipe, rng: np.random.Generator
    ) -> None:
        self._features, self._grid, self._recipe, self._rng = features, grid, recipe, rng
        self.experience = Experience(recipe.steps, features.count)
        self.states = StateTree(features.count)
        self._centres, self._values = np.zeros((1, features.count)), np.zeros(1)
        errors = draw_from(
            prior_for(self._centres, self._shape, recipe), self._shape, recipe.draws, rng
        )
        self._posterior = Posterior(np.zeros(self._shape), errors)

    def split_states(self) -> None:
        """Split those that the steps tell apart. Call `plan` before asking for a policy again."""
        recipe, steps = self._recipe, self.experience.steps
        # Every state and window may need a cell.
        room = min(recipe.most_states, recipe.most_cells // self._grid[0]) - self.states.count
        if room <= 0:
            return
        cells, unit = self._cells(), _unit(steps)
        rewards = cells.residuals(steps.rewards) / unit
        targets = cells.residuals(self._targets(steps)) / unit
        splits = best_splits(steps, rewards, targets, self._features.shown, recipe)[:room]
        for new_state, split in enumerate(splits, self.states.count):
            self.experience.relabel(split, new_state)
        parents = [*range(self.states.count), *(split.state for split in splits)]
        means, errors = self._posterior
        self._posterior = Posterior(means[parents], errors[:, parents])
        self.states = self.states.after(splits)
        self._centres = self.experience.centres()

    def plan(self) -> None:
        """Value the states under the actions played so far, then estimate all advantages anew."""
        recipe, steps, cells = self._recipe, self.experience.steps, self._cells()
        self._values = state_values(steps, self._discount)
        advantages = (self._targets(steps) - self._values[steps.states]) / _unit(steps)
        self._posterior = condition(
            prior_for(self._centres, self._shape, recipe),
            self._shape,
            cells,
            cells.means(advantages),
            _noise(cells, advantages),
            recipe.draws,
            self._rng,
        )

    def exploring_policies(self) -> np.ndarray:
        """For each draw, the best action in each state. Draws narrow as the steps run out."""
        recipe, (means, errors) = self._recipe, self._posterior
        scale = recipe.exploration * (recipe.steps - self.experience.size) ** recipe.taper
        return (means + scale * errors).reshape(recipe.draws, len(means), -1).argmax(axis=2)

    def greedy_policy(self) -> np.ndarray:
        """The action in each state with the best estimated advantage. Self-loops rank last."""
        means, odds = self._posterior.means, self._recipe.self_loop_odds
        if odds:
            loops = self_loops(self.experience.steps, self._shape, odds)
            means = means - (np.ptp(means) + 1) * loops
        return means.reshape(self.states.count, -1).argmax(axis=1)

    @property
    def _shape(self) -> Shape:
        return self.states.count, *self._grid

    @property
    def _discount(self) -> float:
        """Values over a long horizon are noisy, so the horizon grows with the steps."""
        horizon = self._recipe.horizon * self.experience.size**self._recipe.horizon_growth
        return 1 - 1 / max(horizon, SHORTEST_HORIZON)

    def _targets(self, steps: Steps) -> np.ndarray:
        return steps.rewards + self._discount * self._values[steps.next_states]

    def _cells(self) -> Cells:
        steps, recipe = self.experience.steps, self._recipe
        return cells_of(
            steps.states, steps.actions, self._shape, recipe.cell_tries, recipe.most_cells
        )


def state_values(steps: Steps, discount: float) -> np.ndarray:
    """The discounted values of the chain that, in each state, repeats any one of its steps."""
    rewards = np.bincount(steps.states, steps.rewards)
    count = len(rewards)
    moves = np.bincount(steps.states * count + steps.next_states, minlength=count**2)
    moves = moves.reshape(count, count)
    return np.linalg.solve(np.diag(moves.sum(axis=1)) - discount * moves, rewards)


def _unit(steps: Steps) -> float:
    """The rewards' standard deviation, so that nothing depends on the currency."""
    if np.ptp(steps.rewards):
        return float(steps.rewards.std())
    return abs(float(steps.rewards[0])) or 1.0


def _noise(cells: Cells, outcomes: np.ndarray) -> np.ndarray:
    """The variance of each cell's mean, given one variance of outcomes for all the cells."""
    # A further residual of 1 keeps it above 0 while each cell has a single try.
    squares = (cells.residuals(outcomes) ** 2).sum() + 1
    variance: float = squares / (len(outcomes) - len(cells.tries) + 1)
    return variance / cells.tries


def best_splits(
    steps: Steps, rewards: np.ndarray, targets: np.ndarray, shown: int, recipe: Recipe
) -> list[Split]:
    """At most one split for each state, the best supported first.

    Args:
        steps: All that were played. They have visited every state.
        rewards: Each step's reward, less the mean of its cell.
        targets: The same for its reward plus the next state's value.
        shown: How many of the features, the first, are of the displayed ratings.
        recipe: Says how much support a split needs.
    """
    count = int(steps.states.max()) + 1
    needed = recipe.split_errors * (recipe.steps / len(rewards)) ** recipe.split_patience
    starts = steps.states * LEVELS
    variances = [
        (np.bincount(steps.states, residuals**2) / np.bincount(steps.states))[:, None] + ROUNDING
        for residuals in (rewards, targets)
    ]
    errors = np.zeros((count, len(steps.features), LEVELS))
    for feature, levels in enumerate(steps.features):
        places = starts + levels
        visits = _by_level(places, None, count)
        below = visits.cumsum(axis=1)
        above = below[:, -1:] - below
        fewer = np.minimum(below, above)
        on_values = recipe.split_on_values and (feature >= shown or recipe.split_display_on_values)
        outcomes = (rewards, targets) if on_values else (rewards,)
        for residuals, variance in zip(outcomes, variances, strict=False):
            # A state's residuals sum to 0, so the sum on one side gives the difference of means.
            sums = _by_level(places, residuals, count).cumsum(axis=1)
            error = np.sqrt(variance * np.maximum(below * above, 1) / (below + above))
            gaps = np.where(fewer >= recipe.split_visits, np.abs(sums) / error, 0)
            errors[:, feature] = np.maximum(errors[:, feature], gaps)
        if feature == MEAN_RATING and recipe.rating_visits:
            untested = (fewer >= recipe.rating_visits) & (_gaps(visits) >= SMALLEST_GAP)
            # These rank above any test, and among them the most even split is best.
            errors[:, feature][untested] = (len(places) + needed + fewer)[untested]
    by_state = errors.reshape(count, -1)
    best = by_state.max(axis=1)
    return [
        Split(state, *divmod(int(by_state[state].argmax()), LEVELS))
        for state in np.argsort(-best, kind="stable").tolist()
        if best[state] > needed
    ]


def _by_level(places: np.ndarray, weights: np.ndarray | None, states: int) -> np.ndarray:
    return np.bincount(places, weights, states * LEVELS).reshape(states, LEVELS)


def _gaps(visits: np.ndarray) -> np.ndarray:
    """The mean level of the visits above each level, less that of the others."""
    below, sums = visits.cumsum(axis=1), (visits * np.arange(LEVELS)).cumsum(axis=1)
    above, sums_above = below[:, -1:] - below, sums[:, -1:] - sums
    return sums_above / np.maximum(above, 1) - sums / np.maximum(below, 1)


def self_loops(steps: Steps, shape: Shape, odds: int) -> np.ndarray:
    """Whether each state, window and price may keep a policy in place for ever, earning nothing.

    The price has only ever had a reward of 0 in the state. And at some observation of the state,
    the window's steps with a reward of 0 stayed put at least `odds` × (1 + those that moved) times.
    The state's mean advantage hides this if the action does well at its other observations.
    """
    states, windows, prices = shape
    window, price = np.divmod(steps.actions, prices)
    rewarded = steps.rewards != 0
    ever_rewarded = np.zeros((states, 1, prices), bool)
    ever_rewarded[steps.states[rewarded], 0, price[rewarded]] = True

    idle = np.flatnonzero(~rewarded)
    before, after = steps.features[:, idle], steps.next_features[:, idle]
    keys = window[idle]
    for levels in before:  # with many features this overflows, and serves as a hash
        keys = keys * LEVELS + levels
    _, first, group, tries = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    moves = np.bincount(group, (before != after).any(axis=0))
    stuck = idle[first[tries - moves >= odds * (1 + moves)]]
    stays_put = np.zeros((states, windows, 1), bool)
    stays_put[steps.states[stuck], window[stuck]] = True
    return stays_put & ~ever_rewarded
