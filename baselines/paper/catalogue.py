"""The experiments by name, and the folder that their results go to."""

import re
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from baselines.common import outputs, storage
from baselines.paper import (
    cold_start,
    collusion,
    competition,
    fixed_price,
    pricing,
    rising_quality,
    self_selection,
)
from baselines.paper.study import Findings, Study
from baselines.runs import figures
from conf_gym import checks
from conf_gym.checks import InputError


@dataclass(frozen=True)
class Experiment:
    name: str
    section: str
    run: Callable[[Study], Findings]

    @property
    def files(self) -> list[str]:
        """The names of the figure, the data, and the table of claims."""
        return [f"{self.name}.{suffix}" for suffix in ("png", "csv", "md")]


EXPERIMENTS = (
    Experiment("switching", "5", fixed_price.switching),
    Experiment("attention", "6.1", fixed_price.attention_curve),
    Experiment("cold-start", "6.2", cold_start.run),
    Experiment("rising-quality", "6.3", rising_quality.run),
    Experiment("self-selection", "6.4", self_selection.run),
    Experiment("pricing", "6.5", pricing.uniform),
    Experiment("window", "E", fixed_price.window),
    Experiment("exponential", "F", pricing.exponential),
)
# These are not the paper's, so they have no section, and they run only when named.
GAME_EXPERIMENTS = (
    Experiment("collusion", "", collusion.run),
    Experiment("competition", "", competition.run),
)


def chosen(names: Sequence[str]) -> list[Experiment]:
    """The experiments with these names or sections, or all the paper's if none is named."""
    every = *EXPERIMENTS, *GAME_EXPERIMENTS
    known = {each.name: each for each in every} | {
        each.section.lower(): each for each in EXPERIMENTS
    }
    keys = [name.strip().lower().replace("_", "-") for name in names]
    named = [known[checks.word("experiment", key, list(known))] for key in keys]
    return [each for each in every if each in (named or EXPERIMENTS)]


def reproduce(
    experiments: Sequence[Experiment],
    folder: Path,
    quick: bool,
    seed: int,
    overwrite: bool,
    on_progress: Callable[[str, int, int], None],
) -> list[dict[str, str]]:
    """Save each experiment as it ends, and return all the claims.

    `on_progress` is given an experiment's name, the parts of it that are done, and their total.
    """
    names = [name for each in experiments for name in each.files]
    claims = []
    with outputs.saving(folder, names, is_older_output=_is_older_result) as save:
        for path in (folder / name for name in names):
            if path.exists() and not overwrite:
                raise InputError(
                    f"--out: {str(path)!r} already exists. "
                    "Name another folder, or pass --overwrite to replace it."
                )
        for experiment in experiments:
            on_progress(experiment.name, 0, 1)
            findings = experiment.run(Study(quick, seed, partial(on_progress, experiment.name)))
            rows = [asdict(claim) for claim in findings.claims]
            figure, data, table = experiment.files
            save(figure, figures.as_png(findings.figure))
            save(data, storage.as_csv(findings.rows))
            save(table, storage.as_markdown(list(rows[0]), [row.values() for row in rows]))
            claims += [{"section": experiment.section or experiment.name, **row} for row in rows]
    return claims


def _is_older_result(path: Path) -> bool:
    """Without a checksum, an experiment's files are known by its table of claims, left as it is."""
    table = path.with_suffix(".md")
    only_claims = rb"\| claim \| verdict \| found \|\r?\n(\|.*\|\r?\n)+"
    return table.is_file() and re.fullmatch(only_claims, table.read_bytes()) is not None
