"""Tables go to standard output; progress and messages go to standard error."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from baselines.common.wording import optimum as optimum
from baselines.common.wording import percent as percent
from baselines.common.wording import revenue as revenue

# Without markup, users' names and paths are printed as they are.
output = Console(markup=False, highlight=False, emoji=False)
errors = Console(markup=False, highlight=False, emoji=False, stderr=True)


class _Label(ProgressColumn):
    def __init__(self, status: bool) -> None:
        super().__init__()
        self._status = status

    def render(self, task: Task) -> Text:
        return Text(task.fields.get("status", "") if self._status else task.description)


class _Progress(Progress):
    """A log file cannot show a moving bar, so it gets a line at every tenth of the way."""

    def update(self, task_id: Any, **changes: Any) -> None:
        task = self.tasks[task_id]
        before = task.percentage // 10
        super().update(task_id, **changes)
        if self.disable and task.percentage // 10 > before:
            say(f"{task.description}: {task.percentage:.0f}% {task.fields.get('status', '')}")


def progress() -> Progress:
    columns = _Label(status=False), BarColumn(), TimeElapsedColumn(), _Label(status=True)
    return _Progress(*columns, console=errors, disable=not errors.is_terminal)


def _printable(content: Any) -> str:
    """Users' text, with the characters that would steer a terminal or fail to encode spelt out."""
    unsafe = r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]"
    return re.sub(unsafe, lambda found: ascii(found[0])[1:-1], str(content))


def say(message: str) -> None:
    errors.print(_printable(message), soft_wrap=True)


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
