"""`call`, `get_attr` and `set_attr`, held against Gymnasium's own vector env."""

import numpy as np
import pytest
from support import make_vec

from conf_gym import meter


def both(name="UnknownMarket", **options):
    pair = make_vec(name, 3, **options), make_vec(name, 3, vectorization_mode="sync", **options)
    for envs in pair:
        envs.reset(seed=[4, 5, 6])
        envs.step(np.float32([[-1], [0], [1]]))
    return pair


@pytest.mark.parametrize(
    "call",
    [
        ("attention",),
        ("taste",),
        ("market",),
        ("action_space",),
        ("observation_space",),
        ("render_mode",),
        ("np_random_seed",),
        ("truth",),
        ("close",),
        ("price_to_action", 0.3),
        ("split_observation", np.float32([1, 0, 0.5])),
        ("has_wrapper_attr", "quality"),
        ("has_wrapper_attr", "action_masks"),
        ("get_wrapper_attr", "action_space"),
    ],
    ids=str,
)
def test_a_call_answers_as_gymnasiums_does(call):
    native, looping = (envs.call(*call) for envs in both())
    assert type(native) is tuple
    np.testing.assert_equal(native, looping)


@pytest.mark.parametrize("mode", [None, "ansi", "rgb_array", "human"])
def test_each_env_renders_once(mode, capsys):
    results = []
    for envs in both(render_mode=mode):
        capsys.readouterr()
        results.append((envs.call("render"), capsys.readouterr().out))
    np.testing.assert_equal(*results)


def test_attributes_are_set_as_in_gymnasium():
    for envs in both():
        envs.set_attr("label", "all")
        assert envs.get_attr("label") == ("all",) * 3
        envs.set_attr("label", [1, 2, abs])
        assert envs.call("label", -3) == (1, 2, 3)
        assert envs.call("set_wrapper_attr", "pair", [1, 2]) == (True,) * 3
        assert envs.get_attr("pair") == ([1, 2],) * 3
        assert envs.call("set_wrapper_attr", "absent", 1, force=False) == (False,) * 3
        with pytest.raises(ValueError, match="list or tuple"):
            envs.set_attr("label", [1, 2])
        with pytest.raises(AttributeError, match="absent"):
            envs.get_attr("absent")


def test_what_the_envs_share_is_set_for_all_or_refused():
    envs, _ = both()
    with pytest.raises(AttributeError, match=r"gym\.make\(id, prior=\[1, 2\]\)"):
        envs.set_attr("prior", [1, 2])
    for name in ("market", "action_space", "num_envs", "step"):
        with pytest.raises(AttributeError, match=name):
            envs.set_attr(name, 1)
    for bad in (["ansi", None, None], "text"):
        with pytest.raises(ValueError, match="render_mode"):
            envs.set_attr("render_mode", bad)
    envs.set_attr("render_mode", "ansi")
    assert envs.render()[0].startswith("round 1")
    rng = np.random.default_rng(0)
    envs.set_attr("np_random", rng)
    assert envs.get_attr("np_random") == (rng,) * 3


def test_a_call_never_moves_the_envs():
    (envs, _), (other, _) = both(), both()
    actions = np.zeros((3, 1), np.float32)
    for call in (("reset",), ("step", actions)):
        with pytest.raises(ValueError, match=rf"envs\.{call[0]}\(\)"):
            envs.call(*call)
    np.testing.assert_equal(envs.step(actions), other.step(actions))


def test_the_truth_counts_as_an_oracle_through_call():
    envs, _ = both()
    with meter.metering() as reading:
        envs.call("truth")
    assert reading.oracle == {"truth"}
