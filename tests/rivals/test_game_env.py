"""A game as PettingZoo sees it, and its round against the exact results."""

import copy
import pickle

import numpy as np
import pettingzoo
import pytest
from game_brute_force import BruteForce, random_functions, random_options
from gymnasium.error import ResetNeeded
from pettingzoo import test as conformance
from pettingzoo.utils import parallel_to_aec
from pytest import approx

import conf_gym
from conf_gym import GAMES, make_game, meter


def play(game, rounds, seed=0):
    """Everything that the steps return, under seeded random actions."""
    for place, agent in enumerate(game.possible_agents):
        game.action_space(agent).seed(seed + place)
    actions = (
        {each: game.action_space(each).sample() for each in game.agents} for _ in range(rounds)
    )
    return [game.step(each) for each in actions]


@pytest.mark.parametrize("game_id", GAMES)
@pytest.mark.filterwarnings("ignore:State numpy array is all zeros")
def test_pettingzoos_own_tests_pass(game_id):
    def new():
        return pettingzoo.make("parallel", game_id, max_cycles=30)

    conformance.parallel_api_test(new(), 70)
    conformance.parallel_seed_test(new, 30)
    conformance.state_test(parallel_to_aec(new()), new())
    assert game_id not in conf_gym.SCENARIOS


@pytest.mark.parametrize("seed", range(12))
def test_play_earns_what_brute_force_says(seed):
    options = random_options(seed) | {"discount": 0.7}
    functions, copies = random_functions(options, seed, [True] * 3), 4000
    games = make_game(options, copies, reward="expected" if seed % 2 else "realised")
    (seen, _), rng, totals = games.reset(seed=seed), np.random.default_rng(seed), 0
    for played in range(40):
        actions = {
            agent: (rng.random((copies, 1)) > function(seen[agent]).cumsum(axis=1)[:, :-1]).sum(
                axis=1
            )
            for agent, function in zip(games.agents, functions, strict=True)
        }
        seen, rewards, *_ = games.step(actions)
        totals = totals + 0.3 * 0.7**played * np.array([*rewards.values()])
    expected = BruteForce(options).scores(functions)["profits"]
    assert (abs(totals.mean(axis=1) - expected) < 4 * totals.std(axis=1) / copies**0.5).all()


def test_each_seller_sees_itself_first_and_the_newest_prices_first():
    sellers = [{"quality": 1}, {"quality": 0}, {"quality": 0}]
    game = make_game({"sellers": sellers, "attention": 2, "price_levels": 5, "memory": 2})
    game.reset(seed=0)
    game.step({"seller_0": 0, "seller_1": 1, "seller_2": 2})
    seen = game.step({"seller_0": 4, "seller_1": 3, "seller_2": 0})[0]
    assert seen["seller_2"].tolist() == [0, 0, 1, 1, 0, 0, -1, 1, 0.5, 0, -1, -0.5]
    assert np.array_equal(game.state(), seen["seller_0"])
    parts = game.split_observation(seen["seller_1"])
    assert parts["ratings"].tolist() == [[0, 0], [0, 0], [1, 1]]
    assert parts["last_prices"].tolist() == [[0.5, -1, 1], [-0.5, 0, -1]]


def test_an_empty_observation_is_a_zero():
    assert make_game("Bertrand", memory=0).reset(seed=0)[0]["seller_1"].tolist() == [0]


def test_tiny_noise_gives_the_sale_to_the_best_offer():
    game = make_game("Bertrand", noise=1e-4)
    game.reset(seed=0)
    _, rewards, _, _, infos = game.step({"seller_0": 3, "seller_1": 2})
    assert rewards == approx({"seller_0": 0, "seller_1": game.action_to_price(2) - 1})
    assert infos["seller_1"] == {"price": game.action_to_price(2), "sold": True}


def test_an_episode_is_truncated_and_then_needs_a_reset():
    game = make_game("Duopoly")
    with pytest.raises(ResetNeeded):
        game.step({})
    game.reset(seed=0)
    truncations = [step[3]["seller_1"] for step in play(game, 1000)]
    assert truncations == [False] * 999 + [True] and game.agents == []
    with pytest.raises(ResetNeeded):
        game.step({})


def test_copies_restart_in_the_same_step():
    games = make_game("Bertrand", copies=50, max_cycles=1)
    games.reset(seed=0)
    actions = {"seller_0": np.full(50, 14), "seller_1": np.zeros(50, int)}
    seen, rewards, terminations, truncations, infos = games.step(actions)
    assert truncations["seller_0"].all() and not terminations["seller_0"].any()
    assert (infos["seller_1"]["final_obs"] == [-1, 1]).all()
    assert (infos["seller_0"]["price"] == 1.970185).all() and (rewards["seller_1"] > 0).all()
    assert seen["seller_0"] in games.observation_space("seller_0")
    assert len(np.unique(seen["seller_0"])) > 10 and games.agents == games.possible_agents


def test_one_copy_plays_as_the_single_game():
    game, games = make_game("Crowd"), make_game("Crowd", copies=1)
    game.reset(seed=5), games.reset(seed=5)
    for step, batched in zip(play(game, 300), play(games, 300), strict=True):
        assert step[1] == {agent: rewards.item() for agent, rewards in batched[1].items()}


@pytest.mark.parametrize("copies", [None, 3])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda game: pickle.loads(pickle.dumps(game))])
def test_a_copy_goes_on_as_the_original_does(copies, clone):
    game = clone(make_game("PriceWatch", copies))
    game.reset(seed=1)
    play(game, 7)
    other = clone(game)
    np.testing.assert_equal(play(other, 300), play(game, 300))


def test_a_new_generator_brings_new_customers():
    game = make_game("Bertrand")
    game.reset(seed=0)
    other = copy.deepcopy(game)
    other.np_random = np.random.default_rng(1)
    sales = [[step[4]["seller_0"]["sold"] for step in play(each, 50)] for each in (game, other)]
    assert sales[0] != sales[1]


@pytest.mark.parametrize("copies", [None, 4])
def test_the_meter_counts_rounds_and_profit(copies):
    with meter.metering() as reading:
        game = make_game("Crowd", copies, max_cycles=None if copies is None else 8)
        game.reset(seed=0)
        earned = sum(np.sum([*step[1].values()]) for step in play(game, 20))
        conf_gym.solve_game("Bertrand")
    assert (reading.rounds, reading.revenue) == (20 * (copies or 1), approx(earned))
    assert reading.oracle == {"solve_game"} and reading.markets == {game.market}


def test_frames_show_the_sale_and_the_reviews(capsys):
    options = {"sellers": [{"quality": 1, "appeal": 9}, {"quality": 0}], "price_range": [0, 1]}
    frames = {}
    for mode in "ansi", "rgb_array", "human":
        game = make_game(options, render_mode=mode)
        game.reset(seed=0)
        game.step({"seller_0": [0.0], "seller_1": [1.0]})
        frames[mode] = game.render()
    assert "seller 0 sold" in frames["ansi"] and "price 1.000, profit 0.000" in frames["ansi"]
    assert frames["ansi"] in capsys.readouterr().out
    assert frames["rgb_array"].dtype == np.uint8 and frames["rgb_array"].shape == (160, 720, 3)


@pytest.mark.parametrize(
    ("name", "action", "words"),
    [
        ("Bertrand", 15, "from 0 to 14"),
        ("Bertrand", -1, "from 0 to 14"),
        ("Bertrand", 1.47, "whole number"),
        ("Duopoly", np.array([np.nan], np.float32), "finite"),
        ("Duopoly", [0.1, 0.2], "shape"),
    ],
)
def test_a_bad_action_leaves_the_game_as_it_was(name, action, words):
    game = make_game(name)
    game.reset(seed=0)
    untouched, good = copy.deepcopy(game), game.price_to_action(1.5)
    with pytest.raises(ValueError, match=f"seller_1.*{words}"):
        game.step({"seller_0": good, "seller_1": action})
    with pytest.raises(ValueError, match="seller_1"):
        game.step({"seller_0": good})
    np.testing.assert_equal(play(game, 20), play(untouched, 20))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sellers": 2}, "sellers"),
        ({"sellers": []}, "sellers"),
        ({"sellers": [{"qualty": 0.5}]}, "Did you mean 'quality'"),
        ({"sellers": [{}, {"quality": 4.5}]}, r"sellers\[1\].quality"),
        ({"noise": 0}, "noise"),
        ({"memory": 1}, "price_levels"),
        ({"memory": 3, "price_levels": 5}, "memory"),
        ({"discount": 1}, "discount"),
        ({"ordering": 4}, "ordering"),
        ({"attention": 2, "estimator": {"kind": "weighted", "weights": [0.7, 0.3]}}, "count"),
        ({"copies": 0}, "copies"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        make_game("Duopoly", **options)


def test_a_game_comes_from_a_file_and_gets_an_id(tmp_path, monkeypatch):
    monkeypatch.setitem(pettingzoo.parallel_registry, "shop/Street-v0", None)
    del pettingzoo.parallel_registry["shop/Street-v0"]
    (file := tmp_path / "street.toml").write_text("[[sellers]]\ncost = 0.1\n[[sellers]]\n")
    conf_gym.register("shop/Street-v0", conf_gym.read_market(file), max_episode_steps=7)
    game = make_game("shop/Street-v0")
    assert game.max_cycles == 7 and [seller["cost"] for seller in game.sellers] == [0.1, 0]
    assert pettingzoo.make("parallel", "shop/Street-v0").market == game.market


def test_games_and_markets_are_not_taken_for_each_other():
    with pytest.raises(ValueError, match=r"'qualities'.*'sellers'"):
        conf_gym.solve({"sellers": [{}], "qualities": [0.5]})
    for game in "Duopoly", GAMES["conf_gym/Duopoly-v0"], make_game("Duopoly"):
        with pytest.raises(ValueError, match="solve_game"):
            conf_gym.solve(game)
    with pytest.raises(ValueError, match="not a game"):
        make_game("WeakPrior")
    with pytest.raises(ValueError, match="no wrapper"):
        conf_gym.solve_game(parallel_to_aec(make_game("Duopoly")))
