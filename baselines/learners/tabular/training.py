"""Playing and planning in turn."""

import numpy as np

from baselines.learners.tabular.agent import Features, TabularAgent
from baselines.learners.tabular.planning import Planner, Steps
from baselines.learners.tabular.recipe import Recipe
from baselines.learners.training import Checkpoints, EnvView, Training

FEWEST_STEPS_BETWEEN_PLANS = 8
LAST_SPLIT = 0.9  # as a share of the steps, so that every state's own actions get tried
FIRST_CHECKPOINT, CHECKPOINTS = 1 / 64, 4  # few, since an agent with memory is slow to score
ROUNDS_BETWEEN_REPORTS = 50


class FeatureEnvs:
    """Markets whose episodes start and end together.

    Attributes:
        grid: The numbers of windows and of prices. An action is a place in the flattened grid.
        actions: The env's own action for each place.
        features: How observations are read.
    """

    def __init__(self, training: Training, recipe: Recipe, seed: int) -> None:
        self._envs, view = training.make_envs(recipe.envs), training.view
        self._seed: int | None = seed
        self.grid, self.actions = (view.window_count, recipe.prices), _actions(view, recipe.prices)
        self.features = Features(
            parts=tuple((name, len(columns)) for name, columns in view.columns.items()),
            low=tuple(view.observation_space.low.tolist()),
            high=tuple(view.observation_space.high.tolist()),
            remembered_sales=recipe.remembered_sales,
        )

    def reset(self) -> np.ndarray:
        """The features at the start of new episodes."""
        observations, _ = self._envs.reset(seed=self._seed)
        self._seed = None
        blank = self.features.blank_memory(len(observations))
        features, self._memory = self.features.read(observations, blank)
        return features

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """The next features, the rewards, and whether the episodes have ended."""
        observations, rewards, _, truncated, _ = self._envs.step(self.actions[actions])
        features, self._memory = self.features.read(observations, self._memory)
        return features, rewards, bool(truncated[0])


def _actions(view: EnvView, price_count: int) -> np.ndarray:
    space, windows = view.action_space, view.window_count
    if view.price_levels:
        prices = np.linspace(0, view.price_levels - 1, price_count).round()
        choices = np.arange(windows, dtype=float)
    else:
        prices = np.linspace(-1, 1, price_count)
        choices = (2 * np.arange(windows) + 1) / windows - 1
    pairs = np.stack(np.meshgrid(prices, choices), axis=-1).reshape(-1, 2)
    actions = pairs[:, : space.shape[0]] if space.shape else pairs[:, 0]
    return actions.astype(space.dtype)


def fit(training: Training, recipe: Recipe) -> TabularAgent:
    rng = np.random.default_rng(np.random.SeedSequence(training.seed).spawn(1)[0])
    envs = FeatureEnvs(training, recipe, seed=int(rng.integers(2**63)))
    planner = Planner(envs.features, envs.grid, recipe, rng)
    experience, policies = planner.experience, planner.exploring_policies()

    def agent_now() -> TabularAgent:
        return TabularAgent(envs.features, planner.states, envs.actions[planner.greedy_policy()])

    checkpoints = Checkpoints(recipe.steps, FIRST_CHECKPOINT, CHECKPOINTS)
    next_plan, next_split = float(recipe.first_plan), 0.0
    rounds, turns, ended = recipe.steps // recipe.envs, np.arange(recipe.envs), True
    for played in range(1, rounds + 1):
        if ended:
            features = envs.reset()
            states = planner.states.of(features)
        # The draws take turns, so that one which never leaves a state does not stay there.
        actions = policies[(played + turns) % recipe.draws, states]
        after, rewards, ended = envs.step(actions)
        next_states = planner.states.of(after)
        experience.add(Steps(features.T, states, actions, rewards, after.T, next_states))
        features, states, steps = after, next_states, experience.size

        if played % ROUNDS_BETWEEN_REPORTS == 0 and not training.goes_on():
            break
        if next_plan <= steps < recipe.steps:
            if next_split <= steps < LAST_SPLIT * recipe.steps:
                planner.split_states()
                states, next_split = planner.states.of(features), steps * (1 + recipe.split_growth)
            planner.plan()
            policies = planner.exploring_policies()
            next_plan = steps + max(steps * recipe.plan_growth, FEWEST_STEPS_BETWEEN_PLANS)
            checkpoints.offer(steps, agent_now)
    planner.plan()
    return checkpoints.finish(training.steps, agent_now)
