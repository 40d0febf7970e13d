"""The reference policies that every kind of market has."""

from typing import Any

from conf_gym.core.limits import NoExactResult
from conf_gym.kinds import scored_market


class References:
    """Builds the reference policies of one market. A kind adds a method for each one that it has.

    The methods have the names under which runs store their scores.
    """

    compared: tuple[str, ...] = ("optimal",)  # those that a learner is shown beside

    def __init__(self, market: Any, episode: int) -> None:
        self.market, self.episode = market, episode

    def build(self, name: str, **settings: Any) -> Any:
        if not hasattr(self, name):
            raise NoExactResult(self.why_not(name))
        return getattr(self, name)(**settings)

    def why_not(self, name: str) -> str:
        return f"The reference policy {name} has no meaning in a {self.market.noun}."

    def optimal(self) -> Any:
        market = scored_market(self.market)
        return market.optimum(self.episode if market.without_long_run else None).best_policy()[0]

    def window_of(self, policy: Any) -> Any:
        """The ordering that a policy plays under, where the kind has orderings."""
        return None

    def under_random_ordering(self) -> Any:
        """The market of the paper's benchmark, where the kind has one."""
        return None
