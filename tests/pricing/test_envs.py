"""The market as Gymnasium and SB3 see it."""

import copy
import pickle
import runpy
import warnings

import gymnasium as gym
import joblib
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from support import NAMES, ROOT, assert_near, make, make_vec, mean_and_stderr, python

import baselines
import conf_gym
from conf_gym.scenarios import require_gymnasium

every_scenario = pytest.mark.parametrize("name", NAMES)
FREE = np.array([-1], np.float32)  # the lowest price, at which everyone buys


@every_scenario
@pytest.mark.parametrize("options", [{}, {"price_levels": 5}])
def test_both_env_checkers_pass_without_warnings(name, options):
    from stable_baselines3.common.env_checker import check_env as check_with_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(name, **options).unwrapped)
        check_with_sb3(make(name, **options))


@every_scenario
def test_the_spec_survives_json(name):
    env = make(name)
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.market == env.unwrapped.market


@every_scenario
def test_single_and_vector_stepping_follow_the_same_distribution(name):
    env, envs, rounds = make(name), make_vec(name, 4000), 20
    actions = np.random.default_rng(0).uniform(-0.6, 0.4, (rounds, *env.action_space.shape))

    def episode(seed):
        env.reset(seed=seed)
        return np.mean([np.append(*env.step(action)[:2]) for action in actions], axis=0)

    single, single_error = mean_and_stderr([episode(seed) for seed in range(400)])
    envs.reset(seed=0)
    steps = [np.column_stack(envs.step(np.tile(action, (4000, 1)))[:2]) for action in actions]
    vector, vector_error = mean_and_stderr(np.mean(steps, axis=0))
    assert_near(single, np.hypot(single_error, vector_error), vector, 1e-6)


def test_a_fresh_process_finds_the_id():
    code = "import gymnasium as g; print(g.make('conf_gym:conf_gym/WeakPrior-v0').action_space)"
    assert python(code).startswith("Box")


def test_an_episode_is_truncated_and_never_terminated():
    env = make()
    _, first_info = env.reset(seed=2**63)
    steps = [env.step(FREE) for _ in range(1000)]
    assert [step[2:4] for step in steps] == [(False, False)] * 999 + [(False, True)]
    _, reward, terminated, _, info = steps[0]
    assert (type(reward), type(terminated)) == (float, bool)
    assert reward == info["price"] == pytest.approx(1 / 3)
    for each in (first_info, info):
        assert {key: type(value) for key, value in each.items()} == {"price": float, "sold": bool}


def test_two_policies_on_one_seed_meet_the_same_customers():
    def sales(price):
        env = make(estimator={"kind": "table", "values": [0, 0]})
        env.reset(seed=1)
        action = env.unwrapped.price_to_action(price)
        return np.array([env.step(action)[4]["sold"] for _ in range(900)])

    cheap, dear = sales(0.3), sales(0.6)
    assert (cheap >= dear).all()
    assert cheap.sum() > dear.sum() > 0


def test_only_a_sale_moves_the_pool_and_the_window_applies_to_the_next_display():
    env = make("ChooseWindow")
    before, _ = env.reset(seed=0)
    for window in [1, 8, 2, 4] * 50:
        after, _, _, _, info = env.step(env.unwrapped.price_to_action(0.3, window))
        assert (
            (after[2:] == before[1:-1]).all() if info["sold"] else (after[1:] == before[1:]).all()
        )
        assert after[0] in after[1 : 1 + window]
        before = after


def test_the_extras_follow_a_cold_start():
    env = make(cold_start=True, ordering=4, observe=["pool", "history", "time"], quality=1)
    first, _ = env.reset(seed=0)
    assert first == pytest.approx([1, 1, 0.5, 0.5, 0.5, 1, 1 / 101, 0])
    assert env.step(FREE)[0] == pytest.approx([1, 1, 1, 0.5, 0.5, 1, 2 / 102, 1 / 1001])


def test_a_growing_pool_forgets_no_review():
    ramp = {"kind": "ramp", "start": 0, "end": 1, "rounds": 1000}
    envs = make_vec(size=2000, quality=ramp, cold_start=True, ordering="pool")
    envs.reset(seed=0)
    for _ in range(999):
        shown = envs.step(np.tile(FREE, (2000, 1)))[0]
    # One review at quality 0, and one at each of 0, 1/999, ..., 998/999.
    assert_near(*mean_and_stderr(shown[:, 0]), 499 / 1000)


@pytest.mark.parametrize("levels", [None, 2, 21])
@pytest.mark.parametrize("name", ["WeakPrior", "ChooseWindow", "SelfSelection"])
def test_rounding_never_lifts_a_price(name, levels):
    env = make(name, price_levels=levels, price_range=[-0.7, 1.9]).unwrapped
    prices = np.append(np.random.default_rng(0).uniform(-0.7, 1.9, 5000), [-0.7, 0.6, 1.9])
    actions = env.price_to_action(prices)
    shortfall = prices - env.action_to_price(actions)
    assert shortfall.min() >= 0
    assert shortfall.max() < (2.6 / (levels - 1) if levels else 1e-6)
    one = env.price_to_action(prices[0])
    assert one in env.action_space
    env.reset(seed=0)
    assert env.step(one)[4]["price"] == env.action_to_price(one) == prices[0] - shortfall[0]


def test_a_finite_action_out_of_bounds_is_clipped():
    env = make(price_range=[1, 2])
    env.reset(seed=0)
    assert [env.step(np.array([a]))[4]["price"] for a in (-1e300, 0, 7)] == [1, 1.5, 2]


@pytest.mark.parametrize("bad", [[np.nan], np.float32([np.inf]), [0, 0], [], "1", None, [[0], 1]])
def test_a_bad_action_raises_and_leaves_the_env_as_it_was(bad):
    for env, good, wrong in (
        (make(), np.float32([0]), bad),
        (make_vec(size=2), np.zeros((2, 1)), [bad, bad]),
    ):
        env.reset(seed=0)
        env.step(good)
        other = copy.deepcopy(env)
        with pytest.raises(ValueError, match="action"):
            env.step(wrong)
        for _ in range(30):
            np.testing.assert_equal(env.step(good), other.step(good))


def test_a_step_before_reset_raises():
    for env in (make().unwrapped, make_vec()):
        with pytest.raises(ResetNeeded):
            env.step(env.action_space.sample())


def test_a_live_env_cannot_be_changed():
    for env in (make().unwrapped, make_vec()):
        with pytest.raises(AttributeError, match=r"gym\.make\(id, quality=0\.9\)"):
            env.quality = 0.9
        with pytest.raises(AttributeError):
            env.market.attention = 2
        env.taste["high"] = 5
        assert env.taste["high"] == 1


def test_a_pickled_env_carries_on():
    env = make("RisingQuality")
    env.reset(seed=0)
    action = np.float32([-0.5, 0.9])
    env.step(action)
    other = pickle.loads(pickle.dumps(env))
    for _ in range(600):
        np.testing.assert_equal(env.step(action), other.step(action))


def timed_envs(mode):
    envs = make_vec(size=3, max_episode_steps=2, autoreset_mode=mode, observe=["time"])
    assert envs.metadata["autoreset_mode"] is envs.autoreset_mode is mode
    envs.reset(seed=0)
    return envs, lambda: envs.step(np.tile(FREE, (3, 1)))


def test_next_step_autoreset_inserts_an_empty_step():
    _, step = timed_envs(AutoresetMode.NEXT_STEP)
    steps = [step() for _ in range(4)]
    assert [each[1][0] for each in steps] == pytest.approx([1 / 3, 1 / 3, 0, 1 / 3])
    assert [each[3][0] for each in steps] == [False, True, False, False]
    assert steps[2][0][0, 1] == 0
    assert set(steps[0][4]) == {"price", "_price", "sold", "_sold"}
    assert not any(np.shares_memory(steps[0][4][key], steps[1][4][key]) for key in steps[0][4])


def test_same_step_autoreset_keeps_the_final_observation():
    _, step = timed_envs(AutoresetMode.SAME_STEP)
    step()
    observations, rewards, _, truncated, infos = step()
    assert truncated.all() and rewards.all() and infos["final_info"]["sold"].all()
    assert (observations[0, 1], infos["final_obs"][0][1]) == pytest.approx((0, 2 / 1002))


def test_disabled_autoreset_waits_for_a_masked_reset():
    envs, step = timed_envs(AutoresetMode.DISABLED)
    step()
    envs.reset(options={"reset_mask": np.array([True, False, False])})
    assert step()[3].tolist() == [False, True, True]
    with pytest.raises(ResetNeeded):
        step()


def test_the_sb3_vec_env_lets_sb3_bootstrap():
    envs = baselines.MarketVecEnv(
        "conf_gym/ReviewPricing-v0", 2, seed=0, max_episode_steps=2, observe=["time"]
    )
    envs.reset()
    steps = [envs.step(np.tile(FREE, (2, 1))) for _ in range(3)]
    assert [each[1][0] for each in steps] == pytest.approx([1 / 3] * 3)
    observations, _, ended, infos = steps[1]
    assert ended.all() and infos[0]["TimeLimit.truncated"]
    assert (observations[0, 1], infos[0]["terminal_observation"][1]) == pytest.approx((0, 2 / 1002))


def test_the_sb3_vec_env_renders_for_a_human(capsys):
    envs = baselines.MarketVecEnv("conf_gym/WeakPrior-v0", 2, render_mode="human")
    envs.reset()
    shown = capsys.readouterr().out
    assert envs.render() is None
    assert capsys.readouterr().out == shown != ""


def test_rendering_shows_the_round(capsys):
    frames = {}
    for mode in ("ansi", "rgb_array", "human"):
        env = make(render_mode=mode, quality=1, attention=2, price_range=[0.25, 1])
        env.reset(seed=0)
        frames[mode] = [(env.step(FREE), env.render())[1] for _ in range(2)]
    text = frames["ansi"][1]
    assert all(part in text for part in ("price 0.250, sold", "revenue 0.500", "[+ +]"))
    assert text in capsys.readouterr().out
    first, second = frames["rgb_array"]
    assert first.dtype == np.uint8 and first.shape[2] == 3
    assert (first != second).any()


def test_an_observation_splits_into_named_parts():
    options = {"attention": 2, "ordering": 3, "observe": ["sale", "pool", "time"]}
    expected = {"ratings": [0, 1], "sale": [2, 3], "pool": [4, 5, 6], "time": [7]}
    for env in (make(**options).unwrapped, make_vec(**options)):
        one = env.split_observation(np.arange(8))
        assert [(name, part.tolist()) for name, part in one.items()] == list(expected.items())
        batch = env.split_observation([np.arange(8)] * 2)
        assert batch["pool"].tolist() == [expected["pool"]] * 2
        for bad in (np.zeros(7), 0.5, None, ["a"] * 8, [[0], 1]):
            with pytest.raises(ValueError, match=r"observation.*\(8,\)"):
                env.split_observation(bad)


@pytest.mark.parametrize("version", ["0.29.1", "1.0.0", "1.0.0a2"])
def test_an_old_gymnasium_is_refused_on_import(version, monkeypatch):
    monkeypatch.setattr(gym, "__version__", version)
    with pytest.raises(ImportError, match=rf"Gymnasium 1\.1 or later, but found {version}"):
        runpy.run_path(conf_gym.__file__)


@pytest.mark.parametrize("version", ["1.1.0", "1.10.0rc1"])
def test_the_oldest_gymnasium_allowed_is_the_one_declared(version, monkeypatch):
    assert '"gymnasium>=1.1,' in (ROOT / "pyproject.toml").read_text()
    monkeypatch.setattr(gym, "__version__", version)
    require_gymnasium()


@pytest.mark.parametrize("name", ["Regulars", "RecentWindow"])
@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("seed", [0, [0, 1, 2]])
def test_a_started_env_plays_on_from_a_mapped_file_as_in_a_joblib_worker(
    name, mode, seed, tmp_path
):
    envs = make_vec(name, 3, max_episode_steps=5)
    envs.reset(seed=seed)
    envs.action_space.seed(0)
    joblib.dump(envs, tmp_path / "envs")
    copies = [joblib.load(tmp_path / "envs", mmap_mode=mode) for _ in range(2)]
    for _ in range(12):
        actions = envs.action_space.sample()
        expected = envs.step(actions)[:4]
        for each in copies:
            np.testing.assert_equal(each.step(actions)[:4], expected)
