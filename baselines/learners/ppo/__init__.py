"""Our PPO, with and without memory. It learns from observations and realised rewards alone."""

from dataclasses import replace
from typing import Any

from baselines.learners import settings
from baselines.learners.agents import NetworkAgent
from baselines.learners.interface import AnyMarket
from baselines.learners.ppo.recipe import RECURRENT, STANDARD, STEADY, STOREFRONT, Recipe
from baselines.learners.training import EnvView, RecipeLearner, Training


def _pricing_steps(market: AnyMarket) -> int:
    """The default budget. A hardening prior, window choices and drift take longer to learn."""
    if market.history_weight and not market.window_choices:
        return STEADY.steps
    if market.window_choices or market.drift:
        return 10_000_000
    two_prices = market.layout.size == 1 and len(market.layout.shares) == 2
    return 1_000_000 if two_prices else STANDARD.steps


# The budget of `conf-gym train`, by the kind of market. A suite's budgets go by the market too.
DEFAULT_STEPS = {"pricing": _pricing_steps}


class Ppo(RecipeLearner):
    title = "PPO"
    extra = "train"
    agent_type = NetworkAgent
    fewest_steps = STANDARD.fewest_steps
    adjustable = settings.named(
        "learning_rate gamma gae_lambda hidden envs rollout_steps minibatches epochs "
        "twins stagger standardise overshoot_penalty"
    ) | {"entropy_bonus": settings.or_none("entropy_bonus")}

    def recipe(self, view: EnvView) -> Recipe:
        if "segment" in view.columns:
            return STOREFRONT
        return STEADY if "history" in view.columns and view.window_count == 1 else STANDARD

    def default_steps(self, market: AnyMarket) -> int:
        steps_for = DEFAULT_STEPS.get(market.kind)
        return steps_for(market) if steps_for else STANDARD.steps

    def fit(self, training: Training, recipe: Recipe) -> NetworkAgent:
        from baselines.learners.ppo.training import fit

        return fit(training, recipe)


class PpoWithoutLookahead(Ppo):
    """The ablation: the same learner, caring for this round's reward only."""

    title = "PPO with gamma 0"

    def recipe(self, view: EnvView) -> Recipe:
        return replace(super().recipe(view), gamma=0.0)

    def former_settings(self, market: AnyMarket) -> dict[str, Any]:
        """Old sweeps recorded the discount of `ppo`, though they trained with none."""
        return Ppo().settings(market)


class RecurrentPpo(Ppo):
    """sb3-contrib's RecurrentPPO, trained as our PPO is."""

    title = "RecurrentPPO"
    fewest_steps = RECURRENT.fewest_steps
    kinds = ("pricing",)  # a storefront shows its whole state

    def recipe(self, view: EnvView) -> Recipe:
        return RECURRENT

    def default_steps(self, market: AnyMarket) -> int:
        return RECURRENT.steps
