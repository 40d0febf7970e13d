"""A general learner: a table of states and actions, explored by sampling from its posterior."""

from baselines.learners import settings
from baselines.learners.tabular.agent import TabularAgent
from baselines.learners.tabular.recipe import Recipe
from baselines.learners.training import EnvView, RecipeLearner, Training


class Tabular(RecipeLearner):
    title = "Tabular"
    agent_type = TabularAgent
    kinds = ("pricing",)
    adjustable = settings.named("prices most_states exploration draws plan_growth")

    def recipe(self, view: EnvView) -> Recipe:
        return Recipe()

    def fit(self, training: Training, recipe: Recipe) -> TabularAgent:
        from baselines.learners.tabular.training import fit

        return fit(training, recipe)
