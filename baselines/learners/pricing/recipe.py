"""The settings of the pricing learner."""

from dataclasses import dataclass, replace
from typing import Self

from baselines.learners.pricing.agent import PricingLayout
from baselines.learners.training import EnvView


@dataclass(frozen=True)
class Recipe:
    most_steps: int = 30_000  # the most that it learns from, whatever the budget
    # What the model of the market allows for.
    ramps: int = 8
    bends: bool = True  # whether the estimate may be other than linear in the ratings
    weighs_by_age: bool = True  # whether a rating's weight may depend on its place
    plans_pools: bool = True  # whether an observed pool is planned on
    # What an agent that observes its sales keeps track of.
    remembered_reviews: int = 12
    tracks_quality: bool = True
    tracks_shift: bool = True
    # Each plan rests on a few draws from the posterior, and the last one on many.
    growth: float = 0.02  # of the data, from one plan to the next
    patience: float | None = 5  # mean waits for a sale, after which a new plan comes early
    moves: int = 1200  # of the Markov chain, for each plan
    draws: int = 2
    final_draws: int = 40
    harmonic: bool = True  # whether the draws' probabilities of a sale are averaged harmonically

    def fitted(self, view: EnvView, budget: int) -> Self:
        """Within the budget, and tracking only what the observations let it."""
        has_memory = "sale" in view.columns
        layout = PricingLayout.of(view)
        remembers = has_memory and not layout.windows and not layout.pool_length
        return replace(
            self,
            most_steps=min(self.most_steps, budget),
            remembered_reviews=self.remembered_reviews if remembers else 0,
            tracks_quality=self.tracks_quality and has_memory,
            tracks_shift=self.tracks_shift and has_memory,
        )
