"""Where exact results end."""

import math

from conf_gym.checks import InputError
from conf_gym.market import Market


class NoExactResult(InputError):
    """The market is not finite and stationary, or it has too many states."""


def require_stationary(market: Market) -> None:
    if market.drift:
        raise NoExactResult(
            f"No long run or exact score is known for a market with {market.drift}."
        )


def require_at_most(
    size: int, limit: int, counted: str, advice: str = "Lower the attention or the window."
) -> None:
    if size > limit:
        shown = f"{size:,}" if size < 10**15 else f"about 10^{math.log10(size):.0f}"
        raise NoExactResult(
            f"This market has too many states for an exact result: {shown} {counted}, and "
            f"the limit is {limit:,}. {advice}"
        )
