"""Playing one env, with a new plan whenever the data has grown."""

import numpy as np

from baselines.learners.pricing import demand, planning
from baselines.learners.pricing.agent import PricingAgent, PricingLayout
from baselines.learners.pricing.recipe import Recipe
from baselines.learners.pricing.reviews import ReviewTally
from baselines.learners.training import Checkpoints, EnvView, Training

MOST_PIECES = 16  # of the estimate
LEAST_SHIFT_STD = 0.02  # of the price range. Smaller shifts are not worth tracking
# A checkpoint moves the chain on, so these are a part of what a seed gives.
FIRST_CHECKPOINT, CHECKPOINTS = 1 / 16, 3
PROGRESS_EVERY = 100


class MarketEstimator:
    """Keeps the rounds so far, estimates the market from them, and plans agents on that."""

    def __init__(self, view: EnvView, recipe: Recipe, rng: np.random.Generator) -> None:
        self.layout = layout = PricingLayout.of(view)
        self._offer, self._recipe, steps = _offer_of(view), recipe, recipe.most_steps
        places = max(layout.seen, recipe.remembered_reviews)
        pieces = min(layout.seen, MOST_PIECES) if recipe.bends else 1
        self._posterior = demand.DemandSampler(
            demand.first_guess(recipe.ramps, pieces, places, layout.seen),
            demand.Freedom(layout.seen, recipe.weighs_by_age),
            recipe.tracks_shift,
            rng,
        )
        self.reviews = ReviewTally(places, recipe.tracks_quality, rng)
        self._ratings = np.zeros((places, steps), np.float32)
        self._prices, self._sold = np.zeros((2, steps), np.float32)
        self._episode_starts = [0]
        self.rounds = self.sales = 0

    def start_episode(self) -> None:
        self._episode_starts.append(self.rounds)
        self.reviews.start_episode()

    def add_round(self, ratings: np.ndarray, price: float, sold: bool, after: np.ndarray) -> None:
        at = self.rounds
        self._ratings[:, at], self._prices[at], self._sold[at] = ratings, price, sold
        self.rounds, self.sales = at + 1, self.sales + sold
        if sold:
            self.reviews.add_sale(float(self.layout.newest_review(after)[0]))
        else:
            self.reviews.add_idle_round(float(self.layout.ratings(after)[0, 0] - ratings[0]))

    def agent(self, draws: int, moves: int) -> PricingAgent:
        """Plans on so many draws of the demand, which are so many moves of the chain apart."""
        count = self.rounds
        bounds = np.array([*self._episode_starts, count])
        rounds = demand.SalesHistory(
            self._ratings, self._prices[:count], self._sold[:count], bounds
        )
        demands = [self._posterior.draw(rounds, moves) for _ in range(draws)]
        shift_std = float(self._posterior.shifts.std())
        if shift_std <= LEAST_SHIFT_STD:
            shift_std = 0.0
        plan = planning.plan_for(
            demands, shift_std, self.reviews.estimate(), self.layout, self._offer, self._recipe
        )
        return PricingAgent(self.layout, plan)


def fit(training: Training, recipe: Recipe) -> PricingAgent:
    env_seed, own_seed = np.random.SeedSequence(training.seed).spawn(2)
    env, steps = training.make_env(), recipe.most_steps
    estimator = MarketEstimator(training.view, recipe, np.random.default_rng(own_seed))
    layout, (lowest, highest) = estimator.layout, _price_range(training.view)
    observation, _ = env.reset(seed=int(env_seed.generate_state(1, np.uint64)[0]))
    checkpoints = Checkpoints(steps, FIRST_CHECKPOINT, CHECKPOINTS)
    memory, next_plan, wait = None, 0.0, 0
    for played in range(1, steps + 1):
        if played >= next_plan or _is_overdue(wait, estimator, recipe):
            agent = estimator.agent(recipe.draws, recipe.moves // recipe.draws)
            next_plan, wait = played * (1 + recipe.growth), 0
        memory = agent.recall(observation[None], memory)
        prices, windows = agent.choose(observation[None], memory)
        observation, _, _, truncated, info = env.step(layout.actions(prices, windows)[0])
        price = (info["price"] - lowest) / (highest - lowest)
        estimator.add_round(memory.ratings[0], price, info["sold"], observation[None])
        wait = 0 if info["sold"] else wait + 1

        if played == steps or (played % PROGRESS_EVERY == 0 and not training.goes_on()):
            break
        checkpoints.offer(played, lambda: estimator.agent(recipe.final_draws, recipe.moves // 8))
        if truncated:
            (observation, _), memory = env.reset(), None
            estimator.start_episode()
    plan = estimator.agent(recipe.final_draws, recipe.moves // 2).plan
    return checkpoints.finish(played, lambda: PricingAgent(layout, plan))


def _is_overdue(wait: int, estimator: MarketEstimator, recipe: Recipe) -> bool:
    """Whether the plan has gone so long without a sale that it is likely to be wrong."""
    if recipe.patience is None:
        return False
    mean_wait = (estimator.rounds + 1) / (estimator.sales + 1)
    # The second bound keeps the number of plans in proportion to the logarithm of the rounds.
    return wait > max(recipe.patience * mean_wait, estimator.rounds * recipe.growth / 8)


def _price_range(view: EnvView) -> tuple[float, float]:
    ends = PricingLayout.of(view).actions(np.array([0.0, 1.0]), np.zeros(2, np.int64))
    lowest, highest = view.translations["action_to_price"](ends)
    return lowest, highest


def _offer_of(view: EnvView) -> planning.Offer:
    layout, (lowest, highest) = PricingLayout.of(view), _price_range(view)
    windows = []
    if layout.windows:  # with no choice, the env would tell its ordering, which is to be learned
        actions = layout.actions(np.zeros(layout.windows), np.arange(layout.windows))
        windows = view.translations["action_to_window"](actions)
    sizes = tuple(np.inf if window in ("random", "pool") else window for window in windows)
    return planning.Offer(lowest / (highest - lowest), sizes)
