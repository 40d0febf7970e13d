"""A storefront as Gymnasium and SB3 see it."""

import copy
import os
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from storefronts import CERTAIN, NAMES
from support import assert_near, make, make_vec, python

import conf_gym
from conf_gym import meter
from conf_gym.core.drawing import BAD, GOOD

every_storefront = pytest.mark.parametrize("name", NAMES)


def play(env, rounds=60):
    """Observations and rewards, as the products are shown in turn."""
    shape, products = env.action_space.shape, env.unwrapped.market.products
    return [env.step(np.full(shape, turn % products))[:2] for turn in range(rounds)]


def test_the_storefronts_stand_apart_from_the_scenarios():
    assert list(conf_gym.STOREFRONTS) == [f"conf_gym/{name}-v0" for name in NAMES]
    assert not conf_gym.STOREFRONTS.keys() & conf_gym.SCENARIOS.keys()
    rounds = [gym.spec(env_id).max_episode_steps for env_id in conf_gym.STOREFRONTS]
    assert rounds == [1000, 1000, 10_000, 10_000]


@every_storefront
def test_both_env_checkers_pass_without_warnings(name):
    from stable_baselines3.common.env_checker import check_env as check_with_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(name).unwrapped)
        check_with_sb3(make(name))


@every_storefront
def test_the_spec_survives_json(name):
    env = make(name)
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.market == env.unwrapped.market


def test_the_round_is_the_same_uncompiled_and_in_a_fresh_process():
    code = (
        "import gymnasium as g; e = g.make('conf_gym:conf_gym/Tiers-v0'); e.reset(seed=1); "
        "print([e.step(turn % 5)[0].tolist() for turn in range(60)])"
    )
    env = make("Tiers")
    env.reset(seed=1)
    printed = python(code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert printed.strip() == str([seen.tolist() for seen, _ in play(env)])


def test_an_episode_is_truncated_and_never_terminated():
    env = make("Regulars", **CERTAIN)
    _, first_info = env.reset(seed=2**63)
    steps = [env.step(1) for _ in range(1000)]
    assert [step[2:4] for step in steps] == [(False, False)] * 999 + [(False, True)]
    _, reward, _, _, info = steps[0]
    assert (type(reward), reward) == (float, 3)
    assert (first_info, info) == ({"product": -1, "sold": False}, {"product": 1, "sold": True})
    for each in (first_info, info):
        assert [type(value) for value in each.values()] == [int, bool]
    assert not np.shares_memory(steps[0][0], steps[1][0])


def test_the_customer_served_is_the_one_who_was_observed():
    env = make("Regulars", **CERTAIN)
    seen, _ = env.reset(seed=0)
    for _ in range(50):
        assert seen.tolist() in ([0, 0, 1, 1, 1, 0], [0, 0, 1, 1, 0, 1])
        expected = 2 * seen[4]
        seen, reward, *_ = env.step(0)
        assert reward == expected


def test_only_a_sale_moves_reviews_and_only_those_of_the_product_sold():
    envs, everyone = make_vec("Tiers", 500), np.arange(500)
    before = envs.split_observation(envs.reset(seed=0)[0])["ratings"]
    for actions in np.random.default_rng(0).integers(5, size=(20, 500)):
        seen, rewards, _, _, infos = envs.step(actions)
        after, buyers = envs.split_observation(seen)["ratings"], everyone[infos["sold"]]
        bought = buyers, actions[buyers]
        before[bought] = np.column_stack([after[bought][:, 0], before[bought][:, :-1]])
        assert 0 < len(buyers) < 500
        np.testing.assert_equal(after, before)
        np.testing.assert_equal(rewards, infos["sold"] * np.take(envs.prices, actions))
        np.testing.assert_equal(infos["product"], actions)


@pytest.mark.parametrize("size", [2000, 20_000])  # a crowd draws its numbers another way
def test_reviews_follow_the_qualities_and_segments_the_shares(size):
    qualities, shares = np.array([0.2, 0.9]), np.array([0.1, 0, 0.9, 0])
    options = {"qualities": qualities, "shares": shares, "appeal": np.full((2, 4), 9)}
    envs = make_vec("Regulars", size, **CERTAIN | options)
    expected = np.append(qualities.repeat(2), shares)
    for seen in (envs.reset(seed=0)[0], play(envs, 4)[-1][0]):
        assert_near(seen.mean(axis=0), np.sqrt(expected * (1 - expected) / size), expected)
        assert_near(np.corrcoef(seen[:, :5].T), size**-0.5, np.eye(5))


def test_large_observations_are_the_callers_to_keep_or_change():
    envs = make_vec("Catalogue", 2100)  # enough for their memory to be reused
    envs.reset(seed=0)
    clone, kept = copy.deepcopy(envs), []
    for turn in range(9):
        actions = np.full(2100, turn)
        seen, expected = envs.step(actions)[0], clone.step(actions)[0].copy()
        assert (seen == expected).all()
        if turn % 3:
            seen[:] = -1
        else:
            kept.append((seen[5:].T, expected[5:].T))  # only a view stays alive
    assert all((view == expected).all() for view, expected in kept)


def test_an_indifferent_customer_buys():
    taste = {"kind": "discrete", "values": [0.7], "probs": [1]}
    blind = {"kind": "table", "values": [0, 0, 0]}
    options = {"prices": [0.8], "qualities": [1], "shares": [1], "appeal": [[0.1]]}
    env = make("Regulars", taste=taste, estimator=blind, **options)
    env.reset(seed=0)
    assert env.step(0)[1] == 0.8
    assert (env.unwrapped.market.sale_probabilities == 1).all()


def test_two_policies_on_one_seed_meet_the_same_customers():
    def customers(product):
        blind = {"kind": "table", "values": [0, 0, 0]}
        options = {"prices": [1, 1.1], "appeal": [[1, 1.05]] * 2, "estimator": blind}
        env = make("Regulars", **CERTAIN | options)
        env.reset(seed=1)
        steps = [env.step(product) for _ in range(900)]
        return np.array([(step[0][-1], step[4]["sold"]) for step in steps]).T

    (segments, cheap), (same_segments, dear) = customers(0), customers(1)
    assert (segments == same_segments).all() and (cheap >= dear).all()
    assert cheap.sum() > dear.sum() > 0


@pytest.mark.parametrize("action", [1, np.int32(1), np.uint8(1), np.array(1), [1], 1.0])
def test_a_product_may_be_any_whole_number(action):
    env, envs = make("Regulars"), make_vec("Regulars", 2)
    env.reset(seed=0), envs.reset(seed=0)
    assert env.step(action)[4]["product"] == 1
    assert envs.step([action, action])[4]["product"].tolist() == [1, 1]


@pytest.mark.parametrize("bad", [-1, 4, 0.5, np.nan, 2**70, True, "1", None, [0, 1], [[0], 1]])
def test_an_action_that_is_no_product_raises_and_leaves_the_env_as_it_was(bad):
    batch = np.array([0, bad]) if bad in (-1, 4) else [bad, bad]
    for env, wrong in ((make("Regulars"), bad), (make_vec("Regulars", 2), batch)):
        env.reset(seed=0)
        play(env, 3)
        clone = copy.deepcopy(env)
        with pytest.raises(ValueError, match=r"action.*whole number"):
            env.step(wrong)
        np.testing.assert_equal(play(env), play(clone))


def test_a_step_before_reset_raises():
    for env in (make("Regulars").unwrapped, make_vec("Regulars")):
        with pytest.raises(ResetNeeded):
            copy.deepcopy(env).step(env.action_space.sample())


def test_a_live_env_cannot_be_changed():
    for env in (make("Regulars", **CERTAIN).unwrapped, make_vec("Regulars", **CERTAIN)):
        with pytest.raises(AttributeError, match=r"gym\.make\(id, prices=\[1, 1\]\)"):
            env.prices = [1, 1]
        with pytest.raises(ValueError, match="read-only"):
            copy.deepcopy(env.market).sale_probabilities[0] = 1
        env.prices[0] = 5
        assert env.prices == [2, 3]


@pytest.mark.parametrize("build", [make, make_vec])
def test_a_pickled_env_carries_on(build):
    env = build("Tiers")
    env.reset(seed=0)
    play(env, 3)
    clone = pickle.loads(pickle.dumps(env))
    np.testing.assert_equal(play(env, 600), play(clone, 600))


@pytest.mark.parametrize("build", [make, make_vec])
def test_a_seed_repeats_and_a_new_generator_changes_the_future(build):
    env = build("Tiers")

    def future(seed, later_seed=None):
        env.reset(seed=seed)
        play(env, 3)
        if later_seed is not None:
            env.np_random = np.random.default_rng(later_seed)
        return [np.ravel(reward).tolist() for _, reward in play(env)]

    assert future(0) == future(0) != future(1)
    assert future(0) != future(0, 1) == future(0, 1) != future(0, 2)


def test_a_list_of_seeds_plays_as_a_loop_of_single_envs_does():
    native = make_vec("Tiers", 3, max_episode_steps=25)
    loop = gym.vector.SyncVectorEnv([lambda: make("Tiers", max_episode_steps=25)] * 3)
    masked = {"seed": [7, 8, 9], "options": {"reset_mask": np.array([False, True, False])}}
    for reset in ({"seed": [5, 6, 5]}, masked):
        np.testing.assert_equal(*(envs.reset(**copy.deepcopy(reset))[0] for envs in (native, loop)))
        for actions in np.random.default_rng(0).integers(5, size=(60, 3)):
            np.testing.assert_equal(native.step(actions), loop.step(actions))


def two_round_envs(mode):
    envs = make_vec("Regulars", 3, max_episode_steps=2, autoreset_mode=mode, **CERTAIN)
    assert envs.metadata["autoreset_mode"] is envs.autoreset_mode is mode
    envs.reset(seed=0)
    return envs, lambda: envs.step(np.ones(3, int))


def test_next_step_autoreset_inserts_an_empty_step_that_is_not_metered():
    with meter.metering() as reading:
        envs, step = two_round_envs(AutoresetMode.NEXT_STEP)
        steps = [step() for _ in range(4)]
    assert [each[1][0] for each in steps] == [3, 3, 0, 3]
    assert [each[3][0] for each in steps] == [False, True, False, False]
    assert [each[4]["product"][0] for each in steps] == [1, 1, -1, 1]
    assert set(steps[0][4]) == {"product", "_product", "sold", "_sold"}
    assert not any(np.shares_memory(steps[0][4][key], steps[1][4][key]) for key in steps[0][4])
    assert (reading.rounds, reading.revenue, reading.markets) == (9, 27, {envs.market})


def test_same_step_autoreset_keeps_the_final_observation():
    envs = make_vec("Tiers", 50, max_episode_steps=2, autoreset_mode=AutoresetMode.SAME_STEP)
    endless = make_vec("Tiers", 50, max_episode_steps=None)
    for each in (envs, endless):
        each.reset(seed=0)
        play(each, 1)
    seen, rewards, _, truncated, infos = envs.step(np.ones(50, int))
    last_seen, last_rewards, _, _, last_infos = endless.step(np.ones(50, int))
    assert truncated.all() and (infos["product"] == -1).all() and (seen != last_seen).any()
    np.testing.assert_equal(
        (np.stack(infos["final_obs"]), rewards, infos["final_info"]),
        (last_seen, last_rewards, last_infos),
    )


def test_disabled_autoreset_waits_for_a_masked_reset():
    envs, step = two_round_envs(AutoresetMode.DISABLED)
    step()
    envs.reset(options={"reset_mask": np.array([True, False, False])})
    assert step()[3].tolist() == [False, True, True]
    with pytest.raises(ResetNeeded):
        step()


def test_a_single_env_is_metered():
    env = make("Regulars", **CERTAIN)
    with meter.metering() as reading:
        env.reset(seed=0)
        env.step(1), env.step(1)
    assert (reading.rounds, reading.revenue, reading.oracle) == (2, 6, set())


def test_an_observation_splits_into_ratings_and_segment():
    for env in (make("Regulars", **CERTAIN).unwrapped, make_vec("Regulars", **CERTAIN)):
        one = {name: part.tolist() for name, part in env.split_observation(np.arange(6)).items()}
        assert one == {"ratings": [[0, 1], [2, 3]], "segment": [4, 5]}
        assert env.split_observation(np.zeros((7, 3, 6)))["ratings"].shape == (7, 3, 2, 2)
        with pytest.raises(ValueError, match=r"observation.*\(6,\)"):
            env.split_observation(np.zeros(7))


def test_the_text_tells_the_round(capsys):
    for mode in ("human", "ansi"):
        env = make("Regulars", render_mode=mode, **CERTAIN)
        first, _ = env.reset(seed=0)
        second, *_ = env.step(1)
    assert env.render() == (
        f"round 1 | product 1 to segment {first[5]:.0f}, sold at 3.000 | revenue 3.000 | "
        f"next segment {second[5]:.0f} | reviews now 0[--] 1[++] (newest first)"
    )
    assert env.render() in capsys.readouterr().out


def test_a_long_text_still_lists_the_product_shown():
    envs = make_vec("Catalogue", 2, render_mode="ansi")
    envs.reset(seed=0)
    envs.step([57, 3])
    first, second = envs.render()
    assert " 57[" in first and " 57[" not in second and "90 more products" in second


@pytest.mark.parametrize(("products", "attention"), [(1, 1), (10, 10), (100, 5), (1000, 10)])
def test_the_picture_has_the_reviews_colours_and_a_steady_size(products, attention):
    def colours(quality):
        options = {"prices": [1] * products, "qualities": [quality] * products, "appeal": None}
        env = make("Regulars", render_mode="rgb_array", attention=attention, **options)
        env.reset(seed=0)
        first = env.render()
        env.step(products - 1)
        second = env.render()
        assert first.dtype == np.uint8 and first.shape == second.shape and (first != second).any()
        return [(second == colour).all(axis=2).any() for colour in (BAD, GOOD)]

    assert (colours(0), colours(1)) == ([True, False], [False, True])
