"""`conf-gym compare`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from baselines.cli import terminal
from baselines.cli.options import Json
from baselines.common import extras, outputs, storage

PAGE = "compare.html"


@extras.rare_garbage_collection()
def compare(
    folders: Annotated[
        list[Path], Argument(metavar="DIR...", help="Folders that conf-gym benchmark wrote.")
    ],
    out: Annotated[
        Path, Option(metavar="FILE", help=f"The HTML page, or a folder to put {PAGE} in.")
    ] = Path("runs") / PAGE,
    export: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Also write a paper's table, figures and data here."),
    ] = None,
    json: Json = False,
) -> None:
    """Rank sweeps of one suite beside the published ones, and write an HTML page."""
    from baselines.benchmark.reports import leaderboard, paper_files
    from baselines.benchmark.reports.page import fitted, wrapped
    from baselines.benchmark.results import ranking

    page = out if out.suffix.lower() in (".html", ".htm") and not out.is_dir() else out / PAGE
    saving_page = partial(outputs.saving, page.parent, [page.name], "--out", leaderboard.is_page)
    standings = ranking.compare(folders)
    if export:
        # Check the page's place first, but let go of its lock: the two may share a folder.
        with saving_page():
            pass
        paper_files.write(export, standings)
    with saving_page() as save:
        save(page.name, leaderboard.as_page(standings))

    if json:
        print(storage.as_json(standings.to_json() | {"page": str(page)}), end="")
        return
    for table in leaderboard.tables(standings):
        for part in fitted(table):
            terminal.table(part.heading, part.columns, part.rows)
    for text in (leaderboard.headline(standings), *leaderboard.warnings(standings)):
        terminal.line(wrapped(text))
    terminal.line(f"Page: {page}")
    if export:
        terminal.line(f"For a paper: {export}")
