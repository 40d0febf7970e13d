"""`conf-gym solve`: its table of prices, and the Costs of Newest First."""

import pandas as pd
import pytest

STARS = """
attention = 3
taste = {kind = "uniform", low = -3, high = 3}
quality = {kind = "ratings", values = [1, 2, 3, 4, 5], probs = [0.1, 0.05, 0.1, 0.25, 0.5]}
"""


def test_weak_prior_has_the_papers_prices_and_costs(cli):
    """The best price is the estimate, 1/22 or 21/22, and so half of the customers buy."""
    answer = cli.json("solve")
    rows = [
        {"good_reviews": good, "price": price, "purchase_rate": 0.5, "occupancy": 0.5}
        for good, price in enumerate([1 / 22, 21 / 22])
    ]
    assert answer["table"] == [pytest.approx(row, abs=1e-5) for row in rows]
    assert [entry["positives_in_display"] for entry in answer["prices"]] == [0, 1]
    assert answer["static_cost"] == pytest.approx(0.264463 / 0.118257, rel=1e-5)
    assert answer["dynamic_cost"] == pytest.approx(0.301653 / 0.25, rel=1e-5)
    text = cli.text("solve")
    assert all(figure in text for figure in ("0.95454", "2.236", "1.2066"))


def test_the_table_is_saved_in_stars_but_never_over_a_users_file(cli, tmp_path):
    (tmp_path / "stars.toml").write_text(STARS)
    command = "solve", "--config", "stars.toml", "--csv"
    cli.text("solve", "--csv", "tables/prices.csv")
    answer = cli.json(*command, "tables/prices.csv")
    saved = pd.read_csv("tables/prices.csv")
    assert saved.to_dict("records") == [pytest.approx(row) for row in answer["table"]]
    assert (3 * saved["mean_rating"]).tolist() == pytest.approx(list(range(3, 16)))
    earned = (saved["price"] * saved["purchase_rate"]) @ saved["occupancy"]
    assert earned == pytest.approx(answer["revenue"], rel=1e-5)
    assert "stars.toml" in cli.refusal(*command, "stars.toml")
    assert (tmp_path / "stars.toml").read_text() == STARS


def test_a_long_table_is_printed_in_part_and_saved_whole(cli):
    text = cli.text("solve", "--env", "ChooseWindow", "--csv", "prices.csv")
    rows = len(pd.read_csv("prices.csv"))
    assert f"{rows:,} rows" in text and len(text.splitlines()) < rows


def test_a_policy_that_is_no_table_is_not_saved(cli, tmp_path):
    assert cli.json("solve", "--env", "Regulars")["table"] is None
    assert "--csv" in cli.refusal("solve", "--env", "Regulars", "--csv", "prices.csv")
    assert not any(tmp_path.iterdir())
