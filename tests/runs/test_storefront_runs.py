"""`conf-gym train` on a storefront: its table, its record and its figure."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT, read_json

import baselines
import conf_gym
from baselines.runs import comparison, figures
from baselines.runs.record import RunRecord
from baselines.runs.scores import Profile, Yardstick
from conf_gym.checks import InputError

# Everyone buys, the first product is always praised, and the second never is.
PLAIN = {
    "prices": [1, 3],
    "qualities": [1, 0],
    "shares": [0.25, 0.75],
    "appeal": [[9, 9], [9, 9]],
    "attention": 2,
}
REFERENCES = ["optimal", "review_offsetting", "myopic", "best_static", "uniform_random"]


def test_a_storefront_file_is_trained_on_drawn_and_scored_again(cli, tmp_path):
    shop = ROOT / "examples/storefront.toml"
    table = cli.text("train", "--config", shop, "--steps", 150_000, "--seed", 1000, "--out", "run")
    assert all(words in table for words in ("Shared PPO", "Optimum: ", "of optimum"))
    assert not [word for word in ("bound", "window", "ordering", "FixedPrice") if word in table]

    path = tmp_path / "run/results.json"
    results = read_json(path)
    assert list(results["policies"]) == ["shared-ppo", *REFERENCES]
    assert results["complete"] and results["attainable"] and "random_ordering" not in results
    revenue = results["policies"]["shared-ppo"]["revenue"]
    assert results["policies"]["best_static"]["revenue"] < revenue <= results["optimum"]
    assert results["curve"][-1] == [results["steps"], pytest.approx(revenue)]
    assert (
        np.shape(results["profile"]["shown"]) == np.shape(results["yardstick"]["shown"]) == (2, 3)
    )
    assert RunRecord.read(path).to_json() == results
    assert (tmp_path / "run/figure.png").read_bytes().startswith(b"\x89PNG")
    assert b"realised_revenue" in next((tmp_path / "run/tensorboard").iterdir()).read_bytes()

    assert cli.json("evaluate", "run")["revenue"] == revenue
    agent = baselines.load_agent(tmp_path / "run")
    assert conf_gym.evaluate(conf_gym.read_market(shop), agent).revenue == revenue

    del results["options"]["appeal"]
    path.write_text(json.dumps(results))
    with pytest.raises(InputError, match="its options lack appeal"):
        RunRecord.read(path)


def test_under_a_bound_both_ends_are_shown_and_neither_is_called_the_optimum(cli, tmp_path):
    command = "train --env Regulars --set attention=5 --agent index --steps 2000 --out run"
    table = " ".join(cli.text(*command.split()).split())
    results = read_json(tmp_path / "run/results.json")
    best, bound = max(each["revenue"] for each in results["policies"].values()), results["optimum"]
    assert not results["attainable"] and best < bound
    assert f"Upper bound: {bound:.6f}" in table and "of bound" in table
    assert f"between the {best:.4f} that" in table and f"upper bound of {bound:.4f}" in table
    assert "Optimum:" not in table and "of optimum" not in table


@pytest.mark.parametrize("name", ["ppo", "sb3-a2c"])
def test_general_learners_train_on_a_changed_storefront(cli, tmp_path, name):
    (tmp_path / "shop.json").write_text(json.dumps(PLAIN))
    results = cli.json("train", "--config", "shop.json", "--agent", name, "--steps", 64)
    assert results["agent_saved"] and results["options"]["prices"] == [1, 3]
    assert results["optimum"] == pytest.approx(3)
    assert 1 - 1e-9 <= results["policies"][name]["revenue"] <= 3 + 1e-9


def test_the_profile_counts_who_is_shown_what():
    profile = comparison.profile(PLAIN, lambda seen: seen[:, -2:].argmax(axis=1))
    assert (profile.rating, profile.price) == ([0, 1], pytest.approx([3, 1]))
    # Four standard errors of a share of 80,000 customers.
    expected = np.array([[0, 0, 0.25], [0.75, 0, 0]])
    assert np.array(profile.shown) == pytest.approx(expected, abs=0.0062)
    assert profile.time == pytest.approx([0.75, 0.25], abs=0.0062)


@pytest.mark.parametrize("attainable", [True, False])
def test_the_figure_gives_each_segments_shares_beside_the_best_policys(attainable):
    def run(shown):
        return SimpleNamespace(curve=[(10, 1.0)], profile=Profile([], [], [], shown=shown))

    known = SimpleNamespace(
        optimum=2.0,
        attainable=attainable,
        policies={"optimal": SimpleNamespace(revenue=1.9)},
        yardstick=Yardstick([], [], [], "optimal", shown=[[0.1, 0.1], [0, 0.8], [0, 0]]),
    )
    runs = [run([[0.2, 0], [0, 0.8], [0, 0]]), run([[0.1, 0.1], [0.4, 0.4], [0, 0]])]
    curves, ours, theirs, _ = figures.storefront_figure("", "mine", runs, known).axes
    assert [text.get_text() for text in ours.texts] == ["75%", "25%", "25%", "75%"]
    assert theirs.images[0].get_array().tolist() == [[0.5, 0.5], [0, 1], [None, None]]
    lines = {
        name: line.get_ydata()[0]
        for line, name in zip(*curves.get_legend_handles_labels(), strict=True)
    }
    words = curves.get_ylabel() + theirs.get_title()
    if attainable:
        assert lines == {"mine": 0.5} and "bound" not in words
    else:
        assert lines == {"mine": 0.5, "best policy found": pytest.approx(0.05)}
        assert "upper bound" in words and "optim" not in words.lower()
