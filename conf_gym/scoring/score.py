"""What either way of scoring returns."""

from typing import NamedTuple

from conf_gym.scoring.markets.interface import Averages, Optimum
from conf_gym.scoring.rollouts.recorder import Resets


class Score(NamedTuple):
    averages: Averages
    stderr: float | None  # `None` if the averages are exact
    optimum: Optimum | None
    note: str
    resets: Resets
