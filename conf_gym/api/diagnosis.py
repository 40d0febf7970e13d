"""`conf_gym.diagnose`: a policy's exact values, and where it loses against the optimum."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from conf_gym import checks, meter
from conf_gym.api.evaluation import check_discount, check_horizon
from conf_gym.api.mdp import chosen_actions, finite_model
from conf_gym.compat import trees
from conf_gym.compat.envs.effects import as_seen, within_reach
from conf_gym.compat.envs.stack import market_of
from conf_gym.compat.player import player_of
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import EPISODE, LONG_RUN, OUT_OF_REACH, RESTRICTED
from conf_gym.kinds import scored_market
from conf_gym.scoring.explanation import Explanation
from conf_gym.scoring.values import episode_loss, loss_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


_HIDDEN = "Some state is hidden, so the optimal values are those of an agent that is told it."
WRAPPERS_ADD = (
    "The wrappers show more than the state, or fail on random actions, so the observations are "
    "the market's own."
)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What `diagnose` returns. Print it for the states that lose most, in words.

    The arrays have an entry for each state, in the order of `to_mdp`.

    Attributes:
        observations: What the policy sees in each state.
        occupancy: The share of rounds spent there, weighted by any discount.
        values: The policy's state values. With a discount, they are what a critic estimates.
            Without one, they are relative, and have a mean of 0 under `occupancy`.
        optimal_values: The same for the optimal policy, of an agent that is told the state.
        regret: What each state loses a round. These add up to `optimum` less `revenue`.
        revenue: What the policy earns a round, as from `evaluate`.
        optimum: The most that an agent who is told the state earns.
        note: What the numbers are over, with any warning.

    Example:
        >>> found = conf_gym.diagnose("WeakPrior", baselines.Myopic("WeakPrior"))
        >>> found.values.round(4).tolist(), found.regret.round(4).tolist()
        ([-0.2479, 0.6612], [0.0376, 0.0141])
    """

    observations: Any
    occupancy: np.ndarray
    values: np.ndarray
    optimal_values: np.ndarray
    regret: np.ndarray
    revenue: float
    optimum: float
    note: str
    _explanation: Explanation
    _actions_of: Callable[[Any], tuple[np.ndarray, np.ndarray]]

    def __str__(self) -> str:
        return f"{self._explanation.text()}\n{self.note}"

    __repr__ = __str__

    def action_values(self, actions: Any = None) -> np.ndarray:
        """Find the policy's Q: the value of taking an action once, and following the policy after.

        Args:
            actions: As `to_mdp` takes them.

        Returns:
            An array of states by actions.

        Raises:
            ValueError: If the actions are not the env's, or wrappers map them by no fixed rule.

        Example:
            >>> found = conf_gym.diagnose("WeakPrior", baselines.Myopic("WeakPrior"), discount=0.9)
            >>> found.action_values(11).shape
            (2, 11)
        """
        return self._explanation.action_values(self._actions_of(actions)[1])

    def to_frame(self) -> "DataFrame":
        """Make a table with a row for each state.

        Returns:
            A pandas DataFrame: the `state` in words, its `occupancy`, `regret`, `value` and
            `optimal_value`, the probability of a `sale`, and the mean `price` and likeliest
            `window` or `product`, if there is a choice. Each of those has the best one beside it.

        Example:
            >>> found = conf_gym.diagnose("WeakPrior", baselines.Myopic("WeakPrior"))
            >>> found.to_frame().nlargest(1, "regret")["state"].item()
            'shown [-]'
        """
        return self._explanation.frame()

    def plot(self) -> "Figure":
        """Draw the states that lose most: their shares of the loss, and the action beside the best.

        Returns:
            A Matplotlib figure, made through pyplot.

        Example:
            >>> found = conf_gym.diagnose("WeakPrior", baselines.Myopic("WeakPrior"))
            >>> found.plot().savefig("loss.png")
        """
        return self._explanation.figure()


@meter.oracle("diagnose")
def diagnose(
    env: Any,
    policy: Any,
    discount: float | None = None,
    deterministic: bool = True,
    *,
    horizon: str | None = None,
) -> Diagnosis:
    """Find out where a policy loses against the optimum, and what its states are worth.

    Args:
        env: An env with any wrappers, an id or a dict of options, as for `evaluate`.
        policy: As for `evaluate`. It must have no memory.
        discount: From 0 to below 1. By default there is none.
        deterministic: What a model's `predict` is given. False diagnoses its sampled actions.
        horizon: Without a discount, `"long-run"` or `"episode"`, with the default of `evaluate`.

    Returns:
        A `Diagnosis`.

    Raises:
        NoExactResult: If the states are infinite or too many, the policy has no exact score, or
            rounding spoils the values, as it can where the market is all but stuck.
        ValueError: If an argument is not allowed, or the policy does not fit the env.

    Example:
        >>> found = conf_gym.diagnose("WeakPrior", baselines.Myopic("WeakPrior"), discount=0.99)
        >>> round(found.optimum - found.revenue, 6), round(found.regret.sum().item(), 6)
        (0.049627, 0.049627)
    """
    market, discount = scored_market(market_of(env)), check_discount(discount)
    own_model = finite_model(market)
    is_episode = (check_horizon(market, horizon, discount) or market.default_horizon) == EPISODE
    with player_of(env, policy, checks.flag("deterministic", deterministic)) as player:
        try:
            choices = own_model.choices(player.table(EPISODE if is_episode else LONG_RUN, None))
        except NoExactResult as reason:
            raise NoExactResult(
                f"{reason} A diagnosis needs one action, or one stated distribution, for each "
                "observation. If the policy samples, state how with StochasticPolicy, or pass a "
                "model with deterministic=False. Study any other with evaluate and simulate."
            ) from None
        setup, effects, notes = player.setup, player.effects, player.notes
        try:
            seen = as_seen(setup, own_model.observations)
        except Exception:  # a wrapper may refuse actions that its own policy never takes
            seen = None
    within, is_in_reach = within_reach(setup.market, effects)
    model, rounds = within.model(), player.episodes.longest
    loss = episode_loss(model, choices, rounds) if is_episode else loss_of(model, choices, discount)

    over = "in the long run" if discount is None else f"with a discount of {discount}"
    if is_episode:
        over = f"over an episode of {rounds:,} rounds"
    applies = {
        _HIDDEN: model.hides_state,
        WRAPPERS_ADD: seen is None,
        OUT_OF_REACH: not is_in_reach,
        RESTRICTED: within is not setup.market,
    }
    notes = [*notes, *(note for note in applies if applies[note])]
    return Diagnosis(
        observations=trees.copied(seen.observation if seen else model.observations),
        occupancy=loss.occupancy,
        values=loss.own.of(model),
        optimal_values=loss.best.of(model),
        regret=loss.regret,
        revenue=float(loss.own.revenue),
        optimum=float(loss.best.revenue),
        note=" ".join([f"Exact, {over}.", *notes]),
        _explanation=Explanation(own_model, loss),
        _actions_of=partial(
            chosen_actions, space=setup.space("action"), mapping=effects.actions, model=model
        ),
    )
