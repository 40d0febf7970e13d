"""The oldest Gymnasium that the envs run on. Some libraries pin an older one when installed."""

import re

import gymnasium

# The first with `AutoresetMode`.
OLDEST_GYMNASIUM = (1, 1)


def require_gymnasium() -> None:
    found = gymnasium.__version__
    if tuple(map(int, re.findall(r"\d+", found)[:2])) < OLDEST_GYMNASIUM:
        needed = ".".join(map(str, OLDEST_GYMNASIUM))
        raise ImportError(
            f"conf-gym needs Gymnasium {needed} or later, but found {found}. Run: "
            f'pip install "gymnasium>={needed}". If another package pins the old version, '
            "give that package a virtual environment of its own."
        )
