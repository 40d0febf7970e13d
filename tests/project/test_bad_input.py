"""Bad input gets an error that names the option, the value and what is allowed."""

import re
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from support import make, make_vec

import baselines
import conf_gym
from conf_gym.market import OPTIONS

NAN, INF = float("nan"), float("inf")
STARS = {"kind": "ratings", "values": [1, 2, 3], "probs": [0.2, 0.3, 0.5]}

BAD_OPTIONS = [
    ({"quality": 1.5}, "quality: got 1.5, but it must be a finite number from 0 to 1"),
    ({"quality": STARS | {"probs": [0.5, 0.5, 0.5]}}, "sum to 1, not to 1.5"),
    ({"quality": STARS | {"values": [1, 1, 2]}}, "quality.values: got [1.0, 1.0, 2.0]"),
    ({"quality": {"kind": "switchng"}}, "Did you mean 'switching'?"),
    (
        {"quality": {"kind": "switching", "low": 0.9, "high": 0.1, "rate": 1}},
        "quality.low: got 0.9",
    ),
    ({"quality": {"kind": "ramp", "start": 0.1}}, "also has 'end'"),
    ({"quality": {"kind": "switching", "low": 0, "high": 1, "rate": 1e-17}}, "from 1e-09 to 1"),
    ({"price_range": [0, 1e9]}, "at most 1666.67 wide"),
    ({"attention": 2.5}, "attention: got 2.5, but it must be a whole number from 1 to 10,000"),
    ({"prior": [0, 1]}, "prior[0]: got 0, but it must be a number above 0"),
    ({"estimator": {"kind": "table", "values": [1]}}, "a list of 2 entries"),
    ({"estimator": {"kind": "table", "values": [0, 1]}, "quality": STARS}, "not binary"),
    ({"estimator": {"kind": "quantile", "level": 1}}, "estimator.level: got 1.0"),
    ({"estimator": lambda ratings: NAN}, "estimator([0.0]): got"),
    ({"taste": {"kind": "normal", "mean": 0, "sdt": 1}}, "Did you mean 'std'?"),
    ({"taste": {"kind": "uniform", "low": 1, "high": 0}}, "below its high"),
    ({"taste": stats.norm(0, -1)}, "valid parameters"),
    ({"ordering": "newst"}, "Did you mean 'newest'?"),
    ({"ordering": 2, "attention": 3}, "got 2, but it must be a whole number from 3"),
    ({"ordering": "pool"}, "unless cold_start is true"),
    ({"ordering": 4, "window_choices": [1, 2]}, "left out while window_choices"),
    ({"window_choices": [1, "newest"]}, "without repeats"),
    ({"history_weight": 0.1}, "history_weight: got 0.1, but it must be 0 unless cold_start"),
    ({"self_selection": True, "ordering": "random"}, "no buyer to select"),
    ({"price_range": [1, 1]}, "price_range: got [1.0, 1.0]"),
    ({"price_levels": 1}, "price_levels: got 1"),
    ({"observe": ["tme"]}, "Did you mean 'time'?"),
    ({"observe": ["pool"], "ordering": "random"}, "no finite window"),
    ({"seen": 2}, "seen (no more than attention): got 2"),
    ({"attention": 2, "seen": 1, "observe": ["pool"]}, "while seen hides reviews"),
    ({"vary": {"qualty": [0, 1]}}, "Did you mean 'quality'?"),
    ({"vary": {"quality": [0.8, 0.2]}}, "vary.quality: got [0.8, 0.2]"),
    ({"vary": {"taste_scale": [0, 1]}}, "vary.taste_scale[0]: got 0"),
    ({"vary": {"quality": [0, 1]}, "quality": STARS}, "unless quality is one number"),
    ({"render_mode": "video"}, "render_mode: got 'video'"),
]


@pytest.mark.filterwarnings("ignore:.*render_mode")
@pytest.mark.parametrize(("options", "message"), BAD_OPTIONS)
def test_a_bad_option_is_named(options, message):
    for build in (make, make_vec):
        with pytest.raises(ValueError, match=re.escape(message)):
            build(**options)


@pytest.mark.parametrize("option", OPTIONS)
def test_no_option_takes_junk(option):
    for junk in (
        NAN,
        INF,
        -1,
        10**400,
        "junk",
        b"1",
        1j,
        [NAN, 1],
        [[1], 2],
        {"kind": []},
        object(),
    ):
        with pytest.raises(ValueError, match=f"{option}.*got.*must be"):
            make(**{option: junk})


def test_a_misspelt_option_is_pythons_usual_type_error():
    with pytest.raises(TypeError, match=r"unexpected keyword argument 'atention'.*'attention'"):
        make(atention=3)


def test_a_misspelt_id_gets_the_nearest():
    with pytest.raises(gym.error.NameNotFound, match="WeakPrior"):
        gym.make("conf_gym/WeekPrior-v0")
    for call in (conf_gym.solve, baselines.load_pretrained):
        with pytest.raises(ValueError, match="Did you mean 'WeakPrior'"):
            call("conf_gym/WeekPrior-v0")


@pytest.mark.parametrize(
    "build",
    [
        lambda: make(attention=10**9),
        lambda: make(ordering=10**10),
        lambda: make(price_levels=10**10),
        lambda: make(attention=40, estimator=np.mean),
        lambda: make_vec(size=10**9),
        lambda: make_vec(size=10**6, ordering=100_000),
        lambda: conf_gym.solve({"window_choices": [1, 100_000]}),
        lambda: conf_gym.solve({"attention": 1000, "quality": STARS}),
        lambda: conf_gym.simulate({}, baselines.FixedPrice({}), rounds=10**12),
    ],
)
def test_a_size_past_its_limit_is_refused_before_allocation(build):
    conf_gym.simulate({}, baselines.Optimal({}), runs=2, rounds=2)  # loads the code
    make_vec()
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"\d,\d\d\d"):
            build()
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: conf_gym.evaluate({}, abs, method="simulated"), "Did you mean 'simulate'"),
        (lambda: conf_gym.evaluate({}, abs, runs=0), "runs: got 0"),
        (lambda: conf_gym.simulate({}, abs, seed=-1), "seed: got -1"),
        (lambda: conf_gym.solve(gym.make("CartPole-v1")), "a conf-gym env"),
        (lambda: conf_gym.theory.revenue({}, NAN), "price: got nan"),
        (lambda: conf_gym.theory.revenue({}, [1, 1, 1]), "a list of 2 entries"),
        (lambda: baselines.FixedPrice({}, 9), "price: got 9"),
        (lambda: baselines.Myopic("ChooseWindow", window=3), "window: got 3"),
        (lambda: make().unwrapped.price_to_action(NAN), "price: got nan"),
        (lambda: make().reset(options={"quality": 1}), "reset options"),
        (lambda: make_vec(max_episode_steps=0), "max_episode_steps: got 0"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve --env WeekPrior", "Did you mean 'WeakPrior'?"),
        ("solve --env RisingQuality", "No optimum"),
        ("solve --set qualty=1", "Did you mean 'quality'?"),
        ("solve --set quality=nan", "quality: got"),
        ("solve --set quality", "key=value"),
        ("solve --config missing.toml", "missing.toml: No such file"),
        ("train --seed -1", "--seed: got -1"),
        ("train --steps 0", "--steps: got 0"),
        ("train --steps many", "--steps"),
        ("evaluate nowhere", "no file or folder 'nowhere'. Name a folder that"),
        ("benchmark --seeds 0", "--seeds: got 0"),
        ("benchmark --jobs 0", "--jobs: got 0"),
        ("benchmark --agent pop", "Did you mean 'ppo'?"),
        ("benchmark --agent absent:learn", "cannot import 'absent'"),
        ("benchmark --agent json:lods", "Did you mean 'loads'?"),
        ("reproduce atention", "Did you mean 'attention'?"),
    ],
)
def test_the_command_line_refuses_and_leaves_nothing_behind(cli, tmp_path, command, message):
    assert message in cli.refusal(*command.split())
    assert not list(tmp_path.iterdir())
