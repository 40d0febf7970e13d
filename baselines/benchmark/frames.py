"""`baselines.load_results` and `baselines.load_curves`: sweeps as DataFrames."""

import warnings
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.benchmark.results import entries, files
from baselines.benchmark.results.entries import Entry
from baselines.benchmark.suites import SUITES
from conf_gym import checks

if TYPE_CHECKING:
    import pandas as pd

_RUN = "agent", "suite", "env", "seed"


def load_results(*folders: str | PathLike[str], published: str | None = None) -> "pd.DataFrame":
    """Read sweeps as a table with a row for each run.

    Args:
        *folders: Those that `conf-gym benchmark` or `run_sweep` wrote, in any release.
        published: The name of a suite whose published sweeps to add.

    Returns:
        A DataFrame with `agent`, `suite`, `env`, `seed` and `score`, and then the rest of each
        run's record. No two sweeps of a suite share an `agent`. A run that failed has no `score`,
        and gives a warning, since pandas would leave it out of a mean in silence.

    Raises:
        ValueError: If a folder is missing, unfinished or damaged, or there is nothing to read.

    Example:
        >>> runs = baselines.load_results(published="frugal")
        >>> runs.groupby("agent").score.mean().idxmax(), len(runs)
        ('pricing', 175)
    """
    rows = [row for entry in _read(folders, published) for row in entry.run_rows()]
    return _frame(rows, *_RUN, "score")


def load_curves(*folders: str | PathLike[str], published: str | None = None) -> "pd.DataFrame":
    """Read sweeps as a table with a row for each checkpoint of each run.

    A policy without `checkpoints` has one row, at its budget. In the online suite, a row's score
    is the share earned up to that round. Not every published sweep has curves.

    Args:
        *folders: As for `load_results`.
        published: The name of a suite whose published curves to add.

    Returns:
        A DataFrame with `agent`, `suite`, `env`, `seed`, `steps` and `score`, and further columns.

    Raises:
        ValueError: If a folder is missing, unfinished or damaged, or there is nothing to read.

    Example:
        >>> curves = baselines.load_curves(published="online")
        >>> by_step = curves[curves.agent == "tabular"].groupby("steps").score.mean()
        >>> by_step.index[-1].item(), bool(by_step[5000] > by_step[500])
        (5000, True)
    """
    rows = [row for entry in _read(folders, published) for row in entry.curve_rows()]
    return _frame(rows, *_RUN, "steps", "score")


def _read(folders: tuple[Any, ...], published: str | None) -> list[Entry]:
    if published is not None:
        checks.word("published", published, list(SUITES))
    elif not folders:
        raise checks.InputError("Name a sweep's folder, or with published= a suite.")
    for folder in folders:
        if not isinstance(folder, str | PathLike):
            raise checks.refusal("folders", folder, "a path, with each in an argument of its own")
    own = entries.read([*map(Path, folders)], everything=True)
    for folder, results in ((entry.folder, entry.results) for entry in own):
        if folder and results.records.missing:
            raise checks.InputError(files.unfinished(folder, results.records.missing))
        failed = [f"seed {it.seed} of {it.env} failed: {it.error}" for it in results.failures]
        if lost := [*failed, *results.unscored]:
            text = f"Runs without a score in {str(folder)!r}: {len(lost)}. For one, {lost[0]}"
            warnings.warn(text, stacklevel=3)
    return entries.named_apart([*own, *(entries.read_published(published) if published else ())])


def _frame(rows: list[dict[str, Any]], *first: str) -> "pd.DataFrame":
    import pandas as pd  # slow to import, and a sweep from the command line has no use for it

    columns = dict.fromkeys([*first, *(column for row in rows for column in row)])
    return pd.DataFrame(rows, columns=list(columns)).astype({"score": float})
