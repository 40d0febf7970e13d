"""The size and seed of a simulation."""

from typing import Any, NamedTuple

from conf_gym import checks
from conf_gym.market.limits import MAX_ROUNDS, MAX_RUNS


class Job(NamedTuple):
    runs: int
    rounds: int
    seed: int

    @classmethod
    def checked(cls, runs: Any, rounds: Any, seed: Any) -> "Job":
        return cls(
            checks.integer("runs", runs, 1, MAX_RUNS),
            checks.integer("rounds", rounds, 1, MAX_ROUNDS),
            checks.seed("seed", seed),
        )
