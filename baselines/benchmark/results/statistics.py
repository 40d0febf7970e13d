"""Estimates over scenarios × seeds, with 95% intervals from resampling each scenario's seeds.

Scores come as one list of runs for each scenario. The measures are those of the rliable library.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from baselines.benchmark.records import Scores
from baselines.common.typed_json import JsonRecord

RESAMPLES = 5000
CURVE_RESAMPLES = 1000  # a page has dozens of curves
BATCH_ENTRIES = 2_000_000

Interval = tuple[float, float] | None  # there is none with a single seed


@dataclass(frozen=True)
class Estimate:
    value: float
    interval: Interval


class Aggregate(NamedTuple):
    """The interquartile mean of all runs; the mean of the scenarios' means, and the worst one."""

    iqm: Estimate
    mean: Estimate
    worst: Estimate

    def to_json(self) -> dict[str, Any]:
        named = self._asdict()
        low, high = self.iqm.interval or (None, None)
        return {
            **{name: each.value for name, each in named.items()},
            "low": low,
            "high": high,
            "intervals": {name: it.interval and list(it.interval) for name, it in named.items()},
        }


@dataclass(frozen=True)
class Improvement(JsonRecord):
    """The probability that a run of one learner beats a run of another."""

    probability: float
    interval: Interval


def interquartile_mean(scores: np.ndarray) -> np.ndarray:
    """The mean of the middle half along the last axis, as SciPy's `trim_mean(scores, 0.25)`.

    That would take longer to import than a sweep of one short run takes to report.
    """
    count = scores.shape[-1]
    return np.sort(scores)[..., count // 4 : count - count // 4].mean(axis=-1)


def aggregate(scores: Scores, lower_is_better: bool = False) -> Aggregate:
    """The three estimates of a sweep's scores, each with its interval."""

    def statistic(*samples: np.ndarray) -> np.ndarray:
        means = np.stack([runs.mean(axis=-1) for runs in samples])
        iqm = interquartile_mean(np.concatenate(samples, axis=-1))
        worst = means.max(axis=0) if lower_is_better else means.min(axis=0)
        return np.stack([iqm, means.mean(axis=0), worst])

    values, ends = _estimate(statistic, scores)
    intervals = [None, None, None] if ends is None else map(tuple, ends.T.tolist())
    return Aggregate(*map(Estimate, values.tolist(), intervals))


def performance_profile(
    scores: Scores, thresholds: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """The share of runs that reach each threshold, and the lower and upper ends of its band."""
    # Thresholds between the same two scores have the same share, so one of them is enough.
    levels = np.append(np.unique(np.concatenate(scores)), np.inf)
    needed, place = np.unique(levels[np.searchsorted(levels, thresholds)], return_inverse=True)

    def statistic(*samples: np.ndarray) -> np.ndarray:
        # With the runs in front, NumPy adds whole rows, which is far quicker than many short sums.
        reached = (np.less_equal.outer(needed, runs.T.copy()).mean(axis=1) for runs in samples)
        return np.sum(list(reached), axis=0) / len(samples)

    shares, band = _estimate(statistic, scores, len(needed))
    return shares[place], None if band is None else band[:, place]


def curve(scores: Sequence[np.ndarray], estimate: str) -> tuple[np.ndarray, np.ndarray | None]:
    """The "iqm" or "mean" at each step, and its band. Scores are by scenario, run and step."""

    def statistic(*places: np.ndarray) -> np.ndarray:
        # Runs are resampled by their numbers, so that each brings its whole curve.
        drawn = [runs.T[:, each.astype(int)] for runs, each in zip(scores, places, strict=True)]
        if estimate == "iqm":
            return interquartile_mean(np.concatenate(drawn, axis=-1))
        return np.mean([runs.mean(axis=-1) for runs in drawn], axis=0)

    numbers = [range(len(runs)) for runs in scores]
    return _estimate(statistic, numbers, scores[0].shape[1], CURVE_RESAMPLES)


def probability_of_improvement(ours: Scores, theirs: Scores) -> Improvement:
    """How likely a run of ours is to beat one of theirs on a random scenario. A tie counts half."""

    def statistic(*samples: np.ndarray) -> np.ndarray:
        pairs = zip(samples[: len(ours)], samples[len(ours) :], strict=True)
        leads = [_sign(x.T.copy()[:, None] - y.T.copy()).mean(axis=(0, 1)) for x, y in pairs]
        return (1 + np.mean(leads, axis=0)) / 2

    value, ends = _estimate(statistic, [*ours, *theirs], max(map(len, ours)))
    return Improvement(float(value), None if ends is None else tuple(ends.tolist()))


def paired_probability_of_improvement(ours: Scores, theirs: Scores) -> Improvement:
    """The same probability where each seed has its own market: runs of one seed are paired."""
    wins = [(1 + _sign(np.subtract(x, y))) / 2 for x, y in zip(ours, theirs, strict=True)]
    value, ends = _estimate(
        lambda *samples: np.mean([runs.mean(axis=-1) for runs in samples], axis=0),
        [each.tolist() for each in wins],
    )
    return Improvement(float(value), None if ends is None else tuple(ends.tolist()))


def _sign(leads: np.ndarray) -> np.ndarray:
    """1 for a win and −1 for a loss. Scores that differ only by rounding tie, at 0."""
    return np.where(np.abs(leads) > 1e-12, np.sign(leads), 0)


def _estimate(
    statistic: Callable[..., np.ndarray], scores: Scores, entries_a_run: int = 1, resamples: int = 0
) -> tuple[np.ndarray, np.ndarray | None]:
    """A statistic, and its interval by a stratified bootstrap, unless a scenario has one run.

    `statistic` takes an array for each scenario, with the runs along the last axis. It may hold
    `entries_a_run` numbers for each run while it works, which sets the size of a batch.
    """
    strata = [np.array(runs, float) for runs in scores]
    if min(map(len, strata)) < 2:
        return statistic(*strata), None
    from scipy import stats  # slow to import

    found = stats.bootstrap(
        strata,
        lambda *samples, axis: statistic(*samples),
        n_resamples=resamples or RESAMPLES,
        batch=max(BATCH_ENTRIES // (entries_a_run * sum(map(len, strata))), 1),
        vectorized=True,
        method="percentile",
        rng=np.random.default_rng(0),
    )
    return statistic(*strata), np.array(found.confidence_interval)
