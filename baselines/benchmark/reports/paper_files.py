"""What `conf-gym compare --export` writes: a table, its runs, and figures for a paper."""

import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from baselines.benchmark.protocols.base import Protocol
from baselines.benchmark.reports import cells, charts, leaderboard
from baselines.benchmark.reports.cells import Sweeps
from baselines.benchmark.reports.styles import COLUMN_WIDTH, TEXT_WIDTH
from baselines.benchmark.reports.views.table import view_of
from baselines.benchmark.results.ranking import Standings
from baselines.benchmark.results.statistics import Estimate
from baselines.benchmark.results.summary import SweepResults
from baselines.common import outputs, storage
from conf_gym.checks import InputError

_FILES = (
    *("table.tex", "table.md", "runs.csv"),
    *("estimates.pdf", "profiles.pdf", "curves.pdf", "scenarios.pdf"),
    *("scatter.pdf", "data_sizes.pdf"),
)
_STYLE = {
    "font.size": 7,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.columnspacing": 1,
    "legend.handlelength": 1.6,
    "pdf.fonttype": 42,  # many venues refuse the default, Type 3
}
_IN_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "Δ": r"$\Delta$",
    "≤": r"$\leq$",
}


def write(folder: Path, standings: Standings) -> None:
    """Write the files, and remove any of an earlier export that would no longer match them."""
    entries = leaderboard.compared(standings)
    for entry in entries.values():
        if entry.obstacles:
            raise InputError(
                f"--export: {entry.source!r} cannot be put in one table with the others: "
                f"{'; '.join(entry.obstacles)}. Mend it, or leave it out."
            )
    sweeps = {label: entry.results for label, entry in entries.items()}
    with outputs.saving(folder, _FILES, "--export") as save:
        columns, rows = _table(sweeps, standings.protocol)
        caption = _caption(list(sweeps.values()), standings)
        contents: dict[str, str | bytes] = {
            "table.tex": _latex(columns, rows, caption),
            "table.md": f"{storage.as_markdown(columns, rows)}\n{storage.markdown_text(caption)}\n",
            "runs.csv": storage.as_csv([row for it in entries.values() for row in it.run_rows()]),
        }
        with style.context(["default", _STYLE]):
            contents |= {name: _as_pdf(figure) for name, figure in _figures(sweeps, standings)}
        for name in _FILES:
            if name in contents:
                save(name, contents[name])
            else:
                (folder / name).unlink(missing_ok=True)


def _figures(sweeps: Sweeps, standings: Standings) -> Iterator[tuple[str, Figure]]:
    """Each figure with its file's name. One that would only repeat another is left out."""
    if standings.by_size:
        yield "data_sizes.pdf", charts.by_size(leaderboard.sized(standings), COLUMN_WIDTH)
        return
    yield "estimates.pdf", charts.estimates(sweeps, COLUMN_WIDTH)
    yield "profiles.pdf", charts.profiles(sweeps, COLUMN_WIDTH)
    if any(map(charts.has_curves, sweeps.values())):
        yield "curves.pdf", charts.curves(sweeps, COLUMN_WIDTH, by_scenario=False)
    if any(len(results.ranked) > 1 for results in sweeps.values()):
        yield "scenarios.pdf", charts.curves(sweeps, TEXT_WIDTH, overall=False)
    if scatter := view_of(standings.protocol).scatter(sweeps, TEXT_WIDTH):
        yield "scatter.pdf", scatter


def _table(sweeps: Sweeps, protocol: Protocol[Any]) -> tuple[list[str], list[list[str]]]:
    """The columns and rows: estimates of the ranked measure, and then other measures' means."""
    estimates, others = cells.estimates_in_order(protocol), view_of(protocol).beside_rank
    titles = ["agent", *(cells.SHORT[name] for name in estimates), *(it.title for it in others)]
    rows = [
        [
            label,
            *(_cell(getattr(results.aggregate, name)) for name in estimates),
            *(cells.mean_of(measure, results).removesuffix("%") for measure in others),
        ]
        for label, results in sweeps.items()
    ]
    return [title[0].upper() + title[1:] for title in titles], rows


def _cell(found: Estimate) -> str:
    if found.interval is None:
        return f"{100 * found.value:z.2f}"
    low, high = found.interval
    return f"{100 * found.value:z.2f} ({100 * low:z.2f}, {100 * high:z.2f})"


def _caption(sweeps: Sequence[SweepResults], standings: Standings) -> str:
    if standings.shared or standings.by_size:
        runs = leaderboard.shared_runs(sweeps[0])
    else:
        runs = f"{sum(map(len, sweeps[0].seeds.values()))} runs of the whole suite"
    protocol = standings.protocol
    sentences = [
        f"The {protocol.suite.name} suite of conf-gym: {protocol.measure.title}, in percent.",
        f"Scores are over the {runs}.",
        "IQM is the interquartile mean, and worst is the mean of the worst scenario.",
        "Any brackets hold 95% intervals, from a bootstrap of the seeds within each scenario.",
    ]
    if view_of(protocol).beside_rank:
        sentences.append("The further columns are means over the runs, also in percent.")
    return " ".join([*sentences, *cells.explained(sweeps)])


def _latex(columns: Sequence[str], rows: Sequence[Sequence[str]], caption: str) -> str:
    def line(row: Sequence[str]) -> str:
        return " & ".join(map(_latex_text, row)) + r" \\"

    lines = [
        r"% This needs \usepackage{booktabs}.",
        r"\begin{table*}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{_latex_text(caption)}}}",
        r"\label{tab:conf-gym}\smallskip",
        rf"\begin{{tabular}}{{@{{}}l{'r' * (len(columns) - 1)}@{{}}}}",
        *(r"\toprule", line(columns), r"\midrule", *map(line, rows), r"\bottomrule"),
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _latex_text(text: str) -> str:
    escaped = "".join(_IN_LATEX.get(sign, sign) for sign in " ".join(text.split()))
    # Empty braces keep a sign from continuing the last row's \\, and from making a ligature.
    return re.sub(r"^(?=[\[*])|(?<=[-,'`!?])(?=[-,'`])", "{}", escaped)


def _as_pdf(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="pdf", metadata={"CreationDate": None})
    return content.getvalue()
