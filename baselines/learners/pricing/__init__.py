"""A specialist for pricing: it learns the demand and the reviews, and plans on what it learned."""

from baselines.learners import settings
from baselines.learners.interface import AnyMarket
from baselines.learners.pricing.agent import PricingAgent
from baselines.learners.pricing.recipe import Recipe
from baselines.learners.training import EnvView, RecipeLearner, Training


class Pricing(RecipeLearner):
    title = "Pricing"
    agent_type = PricingAgent
    specialist = True
    kinds = ("pricing",)
    adjustable = settings.named("most_steps draws growth")
    extra_knowledge = "the size of each window that it can choose"
    translations = "action_to_price", "action_to_window"

    def recipe(self, view: EnvView) -> Recipe:
        return Recipe()

    def default_steps(self, market: AnyMarket) -> int:
        return Recipe().most_steps

    def fit(self, training: Training, recipe: Recipe) -> PricingAgent:
        from baselines.learners.pricing.training import fit

        return fit(training, recipe)
