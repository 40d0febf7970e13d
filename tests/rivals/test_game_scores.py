"""`solve_game` and `evaluate_game`, against values found apart from this code, and brute force."""

import pickle

import numpy as np
import pytest
from game_brute_force import BruteForce, random_functions, random_options
from pytest import approx
from scipy import optimize, stats

import conf_gym
from conf_gym import NoExactResult, StochasticPolicy, evaluate_game, make_game, solve_game
from conf_gym.rivals.exact import equilibrium

PLACES = {"abs": 1e-6}
UNIFORM = StochasticPolicy(lambda seen: np.full((len(seen), 15), 1 / 15))


def copies_rival(seen):
    return np.rint((seen[..., -1] + 1) * 7).astype(int)


def as_policies(functions, are_random):
    def deterministic(function):
        return lambda seen: function(np.atleast_2d(seen)).argmax(axis=1).reshape(seen.shape[:-1])

    pairs = zip(functions, are_random, strict=False)
    return [StochasticPolicy(each) if draws else deterministic(each) for each, draws in pairs]


@pytest.mark.parametrize(
    ("name", "competitive", "myopic", "cartel"),
    [
        ("Bertrand", [0.222927] * 2, [0.222927] * 2, 0.674981),
        ("Duopoly", [0.099795] * 2, [0.136526] * 2, 0.351101),
        ("Underdog", [0.244327, 0.050335], [0.327204, 0.065322], 0.561768),
        ("Crowd", [0.058660] * 3, [0.097416] * 3, 0.541332),
    ],
)
def test_the_checked_profits(name, competitive, myopic, cartel):
    solution = solve_game(name)
    assert solution.competitive.profits == approx(competitive, **PLACES)
    assert solution.myopic.profits == approx(myopic, **PLACES)
    assert solution.cartel.profits.sum() == approx(cartel, **PLACES)


@pytest.mark.parametrize(
    ("name", "myopic_gain", "exploitabilities", "newest", "random"),
    [
        (
            "Duopoly",
            0.484860,
            (0.555116, 0.278749),
            (0.195047, 0.340162, 0.258621),
            (0.381102, 0.529513),
        ),
        (
            "Underdog",
            0.366387,
            (0.143223, 0.275926),
            (0.290267, 0.548670, 0.418619),
            (0.347526, 0.612285),
        ),
        (
            "Crowd",
            0.318237,
            (0.247338, 0.777134),
            (0.160334, 0.505915, 0.332192),
            (0.244947, 0.658631),
        ),
    ],
)
def test_the_checked_scores_and_long_runs(name, myopic_gain, exploitabilities, newest, random):
    solution, shuffled = solve_game(name), solve_game(make_game(name, ordering="random"))
    outcomes = solution.competitive, solution.cartel, solution.myopic
    competitive, cartel, myopic = (evaluate_game(name, each.policies) for each in outcomes)
    gains = competitive.profit_gain, cartel.profit_gain, myopic.profit_gain
    assert gains == approx((0, 1, myopic_gain), **PLACES)
    assert competitive.exploitability == approx(0, **PLACES)
    assert (myopic.exploitability, cartel.exploitability) == approx(exploitabilities, **PLACES)
    assert [each.long_run_profits.sum() for each in outcomes] == approx(newest, **PLACES)
    long_run_gain = (newest[2] - newest[0]) / (newest[1] - newest[0])
    assert myopic.long_run_profit_gain == approx(long_run_gain, abs=1e-5)
    totals = [each.long_run_profits.sum() for each in (shuffled.competitive, shuffled.cartel)]
    assert totals == approx(random, **PLACES)


@pytest.mark.parametrize(
    ("name", "policy", "profit", "best"),
    [
        ("Bertrand", UNIFORM, 0.279907, 0.313901),
        ("PriceWatch", UNIFORM, 0.004616, 0.182841),
        ("PriceWatch", copies_rival, -0.012049, 0.209865),
    ],
)
def test_the_checked_best_responses(name, policy, profit, best):
    score = evaluate_game(name, policy)
    assert score.profits == approx([profit] * 2, **PLACES)
    assert score.best_profits == approx([best] * 2, **PLACES)
    answered = evaluate_game(name, {"seller_1": score.best_responses[1], "seller_0": policy})
    assert answered.profits[1] == approx(best, **PLACES)


def test_the_checked_prices():
    game, seen = make_game("Duopoly"), np.array([[0, 0], [0, 1], [1, 0], [1, 1]], np.float32)
    prices = [-0.235072, -0.228356, 0.636805, 0.625804]
    for policy in solve_game(game).competitive.policies:
        assert game.action_to_price(policy.predict(seen)[0]) == approx(prices, **PLACES)
    free = make_game("Bertrand", price_levels=None, memory=0)
    solution, nothing = solve_game(free), np.zeros(1, np.float32)
    for outcome, price in (solution.competitive, 1.4729), (solution.cartel, 1.9250):
        assert free.action_to_price(outcome.policies[0].predict(nothing)[0]) == approx(
            price, abs=5e-5
        )


def test_a_lone_seller_has_the_papers_market():
    game = make_game("Duopoly", sellers=[{}])
    market = {"prior": (0.05, 0.05), "taste": stats.logistic(0, 0.1), "price_range": (-0.6, 1.2)}
    score = evaluate_game(game, lambda seen: seen - 0.5)
    alone = conf_gym.evaluate(market, lambda seen: seen - 0.5, discount=0.95)
    assert (score.best_profits[0], alone.optimum) == approx((0.292845,) * 2, **PLACES)
    assert score.profits[0] == approx(alone.revenue, **PLACES)
    assert score.customer_surplus == approx(alone.customer_surplus, **PLACES)
    assert score.profit_gain is None and "lone seller" in str(score)


@pytest.mark.parametrize("seed", range(12))
def test_scores_are_those_of_brute_force(seed):
    options, are_random = random_options(seed), [seed % 2 == 0, seed % 4 < 2, True]
    functions, brute = random_functions(options, seed, are_random), BruteForce(options)
    start = seed % len(brute.states) if seed % 3 == 0 else None
    first = None if start is None else np.eye(len(brute.states))[start]
    observation = None if start is None else brute.observations(0)[start]
    score = evaluate_game(options, as_policies(functions, are_random), observation)
    for name, expected in brute.scores(functions, first).items():
        assert getattr(score, name) == approx(expected, abs=1e-8), name


@pytest.mark.parametrize("name", ["Underdog", "Crowd"])
def test_a_best_free_price_beats_a_fine_grid_and_hardly_more(name):
    """Both rivals' prices lie on the grid, whose step of 0.002 costs about its square."""
    free, fine = make_game(name), make_game(name, price_levels=901)
    scores = [
        evaluate_game(game, lambda seen, game=game: game.price_to_action(0.2 + 0.5 * seen[..., 0]))
        for game in (free, fine)
    ]
    assert scores[0].profits == approx(scores[1].profits, **PLACES)
    gap = scores[0].best_profits - scores[1].best_profits
    assert (gap > -1e-7).all() and (gap < 1e-5).all()


def test_a_cartel_whose_range_binds_is_that_of_a_numerical_search():
    sellers = [{"appeal": 1.0}, {"appeal": 1.2, "cost": 0.6}]
    options = {"sellers": sellers, "attention": 0, "price_range": [0.0, 1.0], "noise": 0.2}

    def loss(prices):
        odds = np.exp((np.array([1.0, 1.2]) - prices) / 0.2)
        return -odds @ (prices - [0, 0.6]) / (1 + odds.sum())

    best = optimize.minimize(loss, [0.5, 0.5], bounds=[(0, 1)] * 2, tol=1e-14)
    assert best.x[1] == 1
    assert solve_game(options).cartel.profits.sum() == approx(-best.fun, abs=1e-9)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 6])
def test_the_default_range_holds_the_competitive_and_the_cartel_prices(seed):
    options = random_options(seed) | {"price_levels": None, "memory": 0, "price_range": None}
    usual, wide = solve_game(options), solve_game(options | {"price_range": [-20, 20]})
    assert usual.competitive.profits == approx(wide.competitive.profits, abs=1e-7)
    assert usual.cartel.profits == approx(wide.cartel.profits, abs=1e-7)


def grim_trigger(seen):
    """The cartel's level while both kept to it, and otherwise the competitive one."""
    return np.where((np.rint((seen + 1) * 7) == 13).all(axis=-1), 13, 1)


def test_grim_trigger_is_an_equilibrium_that_punishes_for_good():
    levels = np.linspace(1.427725, 1.970185, 15)
    odds = np.exp((2 - levels) / 0.25)
    profit = (levels - 1)[:, None] * odds[:, None] / (1 + odds[:, None] + odds)  # [own, rival's]
    cheat = profit[:, 13].argmax()
    score = evaluate_game("Bertrand", grim_trigger, start=[6 / 7, 6 / 7])
    assert score.profits == approx([profit[13, 13]] * 2) and score.exploitability < 1e-9
    assert "no seller gains much" in str(score)
    paths = pickle.loads(pickle.dumps(score)).deviation(seller=1, rounds=3)
    assert paths.index.tolist() == [0, 1, 2, 3]
    assert paths["price_1"].tolist() == approx(levels[[13, cheat, 1, 1]])
    assert paths["price_0"].tolist() == approx(levels[[13, 13, 1, 1]])
    assert paths["profit_0"].tolist() == approx(profit[[13, 13, 1, 1], [13, cheat, 1, 1]])
    impatient = evaluate_game(make_game("Bertrand", discount=0.1), grim_trigger, [6 / 7, 6 / 7])
    assert impatient.best_profits[0] == approx(0.9 * profit[cheat, 13] + 0.1 * profit[1, 1])
    assert "could do better alone" in str(impatient)


@pytest.mark.parametrize("change", [{"memory": 2}, {"sellers": [{"appeal": 2, "cost": 1}] * 3}])
def test_a_larger_bertrand_fits(change):
    """Each seller keeps its first price, so it earns what independent uniform prices do."""
    game = make_game("Bertrand", **change)
    score = evaluate_game(game, lambda seen: np.rint((seen[..., 0] + 1) * 7).astype(int))
    uniform = evaluate_game(make_game(game, memory=0), UNIFORM)
    assert score.profits == approx(uniform.profits, abs=1e-9)
    assert score.long_run_profits == approx(uniform.profits, abs=1e-9)
    assert (score.best_profits > uniform.best_profits).all()  # it sees what the others will ask


def test_a_chain_with_many_entries_has_its_long_run():
    options = random_options(0) | {"price_levels": 3, "memory": 2}
    functions = random_functions(options, 0, [True, True])
    score = evaluate_game(options, as_policies(functions, [True, True]))
    expected = BruteForce(options).scores(functions)["long_run_profits"]
    assert score.long_run_profits == approx(expected, abs=1e-9)


def test_prices_that_only_alternate_have_their_long_run():
    game = make_game("Bertrand", memory=2)
    score = evaluate_game(game, lambda seen: np.rint((seen[..., 2] + 1) * 7).astype(int))
    assert score.long_run_profits == approx([0.279907] * 2, **PLACES)  # those of uniform prices


@pytest.mark.filterwarnings("error")
def test_a_rival_that_all_but_never_sells_still_has_its_reviews_in_the_long_run():
    """It sells once in e^80 rounds, and e^(10/3) times as often after a good review."""
    game = make_game({"sellers": [{"appeal": 9, "quality": 1}, {}], "price_range": [0, 2]})
    policies = [lambda seen: np.where(seen[..., 1:], 0.0, -0.5), lambda seen: 0 * seen[..., :1]]
    # Seller 0 asks 1 in place of 0.5 after that review, which lifts the rival's odds by e^5 too.
    good = 1 / (1 + np.exp(10 / 3 + 5))
    assert evaluate_game(game, policies).long_run_profits[0] == approx(0.5 + good / 2, abs=1e-10)
    assert np.isfinite(
        solve_game({"sellers": [{"appeal": 5}, {"cost": 3}]}).cartel.long_run_profits
    ).all()


def test_a_binding_range_and_prices_for_actions_are_pointed_out():
    usual, floored = make_game("Duopoly"), make_game("Duopoly", price_range=[0, 1.2])
    assert "range" not in evaluate_game(usual, lambda seen: 0 * seen[..., :1]).note
    assert "binds" in evaluate_game(floored, lambda seen: 0 * seen[..., :1]).note
    assert "no prices" in evaluate_game(usual, lambda seen: 1.1 + seen[..., :1]).note


def test_numbers_with_no_meaning_are_left_out():
    below_cost = make_game("Bertrand", price_range=[0.2, 0.9])
    score = evaluate_game(below_cost, UNIFORM)
    assert score.exploitability is None and score.profit_gain is None
    assert "no scale" in str(score)


def test_without_an_equilibrium_there_is_still_an_exploitability(monkeypatch):
    monkeypatch.setattr(equilibrium, "DAMPINGS", {0.5: 2})
    game = make_game("Duopoly", discount=0.9321)
    with pytest.raises(NoExactResult, match="No equilibrium"):
        solve_game(game)
    score = evaluate_game(game, lambda seen: seen[..., :1] - 0.5)
    assert score.profit_gain is None and score.exploitability > 0


def test_prices_that_only_seem_to_have_settled_fail_the_check(monkeypatch):
    monkeypatch.setattr(equilibrium, "TOLERANCE", 1.0)
    with pytest.raises(NoExactResult, match="No equilibrium"):
        solve_game(make_game("Duopoly", discount=0.9322))


class Counter:
    calls = 0

    def __call__(self, seen):
        self.calls += 1
        return np.full(seen.shape[:-1], self.calls % 15)


@pytest.mark.parametrize(
    ("game", "policy", "words"),
    [
        ("Bertrand", Counter(), "seller_0.*remembers.*memory"),
        (
            "Bertrand",
            lambda seen: np.random.default_rng().integers(15, size=seen.shape[:-1]),
            "StochasticPolicy",
        ),
        ("Duopoly", StochasticPolicy(lambda seen: stats.norm(seen[:, :1], 0.1)), "price_levels"),
        (make_game("Bertrand", memory=2, sellers=[{}] * 3), UNIFORM, "11,390,625 .*fewer sellers"),
        (make_game("Crowd", attention=10), UNIFORM, "less attention"),
        (make_game("PriceWatch", memory=2), UNIFORM, "deterministic policies"),
    ],
    ids=["memory", "unstated", "free prices", "history", "reviews", "entries"],
)
def test_what_cannot_be_exact_is_refused_with_what_works(game, policy, words):
    with pytest.raises(NoExactResult, match=words):
        evaluate_game(game, policy)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"policies": [UNIFORM]}, "2 entries"),
        ({"policies": [UNIFORM, None]}, "never None"),
        ({"policies": {"seller_0": UNIFORM, "player_1": UNIFORM}}, "player_1"),
        ({"policies": [UNIFORM, lambda seen: np.full(seen.shape[:-1], 15)]}, "seller_1.*15"),
        ({"policies": lambda seen: np.full(seen.shape[:-1], 1.47)}, "1.47"),
        ({"policies": solve_game("PriceWatch").cartel.policies}, "built for"),
        ({"policies": UNIFORM, "start": [1.47, 1.47]}, "start"),
        ({"policies": UNIFORM, "start": [1.0]}, "start"),
    ],
)
def test_other_units_and_shapes_are_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        evaluate_game("Bertrand", **arguments)
