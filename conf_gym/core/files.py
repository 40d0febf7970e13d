"""Market options from a TOML or JSON file, or from `--set key=value`, as people type them.

Both are parsed as data only. Nothing in them is ever run or imported.
"""

import json
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from conf_gym import checks
from conf_gym.checks import InputError
from conf_gym.core.limits import MAX_FILE_BYTES

_PUNCTUATION = str.maketrans("“”„‘’−–", '"""\'\'--', "\ufeff\u200b")
_CONSTANTS = {"true": True, "false": False, "none": None, "null": None}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_COMMA_NUMBER = r"[+-]?\d[\d.]*,\d[\d.]*"
# A comma between digits, as a whole value or in a list whose real separators look different.
_DECIMAL_COMMA = re.compile(
    rf"[=:]\s*({_COMMA_NUMBER})"
    rf"|(?<![\d.])({_COMMA_NUMBER})\s*(?:,\s|;)\s*[+-]?\d"
    rf"|\d\s*(?:,\s|;)\s*({_COMMA_NUMBER})"
)


def read_market_file(path: Path, called: str = "--config") -> dict[str, Any]:
    """A file's options. They are not checked yet, since they may be laid over others."""
    source = f"{called} {path}"
    try:
        if path.exists() and not path.is_file() and not path.is_fifo():
            raise InputError(f"{source}: not a file. Name a TOML or JSON file.")
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}. Name a TOML or JSON file.") from error
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{source}: the file is too large. The limit is {MAX_FILE_BYTES:,} bytes.")

    text = _decode(content, source)
    if not text.strip():
        raise InputError(f"{source}: the file is empty. It must set options, such as attention.")
    for number, line in enumerate(text.splitlines(), 1):
        _refuse_decimal_comma(line.partition("#")[0], f"{source}, line {number}")
    is_json = text.lstrip().startswith("{") or path.suffix.lower() == ".json"
    try:
        options = json.loads(text, object_pairs_hook=_unique) if is_json else _toml(text)
        if not isinstance(options, dict):
            raise checks.refusal("the file", options, "a mapping from option names to values")
        return _tidy(options, "")
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid {'JSON' if is_json else 'TOML'}: {error}") from error


def apply_settings(options: Mapping[str, Any], settings: Iterable[str]) -> dict[str, Any]:
    """The options after each `key=value`. A key like `taste.high` changes one entry."""
    changed = dict(options)
    for setting in settings:
        key, equals, text = _plain_text(setting).partition("=")
        if not (equals and key.strip()):
            raise checks.refusal("--set", setting, "key=value, such as attention=3")
        _refuse_decimal_comma(f"={text}", f"--set {key}")
        name, dot, entry = map(_name, key.partition("."))
        try:
            value = _tidy(_setting_value(text), name)
        except RecursionError as error:
            raise checks.refusal(f"--set {name}", text, "less deeply nested") from error
        if dot:
            whole = changed.get(name)
            value = {**(whole if isinstance(whole, Mapping) else {}), entry: value}
        changed[name] = value
    return changed


def _decode(content: bytes, source: str) -> str:
    encoding = json.detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise InputError(f"{source}: not text, or cut short. Save it as UTF-8.") from error
        # Names and values are ASCII, so which legacy code page the comments use does not matter.
        text = content.removeprefix(b"\xef\xbb\xbf").decode("cp1252", "replace")
    return _plain_text(re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a"))


def _plain_text(text: str) -> str:
    """Undo what word processors do to quotes, minus signs and spaces."""
    if text.isascii():
        return text
    spaced = (" " if unicodedata.category(letter) == "Zs" else letter for letter in text)
    return "".join(spaced).translate(_PUNCTUATION)


def _toml(text: str) -> dict[str, Any]:
    # TOML itself knows neither True nor .5.
    text = re.sub(r"(?i)\b(true|false)\b", lambda found: found[0].lower(), text)
    return tomllib.loads(re.sub(r"(?<![\w.])\.(?=\d)", "0.", text))


def _setting_value(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except json.JSONDecodeError:
        pass
    # Shells eat quotes, so bare words are quoted again, as in [2, pool] or {kind: normal}.
    requoted = re.sub(r"""(?<![\w."'])([A-Za-z_]\w*)(?![\w"'])""", r'"\1"', text)
    try:
        return _toml(f"value = {requoted.replace(':', '=')}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _refuse_decimal_comma(text: str, where: str) -> None:
    if found := _DECIMAL_COMMA.search(text):
        raise _decimal_comma(where, next(filter(None, found.groups())))


def _decimal_comma(where: str, number: str) -> InputError:
    return InputError(
        f"{where}: {number!r} is ambiguous, since its comma may be a decimal comma. Write decimals "
        "with a point (0.5), thousands with no separator (1000), and lists like [0, 5]."
    )


def _name(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.strip().lower())


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if (name := _name(key)) in mapping:
            raise InputError(f"{name} is given twice. Keep one.")
        mapping[name] = value
    return mapping


def _tidy(value: Any, option: str) -> Any:
    if isinstance(value, dict):
        entries = _unique(value.items()).items()
        return {name: _tidy(entry, f"{option}.{name}".lstrip(".")) for name, entry in entries}
    if isinstance(value, list):
        return [_tidy(entry, option) for entry in value]
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    if _NUMBER.fullmatch(text):
        return float(text)
    if re.fullmatch(_COMMA_NUMBER, text):
        raise _decimal_comma(option, value)
    return _CONSTANTS.get(text, text)
