"""Where exact results end."""

import math

from conf_gym.checks import InputError
from conf_gym.market import Market


class NoExactResult(InputError):
    """An exact result was asked for where there is none. The message says why.

    The usual reasons are a market that is not finite and stationary, one with too many states, or
    a policy with chance or memory under `evaluate(method="exact")`. It is a `ValueError`.

    Example:
        >>> try:
        ...     conf_gym.solve("conf_gym/RisingQuality-v0")
        ... except conf_gym.NoExactResult:
        ...     print("No optimum is known.")
        No optimum is known.
    """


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
