"""Any user's policy, behind one way of asking it for actions."""

import inspect
from typing import Any

import numpy as np

from conf_gym import checks
from conf_gym.exact.tables import ActionTable, MarketPolicy
from conf_gym.market import Market
from conf_gym.scoring.source import market_behind, market_of
from conf_gym.scoring.wrappers import Filter, Filters, filters_of

# Policies are asked about this many observations at a time, in probing as in simulation.
BATCH = 1024

_ENV_ADVICE = (
    "If it changes neither, pass env.unwrapped. If it does, pass env.unwrapped and a policy that "
    "makes the change itself, keeping any memory in the state that its predict returns."
)
_TRAINING_ADVICE = (
    "The model was trained behind it. If it changes neither, pass model.policy instead of model."
)


class Actor:
    """A policy together with the wrappers that it acts through."""

    def __init__(self, env: Any, policy: Any) -> None:
        self.market = market_of(env)
        self.policy = policy
        if inspect.isclass(policy) or not (hasattr(policy, "predict") or callable(policy)):
            allowed = "an object with SB3's predict, or a function of a batch of observations"
            raise checks.refusal("policy", policy, allowed)
        if inspect.ismethod(policy) and policy.__name__ == "predict":
            policy = self.policy = policy.__self__
        self._filters = self._find_filters(env)
        self._keywords = _keywords(policy.predict) if hasattr(policy, "predict") else None
        self.forget()

    def forget(self) -> None:
        """The next call starts a new episode."""
        self.memory: Any = None
        self._first_call = True

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        """Checked actions, a row for each observation."""
        count = len(observations)
        for _, change in self._filters.observations:
            observations = change(observations)
        if self._keywords is None:
            actions = self.policy(observations)
        else:
            starts = np.full(count, self._first_call)
            offered = {"state": self.memory, "episode_start": starts, "deterministic": True}
            answer = self.policy.predict(observations, **{k: offered[k] for k in self._keywords})
            actions, self.memory = answer if isinstance(answer, tuple) else (answer, None)
        self._first_call = False
        for _, change in self._filters.actions:
            actions = change(actions)
        return self.market.actions.rows(actions, (count,), "the policy's actions")

    def own_table(self) -> ActionTable | None:
        """The table that the policy offers, if it reads this market's observations rightly."""
        if (
            isinstance(self.policy, MarketPolicy)
            and self.policy.market.layout == self.market.layout
        ):
            table = self.policy.as_table()
            if table is not None:
                return ActionTable(self.market, table.view, table.actions)
        return None

    def _find_filters(self, env: Any) -> Filters:
        filters = filters_of(env, _ENV_ADVICE)
        if isinstance(self.policy, MarketPolicy):
            if filters:
                raise checks.InputError(
                    f"{type(self.policy).__name__} uses the market's own observations and actions, "
                    "which this env's wrappers change. Pass env.unwrapped."
                )
            _require_same_actions(self.policy.market, self.market)

        # An SB3 model remembers the wrappers that it learned behind, and expects them still.
        training_env = self.policy.get_env() if hasattr(self.policy, "get_env") else None
        if market_behind(training_env) is not None:
            filters = filters.with_remembered(filters_of(training_env, _TRAINING_ADVICE))
        elif normaliser := getattr(self.policy, "_vec_normalize_env", None):
            remembered = Filter("VecNormalize", normaliser.normalize_obs)
            filters = filters.with_remembered(Filters([remembered]))
        expected = {
            "observation_space": None if filters.observations else self.market.layout.space(),
            "action_space": None if filters.actions else self.market.actions.space(),
        }
        for name, space in expected.items():
            own = getattr(self.policy, name, None)
            if own is not None and space is not None and own != space:
                allowed = f"this env's, {space}; pass the env with the wrappers it was trained on"
                raise checks.refusal(f"the policy's {name}", own, allowed)
        return filters


def _require_same_actions(own: Market, market: Market) -> None:
    """An action is a place in the price range, so on another range it is another price."""

    def meaning(each: Market) -> str:
        prices = each.actions.prices
        return (
            f"price_range {[prices.low, prices.high]}, price_levels {prices.count} and "
            f"window_choices {each.options['window_choices']}"
        )

    if meaning(own) != meaning(market):
        raise checks.InputError(
            f"policy: it was built for {meaning(own)}, but this env has {meaning(market)}. "
            "Give both markets the same three."
        )


def _keywords(predict: Any) -> list[str]:
    """Those of SB3's keywords that this `predict` takes."""
    parameters = inspect.signature(predict).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    names = ("state", "episode_start", "deterministic")
    return [name for name in names if takes_any or name in parameters]
