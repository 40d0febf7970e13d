"""How the reference policies choose the product to show."""

from typing import Any

from baselines.policies.base import References
from conf_gym import checks
from conf_gym.storefront.exact.policies import (
    IndexPolicy,
    StaticPolicy,
    offsetting_costs,
    uniform_display,
)
from conf_gym.storefront.exact.values import best_static_display

_WHY_NOT = {
    "fixed_price": "FixedPrice has no meaning in a storefront, where prices are posted and the "
    "agent chooses a product. BestStatic is the best display that ignores the reviews.",
    "bayesian": "Bayesian needs something hidden to infer, and a storefront hides nothing from a "
    "policy that knows its options. Optimal is the best policy known for one.",
}


class StorefrontReferences(References):
    compared = "optimal", "review_offsetting", "myopic", "best_static", "uniform_random"

    def build(self, name: str, window: Any = None, **settings: Any) -> Any:
        if window is not None and name not in _WHY_NOT:
            raise checks.refusal("window", window, "left out, since a storefront has no windows")
        return super().build(name, **settings)

    def why_not(self, name: str) -> str:
        return _WHY_NOT[name]

    def review_offsetting(self) -> IndexPolicy:
        return IndexPolicy(self.market, offsetting_costs(self.market))

    def myopic(self) -> IndexPolicy:
        return IndexPolicy(self.market)

    def best_static(self) -> StaticPolicy:
        return StaticPolicy(self.market, best_static_display(self.market).probabilities)

    def uniform_random(self, seed: int) -> StaticPolicy:
        return StaticPolicy(self.market, uniform_display(self.market), seed)
