"""What a run's figure shows."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import make

import baselines
from baselines.runs import episode, figures

RUN = SimpleNamespace(curve=[(0, 0.0), (10, 1.0), (100, 1.98), (1000, 2.001)])
POLICIES = {
    "myopic": SimpleNamespace(revenue=1.5),
    "review_offsetting": SimpleNamespace(revenue=2.0),
}


def curves(optimum):
    _, [[panel]] = figures.panels(1, 1)
    known = SimpleNamespace(optimum=optimum, attainable=True, policies=POLICIES)
    figures.draw_curves(panel, "mine", [RUN], known)
    return panel, {line.get_label(): list(line.get_ydata()) for line in panel.lines}


def test_a_curve_is_the_share_of_the_optimum_still_missing():
    panel, lines = curves(2.0)
    assert (panel.get_xscale(), panel.get_yscale()) == ("log", "log")
    assert lines.keys() == {"mine", "Myopic"}
    assert lines["mine"] == pytest.approx([0.5, 0.01, figures.LEAST_MISSING])
    assert lines["Myopic"] == [0.25, 0.25]


@pytest.mark.parametrize("optimum", [None, 0.0])
def test_a_curve_is_the_revenue_where_there_is_no_share(optimum):
    panel, lines = curves(optimum)
    assert (panel.get_yscale(), lines["mine"]) == ("linear", [1.0, 1.98, 2.001])


def test_an_episode_gives_each_policy_the_same_hidden_draws():
    env = make("UnknownMarket")
    policies = {price: baselines.FixedPrice(env, price) for price in (0.25, 0.75)}
    played = episode.play(env, policies)
    assert sorted(played.hidden) == ["quality", "taste_scale", "taste_shift"]
    for price, trace in played.traces.items():
        assert trace["price"] == pytest.approx(price, abs=1e-6)
    for name in played.hidden:
        low, high = env.unwrapped.market.options["vary"][name]
        [drawn] = np.unique([trace[name] for trace in played.traces.values()])
        assert low < drawn < high
