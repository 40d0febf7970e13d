"""Base classes for our learners that suit one kind of market."""

from typing import Any

from baselines.learners.interface import AnyMarket, Learner, TrainingRequest
from conf_gym import checks
from conf_gym.storefront.description import Storefront


class LearnsByTraining(Learner):
    """A learner that writes `train`, and gets `learn` from that."""

    def learn(self, env_id: str, seed: int, budget: int) -> Any:
        from conf_gym.compat.envs.stack import market_of

        market = market_of(env_id)
        if reason := self.unsuited(market):
            raise checks.InputError(f"{self.title} {reason}.")
        budget = checks.integer("--steps", budget, self.fewest_steps, 2**63)
        return self.train(TrainingRequest(env_id, market, checks.seed("seed", seed), budget)).policy


class PriceLearner(LearnsByTraining):
    """A learner of markets where the agent sets prices."""

    def unsuited(self, market: AnyMarket) -> str | None:
        if isinstance(market, Storefront):
            return "sets prices, but a storefront has none to set"
        return None


class StorefrontLearner(LearnsByTraining):
    """A learner of storefronts alone."""

    def unsuited(self, market: AnyMarket) -> str | None:
        if isinstance(market, Storefront):
            return None
        return "chooses which product of a storefront to show, but this market asks for prices"

    def default_steps(self, market: AnyMarket) -> int:
        return self.settings(market)["steps"]
