"""The settings of the tabular learner."""

from dataclasses import dataclass, replace
from typing import Self

from baselines.learners.training import EnvView

FEWEST_ROUNDS = 5000  # for each env, so that a small budget is played on one


@dataclass(frozen=True)
class Recipe:
    steps: int = 2_000_000  # the most that are played, whatever the budget
    envs: int = 200
    prices: int = 256  # evenly spaced over the range
    first_plan: int = 16  # steps, before which actions are random
    plan_growth: float = 0.1  # of the steps, from one plan to the next

    # StateTree
    remembered_sales: int = 16
    most_states: int = 64
    split_growth: float = 0.25  # of the steps, from one search for splits to the next
    rating_visits: int | None = 10  # on each side of a split by the mean rating, with no test
    split_visits: int = 30  # on each side of any other split
    # Its sides must differ by split_errors / (share of the steps played)^split_patience standard
    # errors. Waiting lets the best feature stand out, and so wastes fewer states.
    split_errors: float = 4
    split_patience: float = 0.2
    split_on_values: bool = True  # besides rewards
    split_display_on_values: bool = False

    # Cells
    cell_tries: float = 0.5  # a cell is halved after this × 2^depth tries
    most_cells: int = 1200

    # The prior on advantages. Variances are in units of the rewards' own, and lengths in units of
    # the range of a price or feature.
    price_variance: float = 0.6
    window_variance: float = 0.2
    joint_variance: float = 0.06
    price_length: float = 0.4
    rating_length: float = 0.3
    feature_length: float = 0.5
    share_between_states: bool = True

    # Planning
    horizon: float = 1 / 6  # the rounds looked ahead are this × (steps played)^horizon_growth
    horizon_growth: float = 0.5
    draws: int = 16  # from the posterior, for each plan
    exploration: float = 0.17  # a draw's error is scaled by this × (steps left)^taper
    taper: float = 0.15
    self_loop_odds: int | None = 20  # of staying put, at which the final policy avoids an action

    def fitted(self, view: EnvView, budget: int) -> Self:
        """Fewer envs for a small budget, with equal rounds for each, and only what the env has."""
        steps = min(self.steps, budget)
        envs = min(self.envs, max(steps // FEWEST_ROUNDS, 1))
        return replace(
            self,
            envs=envs,
            steps=steps // envs * envs,
            prices=min(self.prices, view.price_levels or self.prices),
            remembered_sales=self.remembered_sales if "sale" in view.columns else 0,
        )
