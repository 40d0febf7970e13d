"""Writing files so that a crash leaves them whole, and reading them back."""

import csv
import io
import json
import os
import re
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from conf_gym.checks import InputError


def write(path: Path, content: bytes | str) -> None:
    """Write a file whole or not at all. An error names it, which that of a full disk would not."""
    if isinstance(content, str):
        content = content.encode(errors="backslashreplace")  # a path's odd bytes are not Unicode
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def as_json(content: Any) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def write_json(path: Path, content: Any) -> None:
    write(path, as_json(content))


def write_csv(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    write(path, as_csv(rows))


def as_csv(rows: Sequence[dict[str, Any]]) -> str:
    """Rows as CSV in which text stays text. A list becomes its items, with spaces between."""
    text = io.StringIO()
    columns = dict.fromkeys(column for row in rows for column in row)
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({column: _inert(cell) for column, cell in row.items()} for row in rows)
    return text.getvalue()


def as_markdown(columns: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """A table whose cells stay text, whatever they hold."""

    def line(cells: Iterable[Any]) -> str:
        return f"| {' | '.join(map(markdown_text, cells))} |\n"

    rule = ["---" for _ in columns]
    return "".join(map(line, [columns, rule, *rows]))


def markdown_text(text: Any) -> str:
    """Escape Markdown's markup. `_` inside a word, and `&` that starts no entity, are none."""
    markup = r"[\\|<\[`*~$]|(?<![^\W_])_|_(?![^\W_])|&(?=#?\w+;)"
    return re.sub(markup, r"\\\g<0>", " ".join(str(text).split()))


def _inert(cell: Any) -> Any:
    """A cell that no spreadsheet runs: text that starts like a formula gets an apostrophe."""
    cell = " ".join(map(str, cell)) if isinstance(cell, list) else cell
    if not isinstance(cell, str):
        return cell
    # Readers differ on which control characters end a row, so none is left.
    line = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", cell)
    # Where the separator is a semicolon, each one starts a cell.
    return re.sub(r"""(^|;)(?=[\s"]*[=+@-])""", r"\1'", line)


def damaged(path: Path, why: object) -> InputError:
    return InputError(f"{path} is damaged: {why}. Restore it, or remove it and make it again.")


def read_json(path: Path, newest_format: int, keys: dict[str, Any]) -> dict[str, Any]:
    """Read one of our files. It must have a known format, and `keys` of the given types."""
    try:
        content = json.loads(path.read_bytes(), parse_constant=_refuse_constant)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise damaged(path, f"it is not JSON ({error})") from error
    version = content.get("format") if isinstance(content, dict) else None
    if type(version) is not int or version < 1:
        raise damaged(path, "it has no format number")
    if version > newest_format:
        raise InputError(
            f"{path} has format {version}, which is newer than this release reads "
            f"(up to {newest_format}). Upgrade conf-gym."
        )
    require_keys(path, content, keys)
    return content


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a number")


def require_keys(path: Path, content: dict[str, Any], keys: dict[str, Any]) -> None:
    for key, kind in keys.items():
        if key not in content or not isinstance(content[key], kind):
            raise damaged(path, f"{key!r} is missing or of the wrong type")
