"""The settings of the `sb3-` agents: the best that `benchmarks/tune_sb3.py` found for each."""

from pathlib import Path
from typing import Any

from baselines.common import storage

FORMAT = 1
FILE = Path(__file__).with_name("tuning.json")


def read() -> dict[str, Any]:
    """The tuning `seeds` by scenario, and under `algorithms` each one's trials, best first."""
    return storage.read_json(FILE, FORMAT, {"seeds": dict, "algorithms": dict})


def chosen(algorithm: str) -> dict[str, Any]:
    """What differs from the library's defaults."""
    return dict(read()["algorithms"][algorithm][0]["settings"])
