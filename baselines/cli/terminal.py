"""What the commands print: tables on standard output, progress and messages on standard error."""

import codecs
import io
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TimeElapsedColumn
from rich.status import Status
from rich.table import Table
from rich.text import Text

# Spellings for a console whose encoding lacks these. Any other character is written as its escape.
_IN_ASCII = {
    "±": "+/-",
    "×": "x",
    "−": "-",
    "–": "-",
    "…": "...",
    "≤": "<=",
    "≥": ">=",
    "‘": "'",
    "’": "'",
    "“": '"',
    "”": '"',
    "γ": "gamma",
    "ρ": "rho",
    "σ": "sigma",
}
_SPELL_OUT = "conf-gym-spell-out"


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return _IN_ASCII.get(character, ascii(character)[1:-1]), error.start + 1


codecs.register_error(_SPELL_OUT, _spell_out)


def accept_any_text() -> None:
    """Make the standard streams spell out what they cannot encode, for us and for libraries."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELL_OUT)


class _Console(Console):
    def status(self, status: Any, **settings: Any) -> Status:
        spinner = "line" if self.options.ascii_only else "dots"
        return super().status(status, **{"spinner": spinner, **settings})


# Without markup, users' names and paths are printed as they are.
output = _Console(markup=False, highlight=False, emoji=False)
errors = _Console(markup=False, highlight=False, emoji=False, stderr=True)


class _Label(ProgressColumn):
    def __init__(self, status: bool) -> None:
        super().__init__()
        self._status = status

    def render(self, task: Task) -> Text:
        return Text(task.fields.get("status", "") if self._status else task.description)


class _Progress(Progress):
    """A progress bar, which in a log file becomes a line at every tenth of the way."""

    def update(self, task_id: Any, **changes: Any) -> None:
        task = self.tasks[task_id]
        before = task.percentage // 10
        super().update(task_id, **changes)
        if self.disable and task.percentage // 10 > before:
            say(f"{task.description}: {task.percentage:.0f}% {task.fields.get('status', '')}")


def progress() -> Progress:
    columns = _Label(status=False), BarColumn(), TimeElapsedColumn(), _Label(status=True)
    return _Progress(*columns, console=errors, disable=not errors.is_terminal)


def _printable(content: Any, console: Console = output) -> str:
    """Users' text, with the characters that would steer a terminal or fail to encode spelt out."""
    unsafe = r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]"
    text = re.sub(unsafe, lambda found: ascii(found[0])[1:-1], str(content))
    # The stream would do this too, but only after a table's columns have been measured.
    return text.encode(console.encoding, _SPELL_OUT).decode(console.encoding)


def say(message: str) -> None:
    errors.print(_printable(message, errors), soft_wrap=True)


def line(text: str) -> None:
    output.print(_printable(text), soft_wrap=True)


def table(heading: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column in columns:
        drawn.add_column(_printable(column), overflow="fold")
    for row in rows:
        drawn.add_row(*map(_printable, row))
    line(heading)
    # Piped output is not bound to a terminal's width.
    Console(markup=False, emoji=False, width=None if output.is_terminal else 160).print(drawn)
