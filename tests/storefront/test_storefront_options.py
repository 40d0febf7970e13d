"""A storefront's options, from Python and from files."""

import json

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from storefronts import CERTAIN
from support import ROOT, make, make_vec

import conf_gym
from conf_gym.storefront.description import Storefront

TYPED = """\
# Thés, in €
prices = [1.0, 0.5]
qualities = [0.75, 0.5]
shares = [0.25, 0.75]
appeal = [
    [1.0, -0.25],
    [0.5, 0.0],
]
"""
MEANT = {
    "prices": [1, 0.5],
    "qualities": [0.75, 0.5],
    "shares": [0.25, 0.75],
    "appeal": [[1, -0.25], [0.5, 0]],
}
SAVED = {
    "clean": TYPED.encode(),
    "UTF-16 with CRLF": TYPED.replace("\n", "\r\n").encode("utf-16"),
    "Western code page": TYPED.encode("cp1252"),
    "capitals": TYPED.upper().encode(),
    "no spaces": TYPED.replace(" ", "").encode(),
    "no leading zero": TYPED.replace("0.5", ".5").replace("0.25", ".25").encode(),
    "quoted numbers": TYPED.replace("0.5", '"0.5"').encode(),
    "typographic minus": TYPED.replace("-", "−").encode(),
    "JSON": json.dumps(MEANT).encode(),
    "compact JSON": json.dumps(MEANT, separators=(",", ":")).encode(),
}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prices": [1] * 1001}, "prices: .* 1 to 1,000 entries"),
        ({"prices": []}, "prices: .* 1 to 1,000 entries"),
        ({"prices": 1}, "prices: got 1, .* a list"),
        ({"prices": [2, 0]}, r"prices\[1\]: got 0, .* above 0"),
        ({"prices": [2, np.nan]}, r"prices\[1\]: got nan"),
        ({"qualities": [1, 1, 1]}, "qualities: .* 2 entries, one for each of the prices, not 3"),
        ({"qualities": None}, "qualities: .* one for each of the prices"),
        ({"qualities": [1, 80]}, r"qualities\[1\]: got 80, .* from 0 to 1"),
        ({"shares": [1 / 101] * 101}, "shares: .* 1 to 100 entries"),
        ({"shares": [0.5, 0.4]}, "shares: .* sum to 1, not to 0.9"),
        ({"shares": [1.5, -0.5]}, r"shares\[0\]: got 1.5"),
        ({"appeal": [[1, 1]]}, "appeal: .* one for each of the prices, not 1"),
        ({"appeal": [[1, 1], [1]]}, r"appeal\[1\]: .* one for each of the shares, not 1"),
        ({"shares": [1], "appeal": [[1, 1]]}, "appeal: got 1 rows of 2 .* Swap its rows"),
        ({"appeal": [1, 1]}, r"appeal\[0\]: got 1, .* one for each of the shares"),
        ({"appeal": [[1, 1], [1, "a"]]}, r"appeal\[1\]\[1\]: got 'a'"),
        ({"attention": 11}, "attention: got 11, .* from 1 to 10"),
        ({"prior": [1, 0]}, r"prior\[1\]: got 0"),
        ({"estimator": {"kind": "weighted", "weights": [0.7, 0.3]}}, "estimator: .* the count"),
        ({"estimator": lambda ratings: ratings[0]}, "estimator: .* the count"),
    ],
)
def test_a_bad_option_is_named(options, message):
    for build in (make, make_vec):
        with pytest.raises(ValueError, match=message):
            build("Regulars", **CERTAIN | options)


def test_an_option_of_the_other_kind_of_market_is_unknown():
    with pytest.raises(TypeError, match=r"keyword argument 'quality'\. Did you mean 'qualities'"):
        make("Regulars", quality=0.5)
    with pytest.raises(TypeError, match="keyword argument 'prices'"):
        make("WeakPrior", prices=[1])


def test_more_envs_than_memory_holds_are_refused():
    with pytest.raises(ValueError, match="num_envs: got 1000000"):
        make_vec("Catalogue", 10**6)


@pytest.mark.parametrize(
    ("estimator", "estimates"),
    [
        ("mean", [1 / 4, 2 / 4, 3 / 4]),
        ({"kind": "quantile", "level": 0.5}, [1 - 0.5 ** (1 / 3), 0.5, 0.5 ** (1 / 3)]),
        ({"kind": "table", "values": [0.3, 0.1, 0.9]}, [0.3, 0.1, 0.9]),
        ({"kind": "weighted", "weights": [0.4, 0.4]}, [0, 0.4, 0.8]),
        (min, [0, 0, 1]),
    ],
)
def test_an_estimator_sets_the_probability_of_a_sale(estimator, estimates):
    options = {"prices": [1], "qualities": [0.5], "attention": 2, "estimator": estimator}
    for taste in ({}, {"taste": stats.uniform()}):
        # With a taste uniform on [0, 1] and a price of 1, the probability is the estimate.
        assert Storefront.parse(options | taste).sale_probabilities[0, 0] == pytest.approx(
            estimates
        )


@pytest.mark.parametrize("variant", SAVED)
def test_a_file_as_saved_gives_what_was_meant(tmp_path, variant):
    (tmp_path / "shop.toml").write_bytes(SAVED[variant])
    assert conf_gym.read_market(tmp_path / "shop.toml") == MEANT


@pytest.mark.parametrize(
    ("typed", "instead", "message"),
    [
        ("[1.0, 0.5]", "[1,0, 0,5]", "line 2: '1,0' is ambiguous"),
        ("[0.5, 0.0]", "[0,5; 0]", "line 7: '0,5' is ambiguous"),
        ("[0.5, 0.0]", "[0,5,0]", r"appeal\[1\]: .* not 3"),
        ("prices", "price", "prices: missing.*not 'price'"),
        ("qualities", "quality", "Did you mean 'qualities'"),
        ("[0.25, 0.75]", "[25, 75]", r"shares\[0\]: got 25"),
    ],
)
def test_a_slip_in_a_file_is_named(tmp_path, typed, instead, message):
    (tmp_path / "shop.toml").write_text(TYPED.replace(typed, instead), encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        conf_gym.read_market(tmp_path / "shop.toml")


def test_the_largest_storefront_is_read_from_a_file_and_played(tmp_path):
    options = {
        "prices": [1] * 1000,
        "qualities": [1] * 1000,
        "shares": [0.01] * 100,
        "appeal": np.random.default_rng(0).uniform(1, 2, (1000, 100)).tolist(),
        "attention": 10,
    }
    (tmp_path / "shop.json").write_text(json.dumps(options, indent=4))
    env = make("Regulars", **conf_gym.read_market(tmp_path / "shop.json"))
    env.reset(seed=0)
    seen, reward, *_ = env.step(999)
    assert (seen.shape, seen.sum(), reward) == ((10_100,), 10_001, 1)


def test_a_registered_file_has_single_and_native_vector_envs():
    conf_gym.register("shop/Teas-v0", conf_gym.read_market(ROOT / "examples/storefront.toml"), 50)
    try:
        env, envs = gym.make("shop/Teas-v0"), gym.make_vec("shop/Teas-v0", 2)
    finally:
        del gym.registry["shop/Teas-v0"]
    assert env.action_space == envs.single_action_space == gym.spaces.Discrete(3)
    assert (envs.market, envs.max_episode_steps) == (env.unwrapped.market, 50)


def test_a_bad_storefront_is_not_registered():
    with pytest.raises(ValueError, match="qualities"):
        conf_gym.register("shop/Bad-v0", {"prices": [1]})
    assert "shop/Bad-v0" not in gym.registry
