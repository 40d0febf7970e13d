"""Users' text stays text, wherever it is written."""

import csv

import pytest

from baselines.cli import terminal
from baselines.common import storage


@pytest.mark.parametrize(
    ("cell", "stored"),
    [
        ("=1+1", "'=1+1"),
        (-1.5, "-1.5"),
        ('x,"y"', 'x,"y"'),
        ("\t@SUM(A1)", "' @SUM(A1)"),
        ("no;=1+1", "no;'=1+1"),
        *((f"no{end}=1+1", "no =1+1") for end in ("\r", "\n", "\r\n", "\x0b", "\x85", "\u2028")),
    ],
)
def test_text_in_a_csv_stays_text_in_one_row(tmp_path, cell, stored):
    storage.write_csv(tmp_path / "table.csv", [{"a": cell}])
    assert len((tmp_path / "table.csv").read_text().splitlines()) == 2
    with (tmp_path / "table.csv").open(newline="") as file:
        assert list(csv.DictReader(file)) == [{"a": stored}]


def test_text_cannot_steer_the_terminal(capsys):
    text = "no\r\x1b[2J\udcff"
    terminal.say(text)
    terminal.table(text, [text], [[text]])
    output, errors = capsys.readouterr()
    assert (output + errors).count(r"no\r\x1b[2J\udcff") == 4
