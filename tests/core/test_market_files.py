"""Market files as people save them."""

import codecs
import json

import pytest

CLEAN = """\
# Café prices, in €
attention = 3
prior = [0.25, 0.25]
cold_start = false

[taste]
kind = "uniform"
low = -0.4
high = 0.4
"""
AS_JSON = json.dumps(
    {"attention": 3, "prior": [0.25, 0.25], "taste": {"kind": "uniform", "low": -0.4, "high": 0.4}},
    indent=1,
)
THREE_REVIEWS = pytest.approx(0.253125)

SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16, no mark": CLEAN.encode("utf-16-le"),
    "Western code page": CLEAN.encode("cp1252"),
    "Japanese code page": ("# 価格表\n" + CLEAN).encode("shift_jis", "ignore"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "capitals": CLEAN.upper().encode(),
    "stray spaces": CLEAN.replace('"uniform"', '" Uniform "').replace("low", '" low "').encode(),
    "spaces in a name": CLEAN.replace("cold_start", '"Cold start"').encode(),
    "no leading zero": CLEAN.replace("0.", ".").encode(),
    "a float count": CLEAN.replace("= 3", "= 3.0").encode(),
    "quoted numbers": CLEAN.replace("= 3", '= "3"').replace("0.25", '"0.25"').encode(),
    "typographic marks": CLEAN.replace('"uniform"', "“uniform”").replace("-0", "−0").encode(),
    "JSON": AS_JSON.encode(),
    "JSON in UTF-16 with CRLF": AS_JSON.replace("\n", "\r\n").upper().encode("utf-16"),
}


@pytest.mark.parametrize("variant", SAVED)
def test_a_file_as_saved_gives_the_clean_result(cli, tmp_path, variant):
    (tmp_path / "market.toml").write_bytes(SAVED[variant])
    assert cli.json("solve", "--config", "market.toml")["revenue"] == THREE_REVIEWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("quality = 0,5", "line 1: '0,5' is ambiguous, since its comma may be a decimal comma"),
        ('quality = "0,5"', "decimal comma"),
        ('{"quality": 0,5}', "decimal comma"),
        ("prior = [0,5, 0,5]", "decimal comma"),
        ("prior = [0,5; 1]", "decimal comma"),
        ("ordering = 1,000", "thousands"),
        ("attention = 1\nAttention = 2", "attention is given twice"),
        ('{"attention": 1, "attention": 2}', "attention is given twice"),
        ("\n", "the file is empty"),
        ("attention = ", "not valid TOML"),
        ('{"quality": NaN}', "quality: got nan"),
        ('{"a":' * 5000, "not valid JSON"),
        ("#" * (2**22 + 1), "limit is 4,194,304 bytes"),
    ],
    ids=lambda value: value[:24],
)
def test_what_is_ambiguous_or_broken_is_named(cli, tmp_path, text, message):
    (tmp_path / "market.toml").write_text(text)
    assert message in cli.refusal("solve", "--config", "market.toml")


def test_a_market_file_never_runs_code(cli, tmp_path):
    (tmp_path / "market.toml").write_text("""estimator = "open('ran', 'w')" """)
    assert "estimator: got" in cli.refusal("solve", "--config", "market.toml")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "settings",
    [
        ["attention=3", "prior=[.25, .25]", "taste.low=-0.4", "taste.high=.4"],
        [" Attention = 3.0", "prior=[0.25,0.25]", "taste={kind: uniform, low: -0.4, high: 0.4}"],
    ],
)
def test_settings_are_laid_over_the_scenario(cli, settings):
    arguments = [part for setting in settings for part in ("--set", setting)]
    assert cli.json("solve", *arguments)["revenue"] == THREE_REVIEWS


def test_settings_win_over_the_file_and_the_file_over_the_scenario(cli, tmp_path):
    (tmp_path / "market.json").write_text('{"ordering": 2, "price_levels": 3}')
    arguments = "--env", "recentwindow", "--config", "market.json", "--set", "price_levels=none"
    assert cli.json("solve", *arguments)["revenue"] == pytest.approx(0.276493, abs=1e-6)
