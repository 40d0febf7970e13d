"""`to_mdp`, `diagnose` and discounts, against checked values, brute force and real steps."""

import numpy as np
import pytest
from brute_force import BruteForce, random_platform
from gymnasium import wrappers
from quantecon.markov import DiscreteDP, backward_induction
from rollouts import ID, OPTIMUM, model_for_signs, offsetting, standardised, to_signs
from scipy import sparse, stats
from stable_baselines3.common.env_util import make_vec_env
from support import assert_near, constant, make, make_vec

import baselines
import conf_gym

LEVELS = {"price_range": [-0.3, 1.8], "price_levels": 8}
# Discount and review rate: Myopic's revenue, values and regrets; the optimum and its values; and
# what that optimum's policy earns in the long run.
CHECKED = {
    (None, 1): (0.198347, -0.247934, 0.661157, 0.037566, 0.014087, 0.25, -0.454545, 0.454545, 0.25),
    (0.99, 1): (
        0.200393,
        19.589232,
        20.489322,
        0.035869,
        0.013758,
        0.25002,
        24.55198,
        25.45207,
        0.24998,
    ),
    (0.9, 1): (
        0.21713,
        1.758077,
        2.584523,
        0.023718,
        0.010859,
        0.251708,
        2.103852,
        2.930298,
        0.24829,
    ),
    (0.9, 0.1): (
        0.269592,
        1.128527,
        4.263323,
        0.002838,
        0.002137,
        0.274567,
        1.178276,
        4.313072,
        0.22543,
    ),
    (0.99, 0.01): (
        0.267448,
        11.542608,
        41.946986,
        0.003257,
        0.002405,
        0.273111,
        12.108876,
        42.513255,
        0.22689,
    ),
}


@pytest.mark.parametrize(("discount", "rate"), CHECKED)
def test_the_checked_values(discount, rate):
    env, (*expected, long_run) = make("WeakPrior", review_rate=rate), CHECKED[discount, rate]
    myopic, best = baselines.Myopic(env), conf_gym.solve(env, discount)
    found, score = (
        conf_gym.diagnose(env, myopic, discount),
        conf_gym.evaluate(env, myopic, discount=discount),
    )
    numbers = found.revenue, *found.values, *found.regret, found.optimum, *found.optimal_values
    assert numbers == pytest.approx(expected, abs=5e-6)
    assert (score.revenue, score.optimum, best.lower) == pytest.approx(
        (found.revenue, found.optimum, found.optimum)
    )
    assert conf_gym.evaluate(env, best.policy).revenue == pytest.approx(long_run, abs=6e-6)


def quantecon(mdp, discount):
    states, actions = np.indices(mdp.rewards.shape).reshape(2, -1)
    return DiscreteDP(
        mdp.rewards.ravel(), sparse.csr_matrix(mdp.transitions), discount, states, actions
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ThreeReviews", {"price_levels": 21, "review_rate": 0.5}),
        ("ChooseWindow", {"price_levels": 7, "window_choices": [1, 2, 4]}),
        ("SwitchingQuality", {"price_levels": 11}),
        ("Regulars", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:infinite horizon")
def test_quantecon_finds_the_optimum_in_the_arrays(name, options):
    env = make(name, max_episode_steps=50, **options)
    mdp, solution = conf_gym.to_mdp(env), conf_gym.solve(env, 0.95)
    values = quantecon(mdp, 0.95).solve("policy_iteration").v
    assert 0.05 * mdp.start @ values == pytest.approx(solution.revenue)
    assert solution.attainable == (name != "SwitchingQuality")
    assert conf_gym.diagnose(env, solution.policy, 0.95).optimal_values == pytest.approx(values)
    played = conf_gym.evaluate(env, solution.policy, discount=0.95)
    assert played.revenue == pytest.approx(solution.lower)
    episode = backward_induction(quantecon(mdp, 1), 50)[0][0] @ mdp.start / 50
    assert conf_gym.evaluate(env, solution.policy, horizon="episode").optimum == pytest.approx(
        episode
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ChooseWindow", {"window_choices": [1, 2, "random"], "review_rate": 0.6}),
        ("FiveStars", {"attention": 2, "estimator": "mean"}),
        ("WeakPrior", {"ordering": {"kind": "worst", "window": 3}, "observe": ["pool"]}),
        ("Regulars", {"attention": 1}),
    ],
)
def test_real_steps_follow_the_arrays(name, options):
    envs, rng = make_vec(name, 20_000, **options), np.random.default_rng(0)
    mdp = conf_gym.to_mdp(envs, None if name == "Regulars" else 4)
    weights = rng.random(mdp.observations.shape[1])
    order = np.argsort(keys := mdp.observations @ weights)

    def states_of(observations):
        return order[np.searchsorted(keys[order], observations @ weights - 1e-9)]

    def assert_follow(counts, expected):
        assert not counts[expected == 0].any()
        common = expected > 10
        misfit = ((counts - expected)[common] ** 2 / expected[common]).sum()
        assert stats.chi2.sf(misfit, common.sum()) > 1e-4

    state = states_of(envs.reset(seed=0)[0])
    assert_follow(np.bincount(state, minlength=len(keys)), 20_000 * mdp.start)
    counts, surprises = np.zeros(mdp.transitions.shape), []
    for _ in range(10):
        action = rng.integers(len(mdp.actions), size=20_000)
        observations, rewards, *_ = envs.step(mdp.actions[action])
        surprises.append(rewards - mdp.rewards[state, action])
        row, state = state * len(mdp.actions) + action, states_of(observations)
        np.add.at(counts, (row, state), 1)
    assert_follow(counts, counts.sum(axis=1, keepdims=True) * mdp.transitions.toarray())
    assert_near(np.mean(surprises), np.std(surprises) / 200_000**0.5, 0)


def random_table(env, mdp, seed):
    """A function of the observation, and its action's place in each state."""
    weights = np.random.default_rng(seed).normal(size=mdp.observations.shape[1])

    def places(observations):
        return ((np.sin(5 * observations @ weights + seed) + 1) / 2.001 * len(mdp.actions)).astype(
            int
        )

    return lambda seen: mdp.actions[places(seen)], places(mdp.observations)


def dense_chain(mdp, places):
    states = np.arange(len(places))
    moves = mdp.transitions[states * len(mdp.actions) + places].toarray()
    return moves, mdp.rewards[states, places]


@pytest.mark.parametrize("seed", range(28))
def test_a_diagnosis_meets_its_definitions(seed):
    """Many of these policies get stuck, some of them in several places."""
    options, discount = random_platform(seed) | LEVELS, (None, 0.9)[seed // 2 % 2]
    env = make(**options)
    mdp = conf_gym.to_mdp(env)
    policy, places = random_table(env, mdp, seed)
    found, score = (
        conf_gym.diagnose(env, policy, discount),
        conf_gym.evaluate(env, policy, discount=discount),
    )
    moves, rewards = dense_chain(mdp, places)
    if discount:
        weights = 0.1 * np.linalg.inv(np.eye(len(moves)) - 0.9 * moves)
        expected = BruteForce(options).discounted(np.linspace(-0.3, 1.8, 8), 0.9)
        assert found.optimum == pytest.approx(expected, abs=1e-8)
    else:
        weights = (moves + np.eye(len(moves))) / 2
        for _ in range(45):
            weights = weights @ weights
            weights /= weights.sum(axis=1, keepdims=True)
        assert found.occupancy @ found.values == pytest.approx(0, abs=1e-7)
    gain = 0 if discount else weights @ rewards
    assert found.occupancy == pytest.approx(mdp.start @ weights, abs=1e-7)
    later = (discount or 1) * (mdp.transitions @ found.values).reshape(mdp.rewards.shape)
    action_values = mdp.rewards + later - np.reshape(gain, (-1, 1))
    assert found.action_values() == pytest.approx(action_values, rel=1e-6, abs=1e-6)
    assert found.values == pytest.approx(
        action_values[np.arange(len(places)), places], rel=1e-6, abs=1e-6
    )
    assert (found.revenue, found.optimum) == pytest.approx((score.revenue, score.optimum), abs=1e-9)
    assert found.regret.min() >= 0
    assert found.regret.sum() == pytest.approx(found.optimum - found.revenue, abs=1e-8)
    assert np.array_equal(found.observations, mdp.observations)
    assert ("hidden" in found.note) == (not score.attainable) and str(found)


@pytest.mark.parametrize("rounds", [1, 2, 17, 3000])
def test_a_storefronts_loss_is_over_its_episode(rounds):
    env = make("Regulars", attention=1, max_episode_steps=rounds)
    mdp = conf_gym.to_mdp(env)
    policy, places = random_table(env, mdp, rounds)
    moves, rewards = dense_chain(mdp, places)
    distributions, best, regret = [mdp.start], 0 * rewards, 0
    for _ in range(rounds - 1):
        distributions.append(distributions[-1] @ moves)
    for distribution in reversed(distributions):
        later = (mdp.transitions @ best).reshape(mdp.rewards.shape)
        own, best = rewards + moves @ best, (mdp.rewards + later).max(axis=1)
        regret += distribution * (best - own) / rounds
    found, score = conf_gym.diagnose(env, policy), conf_gym.evaluate(env, policy)
    assert found.regret == pytest.approx(regret, abs=1e-9)
    assert found.optimal_values == pytest.approx(
        best - np.mean(distributions, axis=0) @ best, abs=1e-5
    )
    assert (found.revenue, found.optimum) == pytest.approx((score.revenue, score.optimum))
    assert f"episode of {rounds:,}" in found.note


def test_a_long_pool_is_valued_as_the_closed_form_says():
    env = make("TenReviews", attention=13)
    for discount in None, 0.99:
        found = conf_gym.diagnose(env, baselines.Myopic(env), discount)
        assert found.regret.sum() == pytest.approx(found.optimum - found.revenue, abs=1e-9)
    found = conf_gym.diagnose(env, baselines.ReviewOffsetting(env))
    # Every display then sells equally often, so a review is worth what it adds to later prices.
    worth = found.observations @ np.arange(13, 0, -1) / 14
    assert found.values == pytest.approx(worth - found.occupancy @ worth, abs=1e-4)


@pytest.mark.parametrize("attention", [10, 13])
def test_a_trap_that_takes_ages_to_meet_is_where_the_long_run_ends(attention):
    env = make(quality=0.99, attention=attention, price_range=[0, 2])

    def policy(ratings):
        return env.unwrapped.price_to_action(np.where(ratings.any(axis=1), 2**-5, 2))

    found = conf_gym.diagnose(env, policy)
    assert (found.occupancy[0], found.revenue) == (1, 0)
    assert found.regret[0] == pytest.approx(found.optimum)
    # From good reviews, a run of c bad ones takes Σ 100^k tries, each a sure sale.
    assert found.values[-1] == pytest.approx(2**-5 * sum(100.0**k for k in range(1, attention + 1)))
    assert f"never sells in 100.0% of the rounds: at shown [{' '.join('-' * attention)}]" in str(
        found
    )
    assert "stuck for good" in str(found)


def test_several_traps_share_the_long_run_by_which_is_met_first():
    env = make(attention=2, quality=0.7, price_range=[0, 2])
    found = conf_gym.diagnose(env, lambda seen: np.where(seen[:, :1] == seen[:, 1:], 1.0, -0.75))
    # From [+ -], the next review makes [+ +] or else [- +], and likewise from there.
    after_good = 0.7 / (1 - 0.21)
    both_good = 0.49 + 0.21 * after_good + 0.21 * 0.7 * after_good
    assert found.occupancy == pytest.approx([1 - both_good, 0, 0, both_good])


def test_the_words_the_frame_and_the_figure_agree():
    found = conf_gym.diagnose("Segments", baselines.load_pretrained("Segments"))
    frame, lines = found.to_frame(), str(found).splitlines()
    two_good = frame[frame["state"].str.count(r"\+") == 2]
    share = two_good["regret"].sum() / frame["regret"].sum()
    # The agent sells only to the 12% who pay 2 more. The optimum sells to the 65% from 0 up.
    assert (
        "91.1% of the optimum" in lines[0] and lines[3].split()[:5] == "2 good of 5 shown".split()
    )
    assert (
        f"{share:.1%}" in lines[3] and "12% buy" in lines[3] and "price 0.409: 65% buy" in lines[3]
    )
    assert two_good["best_price"].tolist() == pytest.approx([2.25 / 5.5] * 10)
    assert found.plot().axes[0].patches[0].get_width() == pytest.approx(share)


@pytest.mark.parametrize("name", ["ChooseWindow", "Regulars", "FiveStars"])
def test_every_kind_of_action_is_drawn_and_listed(name):
    env = make(name)
    found = conf_gym.diagnose(env, baselines.UniformRandom(env), 0.9)
    labels = [panel.get_title().lower() for panel in found.plot().axes]
    assert {*labels[2:]} <= {*found.to_frame()} and labels[-1] in str(found)


def test_a_wide_table_becomes_a_list_that_tells_how_often_a_product_is_shown():
    lines = str(conf_gym.diagnose("Regulars", baselines.UniformRandom("Regulars"))).splitlines()
    assert "the policy's  product 0 (in 25% of cases)" in lines[3] and "the best" in lines[4]
    shares = [float(line.split("% of the loss")[0].split()[-1]) for line in lines[2:18:3]]
    assert lines[17].startswith("The other states") and sum(shares) == pytest.approx(100, abs=0.3)


def test_an_optimal_policy_has_no_state_to_name():
    found = conf_gym.diagnose(make(), offsetting)
    assert "lose most" not in str(found) and not found.plot().axes[0].patches


def test_through_wrappers_observations_and_actions_are_theirs():
    env = wrappers.RescaleAction(to_signs(make()), *np.float32([1 / 3, 5 / 3]))
    mdp = conf_gym.to_mdp(env, [[1.0], [0.5]])
    assert mdp.observations.tolist() == [[-1], [1]]
    assert mdp.rewards == pytest.approx(np.array([[1 / 3, 5 / 12], [2 / 3, 0.5]]), abs=1e-6)
    assert conf_gym.to_mdp(env, 5).actions.ravel() == pytest.approx(np.arange(1, 6) / 3)
    found = conf_gym.diagnose(env, lambda signs: 0 * signs + 1)
    assert found.revenue == pytest.approx(4 / 9) and found.observations.tolist() == [[-1], [1]]
    assert found.action_values([[1.0]])[:, 0] == pytest.approx(found.values, abs=1e-6)


def test_a_model_brings_its_normaliser():
    found = conf_gym.diagnose(make(), model_for_signs(standardised(make_vec_env(ID, 2))))
    assert found.revenue == pytest.approx(OPTIMUM) and found.observations.ravel() == pytest.approx(
        [-1, 1]
    )


def test_behind_an_action_set_the_optimum_is_over_that_set():
    env = wrappers.DiscretizeAction(make("WeakPrior"), bins=3)
    mdp, found = conf_gym.to_mdp(env), conf_gym.diagnose(env, lambda seen: 1, 0.9)
    values = quantecon(mdp, 0.9).solve("policy_iteration").v
    assert mdp.actions.tolist() == [0, 1, 2] and found.optimal_values == pytest.approx(values)
    assert conf_gym.solve(env, 0.9).revenue == pytest.approx(found.optimum)
    assert found.regret.sum() == pytest.approx(found.optimum - found.revenue)


def test_wrappers_that_add_or_reward_are_told_of():
    frames = wrappers.FrameStackObservation(make(), 2)
    found = conf_gym.diagnose(frames, lambda seen: offsetting(seen[:, -1]))
    assert "market's own" in found.note and found.observations.shape == (2, 1)
    with pytest.raises(conf_gym.NoExactResult, match=r"env\.unwrapped"):
        conf_gym.to_mdp(frames)
    with pytest.warns(UserWarning, match="changes the reward"):
        conf_gym.to_mdp(wrappers.NormalizeReward(make()))


@pytest.mark.parametrize("name", ["ThreeReviews", "Regulars", "Niches"])
def test_a_simulated_discount_agrees_with_the_exact_one(name):
    env = make(name)
    policy = baselines.UniformRandom(env)
    exact = conf_gym.evaluate(env, policy, discount=0.8, method="exact")
    sampled = conf_gym.evaluate(env, policy, discount=0.8, method="simulate", runs=4096)
    assert_near(sampled.revenue, sampled.stderr, exact.revenue)
    assert sampled.stderr < 0.02 * exact.revenue and sampled.horizon == "discounted"
    assert sampled.optimum == exact.optimum and (exact.optimum is None) == (name == "Niches")


def test_a_discount_of_zero_counts_the_first_round_alone():
    env = make()
    assert conf_gym.evaluate(env, constant(env, 1), discount=0).revenue == pytest.approx(0.5)
    assert conf_gym.solve(env, 0).revenue == pytest.approx((4 / 9 + 25 / 36) / 2)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("ColdStart", "cold start.*evaluate"),
        ("Inbox", "infinite.*observe"),
        ("Catalogue", "too many states.*evaluate"),
    ],
)
def test_what_has_no_list_of_states_is_refused(name, reason):
    for refused in conf_gym.to_mdp, lambda env: conf_gym.diagnose(env, None):
        with pytest.raises(conf_gym.NoExactResult, match=reason):
            refused(name)


def test_other_refusals():
    def remembers(seen, calls=[]):  # noqa: B006
        calls.append(1)
        return 0 * seen + len(calls) % 2

    for policy in remembers, lambda seen: np.random.default_rng().normal(seen):
        with pytest.raises(conf_gym.NoExactResult, match=r"StochasticPolicy.*simulate"):
            conf_gym.diagnose(make(), policy)
    with pytest.raises(conf_gym.NoExactResult, match=r"entries.*fewer actions"):
        conf_gym.to_mdp("OneBadReview", 1001)
    for actions in 1, [[2.0]], [[0.1, 0.2]], "all":
        with pytest.raises(ValueError, match="actions: got"):
            conf_gym.to_mdp("WeakPrior", actions)
    for settings in {"discount": 1}, {"discount": -0.1}, {"discount": 0.9, "horizon": "episode"}:
        with pytest.raises(ValueError, match="discount: got"):
            conf_gym.evaluate(make(), offsetting, **settings)


def test_a_switching_market_that_all_but_never_sells_is_diagnosed():
    quality = {"kind": "switching", "low": 0.2, "high": 0.8, "rate": 0.05}
    taste = {"kind": "normal", "mean": 0, "std": 0.1}
    env = make("WeakPrior", quality=quality, taste=taste, attention=2, price_range=[-0.3, 1.5])
    found = conf_gym.diagnose(env, baselines.FixedPrice(env, price=1.1))
    assert found.revenue < 1e-20 and found.regret.sum() == pytest.approx(found.optimum)
