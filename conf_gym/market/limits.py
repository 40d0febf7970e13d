"""The largest sizes accepted. Anything past them is refused before memory is allocated."""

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
