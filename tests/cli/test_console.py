"""No command fails for the encoding of its console or its locale."""

import io
import json
import os
import sys

import pytest
from support import FIXTURES, commands

from baselines.cli import app, main, terminal

NARROW = pytest.mark.parametrize("encoding", ["ascii", "cp1252"])


def console(monkeypatch, encoding):
    """Makes both streams one strict terminal, and returns a function that reads it."""

    class Terminal(io.TextIOWrapper):
        def isatty(self):
            return True

    stream = Terminal(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    return lambda errors="strict": stream.buffer.getvalue().decode(encoding, errors)


def status_of(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(each) for each in arguments])
    return stopped.value.code


@NARROW
@pytest.mark.parametrize("command", [each.name for each in app.registered_commands])
def test_help_and_usage_errors(monkeypatch, encoding, command):
    shown = console(monkeypatch, encoding)
    assert (status_of(command, "--help"), status_of(command, "--店\udcff")) == (0, 2)
    # The parser takes an ASCII console for a misconfigured one, and quotes the flag in UTF-8.
    assert "Options:" in shown("replace") and "No such option" in shown("replace")


@NARROW
def test_an_error_that_quotes_a_path(monkeypatch, encoding):
    shown = console(monkeypatch, encoding)
    assert status_of("solve", "--config", "店.toml") == 2
    assert r"\u5e97.toml" in shown()


@pytest.mark.parametrize(
    ("encoding", "cell"), [("ascii", "1 +/- gamma"), ("cp1252", "1 ± gamma"), ("utf-8", "1 ± γ")]
)
def test_a_table_spells_out_what_it_must_and_stays_aligned(monkeypatch, encoding, cell):
    shown = console(monkeypatch, encoding)
    terminal.table("", ("a", "b"), [("1 ± γ", "first"), ("2", "second")])
    first, second = (line for line in shown().splitlines() if "first" in line or "second" in line)
    assert cell in first and first.index("first") == second.index("second")


@NARROW
def test_spinners_and_bars_use_characters_that_it_has(monkeypatch, encoding):
    shown = console(monkeypatch, encoding)
    terminal.accept_any_text()
    monkeypatch.setattr(terminal.errors, "is_interactive", True)  # Rich decided that on import
    with terminal.errors.status("Scoring"):
        pass
    with terminal.progress() as progress:
        progress.update(progress.add_task("Training", total=2), completed=1, status="2 × 3")
    assert "Scoring" in shown() and "Training" in shown() and "\\u" not in shown()


@pytest.mark.slow
def test_a_command_in_the_c_locale_writes_to_a_folder_that_it_cannot_spell(tmp_path):
    lines = {  # by what each shows
        "-" * 20: ["train", "--steps", 64],
        "holds": ["reproduce", "6.3", "--quick"],
        "Report": "benchmark --env WeakPrior --agent tabular --seeds 1 --steps 64".split(),
        "Page": ["compare", FIXTURES / "sweep-format-2"],
    }
    c_locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    with_folders = ([*line, "--out", f"é店{line[0]}"] for line in lines.values())
    outputs = commands(*with_folders, cwd=tmp_path, env=os.environ | c_locale)
    for (shown, line), output in zip(lines.items(), outputs, strict=True):
        assert shown in output.decode("ascii")
        assert any((tmp_path / f"é店{line[0]}").iterdir())
    assert any((tmp_path / "é店train/tensorboard").glob("events.*"))


@NARROW
def test_json_keeps_a_path_that_the_console_cannot_spell(monkeypatch, tmp_path, encoding):
    shown = console(monkeypatch, encoding)
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    assert status_of("reproduce", "5", "--quick", "--json", "--out", tmp_path / "店") == 0
    assert json.loads(shown())["out"] == str(tmp_path / "店")
