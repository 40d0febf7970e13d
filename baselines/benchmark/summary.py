"""From runs to scores: shares, gaps closed, and their interquartile means."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

MEASURES = ("fraction_of_optimum", "gap_closed")
RESAMPLES = 5000
# A static price this close to the optimum leaves no gap worth dividing by.
SMALLEST_GAP = 1e-6


def summarise(settings: dict[str, Any], scenarios: list[dict[str, Any]]) -> dict[str, Any]:
    failures = []
    for scenario in scenarios:
        scenario["ranked"] = scenario["attainable"] and scenario["optimum"] > 0
        for run in scenario["runs"]:
            if run["error"]:
                failures.append(
                    {"env": scenario["env"], "seed": run["seed"], "error": run["error"]}
                )
            else:
                run["score"]["gap_closed"] = _gap_closed(run["score"]["revenue"], scenario)
    ranked = [scenario["runs"] for scenario in scenarios if scenario["ranked"]]
    # Leaving a failed run out would reward a learner for crashing where it does badly.
    whole = not any(run["error"] for runs in ranked for run in runs)
    aggregate = {
        measure: interquartile_mean([[run["score"][measure] for run in runs] for runs in ranked])
        for measure in (MEASURES if ranked and whole else ())
    }
    return settings | {"aggregate": aggregate or None, "failures": failures, "scenarios": scenarios}


def _gap_closed(revenue: float, scenario: dict[str, Any]) -> float | None:
    if not scenario["ranked"]:
        return None
    static = scenario["policies"]["best_static"]["revenue"]
    gap = scenario["optimum"] - static
    return float((revenue - static) / gap) if gap > SMALLEST_GAP * scenario["optimum"] else None


def interquartile_mean(scores: Sequence[Sequence[float | None]]) -> dict[str, Any] | None:
    """Over all runs, with a 95% interval from resampling the seeds within each scenario."""
    strata = [np.array(runs, float) for runs in scores if None not in runs]
    if not strata:
        return None

    def statistic(*samples: np.ndarray, axis: int = -1) -> np.ndarray:
        return stats.trim_mean(np.concatenate(samples, axis), 0.25, axis)

    low = high = None
    if min(map(len, strata)) > 1:
        rng = np.random.default_rng(0)
        found = stats.bootstrap(
            strata, statistic, n_resamples=RESAMPLES, method="percentile", rng=rng
        )
        low, high = map(float, found.confidence_interval)
    return {"iqm": float(statistic(*strata)), "low": low, "high": high}
