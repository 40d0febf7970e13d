"""Every kind of policy gets the score that it earns."""

import numpy as np
import pytest
from rollouts import OPTIMUM, offsetting, revenue_at
from support import NAMES, assert_near, make, make_vec

import baselines
import conf_gym
from baselines.runs.comparison import REFERENCES


def test_a_function_is_scored_exactly():
    score = conf_gym.evaluate(make(), offsetting)
    assert (score.exact, score.stderr, score.horizon) == (True, 0, "long-run")
    measures = score.revenue, score.fraction_of_optimum, score.purchase_rate, score.mean_rating
    assert measures == pytest.approx((9 / 16, 1, 3 / 4, 1 / 2))
    assert score.belief_error == pytest.approx(1 / 36)


@pytest.mark.parametrize("build", [make, make_vec, lambda: "ReviewPricing"])
@pytest.mark.parametrize(
    "rule",
    [
        lambda seen: offsetting(seen.mean()),
        lambda seen: [-1 / 8 if seen[0] > 0.5 else -5 / 8],
        lambda seen: 0 * seen + offsetting(seen.max()),
        lambda seen: offsetting(seen[::-1]),
        lambda batch: offsetting(batch[0, 0]),
    ],
)
def test_a_rule_for_one_observation_is_asked_about_one_at_a_time(build, rule):
    assert conf_gym.evaluate(build(), rule).revenue == pytest.approx(OPTIMUM)


def test_statistics_of_a_vector_envs_batch_count_or_the_note_says_how_to_make_them():
    def after_the_best(seen):
        return 0 * seen + offsetting(seen.max(axis=0))

    envs, size = make_vec(size=64, max_episode_steps=1), {"horizon": "episode", "runs": 640}
    # Some review of the 64 is good, so the price is 11/12: 5 in 12 buy after a bad one, else 9.
    revenue = 11 / 12 * 7 / 12
    line = conf_gym.evaluate(envs, after_the_best, **size).note.partition("batch, pass ")[2]
    score = conf_gym.evaluate(envs, eval(line.rstrip("."), {"policy": after_the_best}), **size)
    assert_near(score.revenue, score.stderr, revenue)
    # For one observation alone, this would be no rule at all.
    score = conf_gym.evaluate(envs, lambda o: 0 * o + offsetting(np.ptp(o, axis=0)), **size)
    assert_near(score.revenue, score.stderr, revenue)


def test_a_torch_module_acts_in_evaluation_mode_and_is_put_back():
    import torch

    module = torch.nn.Sequential(torch.nn.BatchNorm1d(1, eps=1e-12), torch.nn.Dropout(0.5)).double()
    with torch.no_grad():
        module[0].weight.fill_(1 / 2), module[0].bias.fill_(-5 / 8)
    assert conf_gym.evaluate(make(), module).revenue == pytest.approx(OPTIMUM)
    assert module.training and module[1].training and module[0].running_mean == 0


def test_scores_for_each_price_must_be_turned_into_an_action():
    import torch

    env, module = make(price_levels=5), torch.nn.Linear(1, 5)
    with torch.no_grad():
        module.weight.fill_(0), module.bias.copy_(torch.tensor([0, 0, 1, 0, 0]))
    with pytest.raises(ValueError, match=r"scores\.argmax\(-1\)"):
        conf_gym.evaluate(env, module)
    score = conf_gym.evaluate(env, lambda seen: module(torch.as_tensor(seen)).argmax(-1))
    assert score.revenue == pytest.approx(4 / 9)


def test_a_changed_reference_policy_is_not_taken_at_its_word():
    class Dearer(baselines.ReviewOffsetting):
        def predict(self, *arguments, **keywords):
            action, state = super().predict(*arguments, **keywords)
            return action + 0.25, state

    env = make()
    patched, plain = baselines.Optimal(env), baselines.Optimal(env)
    patched.predict = lambda seen: (plain.predict(seen)[0] + 0.25, None)
    for policy in (Dearer(env), patched):
        assert conf_gym.evaluate(env, policy).revenue == pytest.approx(revenue_at(9 / 12, 13 / 12))


def test_a_stochastic_policy_is_simulated():
    rng = np.random.default_rng(0)

    def coin(observations):
        return rng.choice([-0.5, 0], (len(observations), 1))

    score = conf_gym.evaluate(make(), coin, runs=128)
    assert not score.exact
    assert "stochastic" in score.note
    # At prices 2/3 and 1, the two displays sell 1/2 and 5/6 of the time, for 7/9 and 4/5 a sale.
    assert_near(score.revenue, score.stderr, (7 / 9 + 4 / 5) / (2 + 6 / 5))
    with pytest.raises(conf_gym.NoExactResult, match="stochastic"):
        conf_gym.evaluate(make(), coin, method="exact")


def test_a_draw_for_the_whole_batch_does_not_hide_its_noise():
    rng = np.random.default_rng(0)
    score = conf_gym.evaluate(
        make(max_episode_steps=1),
        lambda seen: 0 * seen + rng.choice([-1, 1]),
        horizon="episode",
        runs=400,
    )
    # Half of the runs sell at 1/3, and the others ask too much.
    assert_near(score.revenue, score.stderr, 1 / 6)
    assert score.stderr > 0.1 / np.sqrt(400)


def test_a_rare_random_action_is_noticed():
    rng = np.random.default_rng(0)

    def nearly_greedy(observations):
        return np.where(rng.random(observations.shape) < 0.001, 1, offsetting(observations))

    assert not conf_gym.evaluate(make(), nearly_greedy, runs=8, rounds=8).exact


class Alternating:
    """Asks a price that nobody pays in every second round."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        odd = np.zeros(np.shape(observation), bool) if state is None else ~state
        return np.where(odd, 1, offsetting(observation)), odd


class Tiring:
    """Gives up after 100 rounds of each 400, which it counts on itself."""

    rounds = 0

    def predict(self, observation):
        self.rounds += 1
        return offsetting(observation) + 2 * ((self.rounds - 1) % 400 >= 100), None


def test_a_recurrent_policy_is_simulated_with_its_memory():
    score = conf_gym.evaluate(make(), Alternating(), runs=64)
    assert "recurrent" in score.note
    assert_near(score.revenue, score.stderr, OPTIMUM / 2)


def test_a_memory_that_shows_late_is_played_and_put_back():
    policy = Tiring()
    score = conf_gym.evaluate(make(), policy, runs=4)
    assert not score.exact
    assert_near(score.revenue, score.stderr, OPTIMUM / 4)
    assert policy.rounds == 0


def test_each_episode_starts_from_the_policy_as_it_was_given():
    score = conf_gym.evaluate(make(max_episode_steps=200), Tiring(), horizon="episode", runs=4)
    assert score.purchase_rate == pytest.approx(3 / 8)


def test_actions_sampled_from_a_vector_envs_space_are_no_memory():
    envs = make_vec(estimator={"kind": "table", "values": [0, 0]}, max_episode_steps=50)
    envs.single_action_space.seed(0)
    score = conf_gym.evaluate(
        envs, lambda _: envs.single_action_space.sample(), horizon="episode", runs=16
    )
    assert_near(score.revenue, score.stderr, 1 / 6)


def test_a_memory_of_one_stream_needs_a_single_env():
    seen = []

    def every_other_round(rating):
        seen.append(rating.item())
        return 1 if len(seen) % 2 else offsetting(seen[-1])

    with pytest.raises(ValueError, match="Pass a single env"):
        conf_gym.evaluate(make_vec(), every_other_round)
    score = conf_gym.evaluate(make(), every_other_round, runs=2)
    assert_near(score.revenue, score.stderr, OPTIMUM / 2)
    assert not seen


def test_a_policy_that_reads_the_env_reads_the_one_that_is_scored():
    env = make(attention=2, seen=1, price_range=[0, 2])

    def peeking(observation):
        return env.unwrapped.price_to_action(env.unwrapped.truth()["estimate"] + 1 / 4)

    score = conf_gym.evaluate(env, peeking, runs=2, rounds=500)
    assert not score.exact
    assert score.revenue == pytest.approx(OPTIMUM, abs=1e-6)


@pytest.mark.parametrize("other", [{"price_range": [0, 5]}, {"window_choices": [4, 1]}])
def test_a_reference_policy_is_refused_where_its_actions_mean_something_else(other):
    policy = baselines.FixedPrice({"window_choices": [1, 4]}, 1, window=1)
    with pytest.raises(ValueError, match="Give both markets the same"):
        conf_gym.evaluate({"window_choices": [1, 4]} | other, policy)


@pytest.mark.parametrize(
    "policy", [lambda seen: seen * np.nan, lambda seen: np.zeros(3), 0.5, baselines.Myopic]
)
def test_a_broken_policy_is_refused(policy):
    with pytest.raises(ValueError, match="policy"):
        conf_gym.evaluate(make(), policy)


@pytest.mark.parametrize("name", NAMES)
def test_every_reference_policy_works_or_says_why_not(name):
    env = make(name, max_episode_steps=30)
    observation, market = env.reset(seed=0)[0], env.unwrapped.market
    hides = name in ("SwitchingQuality", "HiddenQuality", "UnknownMarket")
    for reference in REFERENCES.values():
        is_unsolved = (reference, name) == (baselines.Optimal, "RisingQuality")
        if is_unsolved or (reference is baselines.Bayesian and not hides):
            with pytest.raises(conf_gym.NoExactResult, match=r"No optimum|something hidden"):
                reference(env)
            continue
        policy = reference(env)
        assert policy.predict(observation)[0] in env.action_space
        assert policy.window in [*market.windows, "adaptive"]
        score = conf_gym.evaluate(env, policy, horizon="episode", runs=256)
        played = conf_gym.simulate(env, policy, runs=512, seed=1)
        assert_near(
            played.mean_revenue,
            np.hypot(played.mean_revenue_stderr, score.stderr),
            score.revenue,
            1e-9,
        )
        assert (score.optimum is None) == (name == "RisingQuality")
        assert score.optimum is None or score.revenue <= score.optimum + 4 * score.stderr + 1e-7


def test_uniform_random_draws_prices_over_the_whole_range():
    # Customers who ignore reviews, on prices from 0 to 1: E[p (1 − p)] = 1/6.
    env = make(estimator={"kind": "table", "values": [0, 0]})
    assert conf_gym.evaluate(env, baselines.UniformRandom(env)).revenue == pytest.approx(1 / 6)
    score = conf_gym.evaluate(env, baselines.UniformRandom(env), method="simulate", runs=64)
    assert_near(score.revenue, score.stderr, 1 / 6)
