"""Exact scores for policies that sample."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from rollouts import linear_model, to_signs
from sb3_contrib import MaskablePPO
from scipy import integrate, stats
from stable_baselines3 import DQN, PPO, SAC
from support import assert_near, make
from torch import distributions

import baselines
import conf_gym
from conf_gym import StochasticPolicy

# ReviewPricing's estimates and prices, with tastes of 0.2 and 0.6 for its uniform ones.
ATOMS = {"taste": {"kind": "discrete", "values": [0.2, 0.6], "probs": [0.5, 0.5]}}
RANGE = {"price_range": [0, 2]}


def exact(env, policy, **settings):
    return conf_gym.evaluate(env, policy, method="exact", **settings)


def by_quadrature(by_rating, price_of=lambda action: np.clip(action + 1, 0, 2), edges=None):
    """Σ E[price × sale] / E[sale] over Σ 1 / E[sale], after a bad and a good review."""
    paid = time = 0
    for stated, estimate in zip(by_rating, (1 / 3, 2 / 3), strict=True):
        jumps = stated.cdf((edges or np.array)(estimate + np.array([0.2, 0.6]) - 1))

        def mean(power, stated=stated, estimate=estimate, jumps=jumps):
            def at(share):
                price = price_of(stated.ppf(share))
                return price**power * np.mean(estimate + np.array([0.2, 0.6]) >= price)

            return integrate.quad(at, 0, jumps[1], points=jumps[:1], epsabs=1e-10, limit=200)[0]

        paid, time = paid + mean(1) / mean(0), time + 1 / mean(0)
    return paid / time


def test_the_checked_values():
    env = make("WeakPrior")
    myopic, width = baselines.Myopic(env), np.ptp(env.unwrapped.action_to_price([[-1], [1]]))
    noisy = StochasticPolicy(lambda seen: stats.norm(myopic.act(seen), 0.1 * 2 / width))
    assert exact(env, noisy).revenue == pytest.approx(0.188423, abs=1e-6)
    levels = make("WeakPrior", price_levels=21)
    assert exact(levels, baselines.UniformRandom(levels)).revenue == pytest.approx(
        0.020429, abs=1e-6
    )


def tensor(seen):
    return torch.as_tensor(seen)


DISTRIBUTIONS = {
    "clipped normal": (lambda x: stats.norm(x / 2 - 0.5, 0.6), None),
    "narrow normal": (lambda x: stats.norm(np.float64(x) / 3 - 0.4667, 1e-3), None),
    "triangular": (lambda x: stats.triang(0.3, x / 4 - 0.9, 1.1), None),
    "flat parameters": (
        lambda x: stats.laplace(np.ravel(x) / 2 - 0.5, 0.1),
        lambda x: stats.laplace(x / 2 - 0.5, 0.1),
    ),
    "no batch": (lambda x: stats.uniform(-1, 1), None),
    "SciPy's newer": (
        lambda x: stats.Normal(mu=x - 0.5, sigma=0.3),
        lambda x: stats.norm(x - 0.5, 0.3),
    ),
    "torch normal": (
        lambda x: distributions.Independent(distributions.Normal(tensor(x) - 0.5, 0.25), 1),
        lambda x: stats.norm(x - 0.5, 0.25),
    ),
    "torch beta": (
        lambda x: distributions.TransformedDistribution(
            distributions.Beta(tensor(x) + 0.5, 2.0),
            distributions.ComposeTransform([distributions.AffineTransform(-1, 2)]),
        ),
        lambda x: stats.beta(x + 0.5, 2, -1, 2),
    ),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_a_distribution_over_prices_with_discrete_tastes(name):
    stated, reference = DISTRIBUTIONS[name]
    expected = by_quadrature([(reference or stated)(rating) for rating in (0.0, 1.0)])
    score = exact(make(**ATOMS, **RANGE), StochasticPolicy(stated, seed=0))
    assert score.revenue == pytest.approx(expected, abs=5e-7)


def test_a_distribution_behind_wrappers_is_of_their_observations_and_actions():
    env = wrappers.RescaleAction(to_signs(make(**ATOMS, **RANGE)), *np.float32([0, 2]))
    prices = StochasticPolicy(lambda signs: stats.norm(0.75 + signs / 4, 0.3), seed=0)
    expected = by_quadrature([stats.norm(-0.5, 0.3), stats.norm(0, 0.3)])
    assert exact(env, prices).revenue == pytest.approx(expected, abs=5e-7)


def test_ppo_is_clipped_and_sac_is_squashed():
    env = make(**ATOMS, **RANGE)
    ppo, sac = linear_model(env, [0.5], -0.5), SAC("MlpPolicy", env, buffer_size=1, seed=0)
    expected = by_quadrature([stats.norm(-0.5, 1), stats.norm(0, 1)])
    assert exact(env, ppo, deterministic=False).revenue == pytest.approx(expected, abs=5e-7)
    with torch.no_grad():
        sac.actor.log_std.bias += 0.7  # so wide that many actions lie at the very ends
        means, logs, _ = sac.actor.get_action_dist_params(torch.tensor([[0.0], [1.0]]))
    by_rating = [
        stats.norm(mean.item(), log.exp().item()) for mean, log in zip(means, logs, strict=True)
    ]
    expected = by_quadrature(by_rating, lambda draw: np.tanh(draw) + 1, np.arctanh)
    assert exact(env, sac, deterministic=False).revenue == pytest.approx(expected, abs=5e-7)


class Masked(gym.Wrapper):
    def action_masks(self):
        return np.arange(5) < 3


MODELS = {
    "a price and a window": lambda: PPO("MlpPolicy", make("ChooseWindow"), seed=0),
    "levels and windows": lambda: PPO("MlpPolicy", make("ChooseWindow", price_levels=4), seed=0),
    "products": lambda: PPO("MlpPolicy", make("Regulars"), seed=0),
    "ε-greedy": lambda: DQN("MlpPolicy", make(price_levels=5), buffer_size=1, seed=0),
    "masks": lambda: MaskablePPO("MlpPolicy", Masked(make(price_levels=5)), seed=0),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_models_sampled_actions_earn_their_exact_score(name):
    model = MODELS[name]()
    if name == "ε-greedy":
        model.exploration_rate = 0.4
    env, over = model.get_env(), {"deterministic": False, "horizon": "episode", "rounds": 50}
    score = exact(env, model, **over)
    played = conf_gym.evaluate(env, model, method="simulate", runs=64, **over)
    assert_near(played.revenue, played.stderr, score.revenue)
    greedy = exact(env, model, horizon="episode", rounds=50)
    assert abs(greedy.revenue - score.revenue) > 4 * played.stderr


@pytest.mark.parametrize(("name", "discount"), [("Regulars", 0.9), ("ChooseWindow", None)])
def test_rows_of_probabilities_against_the_arrays(name, discount):
    env = make(name, **({"price_levels": 5, "window_choices": [1, 3]} if discount is None else {}))
    mdp = conf_gym.to_mdp(env)
    weights = np.random.default_rng(0).normal(size=(mdp.observations.shape[1], len(mdp.actions)))

    def probabilities(seen):
        odds = np.exp(seen @ weights)
        return odds / odds.sum(axis=1, keepdims=True)

    shape = getattr(env.action_space, "nvec", [-1])
    policy = StochasticPolicy(lambda seen: probabilities(seen).reshape(len(seen), *shape), seed=0)
    found, table = conf_gym.diagnose(env, policy, discount), probabilities(mdp.observations)
    moves = np.einsum("sa,san->sn", table, mdp.transitions.toarray().reshape(*table.shape, -1))
    rewards = (table * mdp.rewards).sum(axis=1) - (0 if discount else found.revenue)
    assert found.values == pytest.approx(rewards + (discount or 1) * moves @ found.values)
    assert (table * found.action_values()).sum(axis=1) == pytest.approx(found.values)
    assert exact(env, policy, discount=discount).revenue == pytest.approx(found.revenue)
    assert found.regret.sum() == pytest.approx(found.optimum - found.revenue)


@pytest.mark.parametrize("name", ["Segments", "ChooseWindow", "HiddenQuality", "Pessimists"])
def test_uniform_random_is_exact(name):
    env = make(name)
    policy = baselines.UniformRandom(env)
    played = conf_gym.evaluate(env, policy, method="simulate", horizon="episode", runs=64)
    assert_near(played.revenue, played.stderr, exact(env, policy, horizon="episode").revenue)


class Shifted(StochasticPolicy):
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return super().predict(observation)[0] + 0.03 * np.sign(observation - 0.5), None


class Greedy(StochasticPolicy):
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return self.distribution(np.atleast_2d(observation)).argmax(axis=1), None


class Capped(StochasticPolicy):
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return np.minimum(super().predict(observation)[0], 0.4), None


@pytest.mark.parametrize(
    ("policy", "options"),
    [
        (Capped(lambda seen: stats.Normal(mu=0 * seen, sigma=0.2), seed=0), {}),
        (Shifted(lambda seen: stats.Normal(mu=seen - 0.5, sigma=0.2), seed=0), {}),
        (Greedy(lambda seen: np.tile([0.2, 0.7, 0.1], (len(seen), 1))), {"price_levels": 3}),
    ],
)
def test_a_distribution_that_is_not_the_one_played_is_caught(policy, options):
    with pytest.raises(conf_gym.NoExactResult, match="do not follow"):
        exact(make(**options), policy)


def test_a_wrapper_that_punishes_actions_outside_its_space_is_not_taken_to_clip_them():
    env = make()
    env = wrappers.TransformAction(env, lambda a: np.where(a > 1, -1, a), env.action_space)
    with pytest.raises(conf_gym.NoExactResult, match="outside the env's action space"):
        exact(env, StochasticPolicy(lambda seen: stats.Normal(mu=0 * seen, sigma=0.3), seed=0))


@pytest.mark.parametrize("width", [1e-3, 1e-5])
def test_a_mixture_of_narrow_peaks(width):
    # Customers ignore reviews, on prices from 0 to 1, so revenue is E[p] − E[p]² − Var p.
    env = make(estimator={"kind": "table", "values": [0, 0]})
    peaks = [stats.Normal(mu=mean, sigma=width) for mean in (-0.65, -0.35)]
    policy = StochasticPolicy(lambda _: stats.Mixture(peaks, weights=[0.3, 0.7]), seed=0)
    expected = 0.3 * 0.175 * 0.825 + 0.7 * 0.325 * 0.675 - (width / 2) ** 2
    assert exact(env, policy).revenue == pytest.approx(expected, abs=1e-7)


def test_a_distribution_within_rounding_of_a_valuation_is_not_called_exact():
    on_atoms = StochasticPolicy(lambda x: stats.Normal(mu=(x + 1) / 3 - 0.8, sigma=1e-5), seed=0)
    with pytest.raises(conf_gym.NoExactResult, match="within rounding"):
        exact(make(**ATOMS, **RANGE), on_atoms)


def test_a_sampling_policy_that_gets_stuck_is_told_what_it_earns_first():
    env = make("WeakPrior", price_range=[0.6, 1.2])
    policy = baselines.UniformRandom(env)
    score, episode = exact(env, policy), exact(env, policy, horizon="episode")
    assert score.revenue == 0 and f"earns {episode.revenue:.4g} a round" in score.note


def test_a_distribution_that_goes_by_older_frames_is_simulated():
    env = wrappers.FrameStackObservation(make(price_levels=2), 2)
    policy = StochasticPolicy(lambda frames: np.hstack([frames[:, 0], 1 - frames[:, 0]]))
    with pytest.raises(conf_gym.NoExactResult, match="FrameStackObservation"):
        exact(env, policy)


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ([0.5, 0.6, 0.0], {"price_levels": 3}, r"got \[0.5, 0.6, 0.0\].*sum to 1"),
        ([1.5, -0.5, 0.0], {"price_levels": 3}, "probabilities"),
        ([np.nan, 0.5, 0.5], {"price_levels": 3}, "probabilities"),
        ([0.5, 0.5], {"price_levels": 3}, r"shape \(\d+, 3\)"),
        ([0.5, 0.5], {}, "SciPy or torch distribution"),
    ],
)
def test_rows_that_are_not_the_envs_probabilities_are_refused(row, options, message):
    with pytest.raises(ValueError, match=message):
        conf_gym.evaluate(
            make(**options), StochasticPolicy(lambda seen: np.tile(row, (len(seen), 1)))
        )


@pytest.mark.parametrize("name", ["clipped normal", "torch normal"])
def test_a_seed_fixes_the_draws(name):
    seen, before = np.zeros((5, 1), np.float32), torch.get_rng_state()
    draws = [
        StochasticPolicy(DISTRIBUTIONS[name][0], seed).predict(seen)[0].tolist()
        for seed in (0, 0, 1)
    ]
    assert draws[0] == draws[1] != draws[2] and torch.equal(before, torch.get_rng_state())
    assert StochasticPolicy(DISTRIBUTIONS[name][0]).predict(seen[0])[0].shape == (1,)


def test_asking_a_function_for_its_samples_is_told_of():
    score = conf_gym.evaluate(make(), lambda seen: 0 * seen, deterministic=False)
    assert score.exact and "drew no random numbers" in score.note
