"""The time of `diagnose` beside that of `evaluate`, and the memory of `to_mdp` and `diagnose`.

python benchmarks/diagnosis.py
"""

import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from tables import print_table, verdict

import baselines
import conf_gym

MARKETS = "OneBadReview", "Tiers"
DISCOUNTS = None, 0.99
PROCESSES, REPEATS = 2, 2
MUST = 3


def in_new_process(job: Callable[..., Any], *arguments: Any) -> Any:
    """A process remembers a market's model and optimum, so only a new one has a first call."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return pool.submit(job, *arguments).result()


def seconds(function: str, name: str, discount: float | None) -> tuple[float, float]:
    """The CPU time of the first call, and of the quickest of those that follow."""
    call, agent, times = getattr(conf_gym, function), baselines.load_pretrained(name), []
    for _ in range(1 + REPEATS):
        started = time.process_time()
        str(call(name, agent, discount=discount))
        times.append(time.process_time() - started)
    return times[0], min(times[1:])


def to_mdp_bytes(name: str) -> tuple[int, int, int, int]:
    """The states, the bytes of the transitions' nonzero entries and of all arrays, and the peak."""
    conf_gym.to_mdp("WeakPrior")  # so that imports are not counted
    tracemalloc.start()
    mdp = conf_gym.to_mdp(name)
    peak, moves = tracemalloc.get_traced_memory()[1], mdp.transitions
    entries = np.count_nonzero(moves.data) * (moves.data.itemsize + moves.indices.itemsize)
    arrays = moves.data, moves.indices, moves.indptr, mdp.rewards, mdp.observations, mdp.start
    return len(mdp.start), entries, sum(each.nbytes for each in arrays), peak


def diagnose_bytes(name: str) -> int:
    conf_gym.diagnose("WeakPrior", baselines.load_pretrained("WeakPrior"))
    agent = baselines.load_pretrained(name)
    tracemalloc.start()
    str(conf_gym.diagnose(name, agent))
    return tracemalloc.get_traced_memory()[1]


def print_times() -> None:
    rows, ratios = [], []
    for name in MARKETS:
        for discount in DISCOUNTS:
            tries = [
                [in_new_process(seconds, each, name, discount) for each in ("diagnose", "evaluate")]
                for _ in range(PROCESSES)
            ]
            pairs = np.min(tries, axis=0).T
            ratios += [ours / peer for ours, peer in pairs]
            cells = (f"{ours:.2f} s, {ours / peer:.1f}x" for ours, peer in pairs)
            rows.append((name, str(discount or "none"), *cells))
    columns = "Market", "Discount", "First call", "Repeated call"
    print_table("The CPU time of diagnose, and its ratio to that of evaluate", columns, rows)
    print(f"The highest ratio: {verdict(max(ratios), MUST, at_most=True)}")


def print_memory() -> None:
    rows = []
    for name in MARKETS:
        states, entries, *sizes = in_new_process(to_mdp_bytes, name)
        sizes.append(in_new_process(diagnose_bytes, name))
        cells = (f"{size / 1e6:.0f} MB, {size / entries:.1f}x" for size in sizes)
        rows.append((name, f"{states:,}", f"{entries / 1e6:.0f} MB", *cells))
    columns = "Nonzero entries", "All the arrays", "Peak of `to_mdp`", "Peak of `diagnose`"
    heading = "Memory, and its ratio to the transitions' nonzero entries"
    print_table(heading, ("Market", "States", *columns), rows)


if __name__ == "__main__":
    print_times()
    print_memory()
