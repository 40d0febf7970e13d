"""What `conf-gym compare --export` writes: a table, its runs, and figures for a paper."""

import hashlib
import io
import re
from collections.abc import Sequence
from pathlib import Path

from matplotlib import style
from matplotlib.figure import Figure

from baselines.benchmark.reports import cells, charts, leaderboard
from baselines.benchmark.reports.charts import COLUMN_WIDTH, TEXT_WIDTH
from baselines.benchmark.results.ranking import Standings
from baselines.benchmark.results.statistics import Estimate
from baselines.common import storage
from conf_gym.checks import InputError

# The checksums of what was written, by which a later export knows what it may replace.
WRITTEN = ".conf-gym-export.json"
_FIGURES = {
    "curves.pdf": lambda sweeps: charts.curves(sweeps, COLUMN_WIDTH, by_scenario=False),
    "scenarios.pdf": lambda sweeps: charts.curves(sweeps, TEXT_WIDTH),
    "estimates.pdf": lambda sweeps: charts.estimates(sweeps, COLUMN_WIDTH),
    "profiles.pdf": lambda sweeps: charts.profiles(sweeps, COLUMN_WIDTH),
}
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
    "≤": r"$\leq$",
}


def write(folder: Path, standings: Standings) -> None:
    shown = standings.shared or standings
    for entry in shown.unranked:
        raise InputError(
            f"--export: {entry.source!r} cannot be put in one table with the others: "
            f"{'; '.join(entry.obstacles)}. Mend it, or leave it out."
        )
    ours = storage.read_json(folder / WRITTEN, 1, {}) if (folder / WRITTEN).exists() else {}
    for path in (folder / name for name in ("table.tex", "table.md", "runs.csv", *_FIGURES)):
        if path.exists() and not (path.is_file() and ours.get(path.name) == _checksum(path)):
            raise InputError(
                f"--export: {str(path)!r} is not as an earlier export left it, and would be lost. "
                "Move it, or name another folder."
            )
    storage.require_writable(folder, "--export")

    protocol = shown.protocol
    sweeps = {leaderboard.label(entry): entry.results for entry in shown.ranked}
    names = cells.estimates_in_order(protocol)
    columns = ["Agent", *(cells.SHORT[name][0].upper() + cells.SHORT[name][1:] for name in names)]
    rows = [
        [label, *(_cell(getattr(results.aggregate, name)) for name in names)]
        for label, results in sweeps.items()
    ]
    caption = _caption(standings)
    contents: dict[str, str | bytes] = {
        "table.tex": _latex(columns, rows, caption),
        "table.md": f"{storage.as_markdown(columns, rows)}\n{storage.markdown_text(caption)}\n",
        "runs.csv": storage.as_csv([row for it in shown.ranked for row in it.run_rows()]),
    }
    with style.context(["default", _STYLE]):
        contents |= {name: _as_pdf(draw(sweeps)) for name, draw in _FIGURES.items()}
    for name, content in contents.items():
        storage.write(folder / name, content)
        ours |= {"format": 1, name: _checksum(folder / name)}
        storage.write_json(folder / WRITTEN, ours)


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _cell(found: Estimate) -> str:
    ends = ", ".join(f"{100 * end:z.2f}" for end in found.interval or ())
    return f"{100 * found.value:z.2f}" + f" ({ends})" * bool(ends)


def _caption(standings: Standings) -> str:
    shown, suite = standings.shared or standings, standings.suite
    runs = f"{sum(map(len, shown.runs.values()))} runs of the whole suite"
    sentences = [
        f"The {suite.name} suite of conf-gym: {shown.protocol.measure.title}, in percent.",
        f"Scores are over the {leaderboard.shared_runs(shown) if standings.shared else runs}.",
        "IQM is the interquartile mean, and worst is the mean of the worst scenario.",
        "Any brackets hold 95% intervals, from a bootstrap of the seeds within each scenario.",
    ]
    return " ".join([*sentences, *cells.explained([entry.results for entry in shown.ranked])])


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
