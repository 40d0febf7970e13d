"""The largest sizes accepted, and where exact results end. Both refuse before any work."""

import math

from conf_gym.checks import InputError

EPISODE_ROUNDS = 1000  # unless an id or a user says otherwise

MAX_ATTENTION = 10_000
MAX_WINDOW = 100_000
MAX_WINDOW_CHOICES = 64
MAX_RATING_VALUES = 101
MAX_PRICE_LEVELS = 10_001
# Actions are float32, so a range this many times wider than need be still has fine prices.
MAX_PRICE_RANGE_EXCESS = 1000
# Below this, 1 − rate loses too many digits for an exact result.
MIN_SWITCHING_RATE = 1e-9
MAX_ENVS = 1_000_000
MAX_BATCH_BYTES = 2**32
MAX_RUNS = 10**9
MAX_ROUNDS = 10**7
# Room for the 100,000 numbers of the largest appeal, to full precision and one a line.
MAX_FILE_BYTES = 2**22

# Sequences of ratings that are listed one by one: displays, pools or observations.
MAX_SEQUENCES = 2**18
# Pairs of a hidden state and a display, in an exact result.
MAX_STATES = 2**22
# Unknowns in the sparse solve behind a chosen window or a switching quality.
MAX_CHAIN_STATES = 2**14
# States times rounds, in a backward induction.
MAX_UPDATES = 2**28


class NoExactResult(InputError):
    """An exact result was asked for where there is none. The message says why.

    The usual reasons are a market that is not finite and stationary, one with too many states, or
    a random policy or one with memory under `evaluate(method="exact")`. It is a `ValueError`.

    Example:
        >>> try:
        ...     conf_gym.solve("conf_gym/RisingQuality-v0")
        ... except conf_gym.NoExactResult:
        ...     print("No optimum is known.")
        No optimum is known.
    """


def require_at_most(
    size: int, limit: int, counted: str, advice: str = "Lower the attention or the window."
) -> None:
    if size > limit:
        shown = f"{size:,}" if size < 10**15 else f"about 10^{math.log10(size):.0f}"
        raise NoExactResult(
            f"This market has too many states for an exact result: {shown} {counted}, and "
            f"the limit is {limit:,}. {advice}"
        )
