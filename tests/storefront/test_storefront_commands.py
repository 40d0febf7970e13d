"""`conf-gym list` and `conf-gym solve` on storefronts."""

import json

import pytest
from storefronts import CERTAIN

import conf_gym


def test_a_small_storefront_has_an_optimum(cli):
    answer = cli.json("solve", "--env", "regulars")
    assert answer["revenue"] == answer["lower"] == pytest.approx(0.769364, abs=1e-6)
    assert answer["attainable"] and answer["prices"] is None
    text = cli.text("solve", "--env", "Regulars")
    assert "Optimal revenue: 0.769364 a round over an episode of 1,000." in text


def test_a_large_storefront_shows_both_ends_and_no_optimum(cli):
    answer = cli.json("solve", "--env", "Niches")
    assert answer["revenue"] == pytest.approx(0.645072, abs=1e-6) and not answer["attainable"]
    assert answer["lower"] == pytest.approx(0.633, abs=2e-3)
    text = cli.text("solve", "--env", "Niches")
    assert "Upper bound: 0.645072 a round over an episode of 10,000." in text
    assert "earns about 0.63" in text and "Optimal" not in text


def test_the_list_has_the_storefronts_after_the_scenarios(cli):
    entries = [entry for entry in cli.json("list") if not entry["game"]]
    assert [entry["id"] for entry in entries] == [*conf_gym.SCENARIOS, *conf_gym.STOREFRONTS]
    assert [entry["id"] for entry in entries if entry["storefront"]] == [*conf_gym.STOREFRONTS]
    assert entries[-1]["lower"] == pytest.approx(1.000, abs=2e-3)
    rows = [" ".join(line.split()) for line in cli.text("list").splitlines()]
    assert "conf_gym/Regulars-v0 0.769364 0.769364 4" in rows
    assert any("Catalogue-v0 1.012823 (upper bound) about" in row for row in rows)


def test_a_file_with_prices_starts_from_the_defaults_and_settings_win(cli, tmp_path):
    (tmp_path / "shop.json").write_text(json.dumps(CERTAIN))
    answer = cli.json("solve", "--config", "shop.json")
    assert (answer["revenue"], answer["options"]["prior"]) == (pytest.approx(3), [1, 1])
    settings = "--set", "prices=[2, 5]", "--set", "taste.high=2"
    answer = cli.json("solve", "--config", "shop.json", *settings)
    assert answer["revenue"] == pytest.approx(5)
    assert answer["options"]["taste"] == {"kind": "uniform", "low": 0, "high": 2}


def test_settings_alone_describe_a_storefront(cli):
    # Every review is good, so the estimate is 2/3, which is also the probability of a sale.
    answer = cli.json("solve", "--set", "prices=[1]", "--set", "qualities=[1]")
    assert answer["revenue"] == pytest.approx(2 / 3)


def test_a_file_is_laid_over_a_named_storefront(cli, tmp_path):
    (tmp_path / "shop.toml").write_text("attention = 1")
    options = cli.json("solve", "--env", "Tiers", "--config", "shop.toml")["options"]
    assert (len(options["prices"]), options["attention"]) == (5, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--env WeakPrior --set prices=[1]", "--env: got 'WeakPrior', but it must be a storefront"),
        ("--env Regulars --set prices=[1]", "one for each of the prices, not 4"),
        ("--env Regulars --set ordering=2", "unexpected keyword argument 'ordering'"),
        ("--set qualities=[1]", "prices: missing"),
        ("--env Catalog", "Did you mean 'Catalogue'?"),
    ],
)
def test_a_slip_is_named(cli, arguments, message):
    assert message in cli.refusal("solve", *arguments.split())


def test_solve_says_why_a_storefront_earns_nothing(cli):
    assert "Nobody buys" in cli.text("solve", "--set", "prices=[4, 5]", "--set", "qualities=[1, 1]")
    assert "Nobody buys" not in cli.text("solve", "--env", "Regulars")
