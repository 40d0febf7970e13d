"""What every learner of storefronts must do."""

import gymnasium as gym
import numpy as np
import pytest

import conf_gym
from baselines.learners.index import IndexAgent
from baselines.learners.interface import TrainingRequest
from baselines.learners.shared_ppo import SharedAgent
from baselines.learners.storefronts import StorefrontEnvs, StorefrontLayout
from baselines.learners.table import LEARNERS, learner_named
from baselines.learners.training import Training
from conf_gym import meter
from conf_gym.storefront.description import Storefront

REGULARS = "conf_gym/Regulars-v0"
OWN = ["index", "shared-ppo"]
# Over an episode of Regulars, by backward induction.
OPTIMUM, MYOPIC = 0.769364, 0.546010


def trained(name, budget, seed=1000, on_progress=lambda *_: True, **options):
    market = Storefront.parse(options or conf_gym.STOREFRONTS[REGULARS])
    request = TrainingRequest(REGULARS, market, seed, budget, on_progress=on_progress)
    return learner_named(name).train(request)


def weights(agent):
    return np.concatenate([each.ravel() for each in agent.to_stored()[0].values()])


@pytest.mark.parametrize(
    ("name", "budget", "share"),
    [("index", 100_000, 0.96), ("shared-ppo", 300_000, 0.9), ("ppo", 400_000, 0.85)],
)
def test_it_learns_to_repair_reviews_within_its_budget_and_with_no_oracle(name, budget, share):
    with meter.metering() as reading:
        agent = learner_named(name).learn(REGULARS, 1000, budget)
    assert 0.95 * budget < reading.rounds <= budget and not reading.oracle
    assert conf_gym.evaluate(REGULARS, agent).revenue > share * OPTIMUM
    steps = [steps for steps, _ in agent.checkpoints]
    assert steps == sorted(set(steps)) and steps[-1] == reading.rounds and len(steps) > 5


def test_without_lookahead_ppo_earns_about_what_myopic_does():
    agent = learner_named("ppo-gamma0").learn(REGULARS, 1000, 200_000)
    assert conf_gym.evaluate(REGULARS, agent).revenue == pytest.approx(MYOPIC, abs=0.03)


@pytest.mark.parametrize("name", OWN)
def test_a_seed_fixes_the_agent(name):
    first, again, other = (weights(trained(name, 1000, seed).policy) for seed in (1000, 1000, 1001))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize("name", OWN)
def test_it_stops_when_told_to(name):
    with meter.metering() as reading:
        result = trained(name, 3_000_000, on_progress=lambda steps, _: steps < 1000)
    assert 1000 <= result.steps == reading.rounds < 10_000
    assert result.policy.checkpoints[-1][0] == result.steps


@pytest.mark.parametrize("name", OWN)
def test_the_currency_changes_nothing(name):
    """Customers here ignore the reviews, so that every amount of money can be doubled."""
    blind = {
        "qualities": [0.5] * 3,
        "shares": [0.5, 0.5],
        "estimator": {"kind": "table", "values": [0, 0]},
        "attention": 1,
    }

    def choices(unit):
        taste = {"kind": "normal", "mean": 1.0 * unit, "std": 0.5 * unit}
        agent = trained(
            name, 2000, prices=[0.5 * unit, unit, 2 * unit], taste=taste, **blind
        ).policy
        return agent.predict(np.random.default_rng(0).integers(2, size=(64, 5)))[0]

    assert np.array_equal(choices(1), choices(1024))


@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize(
    "options",
    [
        {"prices": [1], "qualities": [1]},
        {"prices": [50, 60], "qualities": [0, 0.5], "shares": [1, 0]},
        {"prices": [1] * 300, "qualities": [0.5] * 300, "attention": 10},
    ],
    ids=["one product", "no sales and an empty segment", "more inputs than a table holds"],
)
def test_unusual_storefronts_give_an_agent_that_plays(name, options):
    agent = trained(name, 200, **options).policy
    assert np.isfinite(weights(agent)).all()
    env = gym.make(REGULARS, **Storefront.parse(options).options)
    assert agent.predict(env.reset(seed=0)[0])[0] in env.action_space


def test_arrays_that_do_not_fit_are_refused():
    for indices in (np.ones((2, 2)), np.ones((2, 2, 1)), np.full((2, 2, 2), np.nan)):
        with pytest.raises(ValueError, match="indices"):
            IndexAgent.from_stored({"indices": indices}, {})
    arrays, _ = trained("shared-ppo", 64).policy.to_stored()
    for name, array in arrays.items():
        with pytest.raises(ValueError, match="do not fit"):
            SharedAgent.from_stored(arrays | {name: array[..., 1:]}, {})


def test_an_observation_of_another_storefront_is_refused():
    with pytest.raises(ValueError, match=r"\(10,\)"):
        IndexAgent(np.ones((4, 2, 3))).predict(np.zeros(19))


def test_reviews_are_read_as_bits_with_the_newest_lowest():
    seen = StorefrontLayout(products=2, attention=3, segments=2).read(
        np.array([[1, 0, 0, 0, 1, 1, 0, 1.0]])
    )
    assert (seen.reviews.tolist(), seen.segments.tolist()) == ([[1, 6]], [1])


def test_envs_hand_over_the_last_reviews_of_an_episode_and_then_start_anew():
    envs = StorefrontEnvs(
        Training(REGULARS, {"max_episode_steps": 2}, 0), 200, np.random.default_rng(0)
    )
    first, shown = envs.seen, np.zeros(200, int)
    assert not envs.step(shown)[2]
    _, last, ended = envs.step(shown)
    assert ended and np.array_equal(last.reviews[:, 1:], first.reviews[:, 1:])
    assert not np.array_equal(envs.seen.reviews[:, 1:], first.reviews[:, 1:])


def test_only_index_and_pricing_are_specialists():
    assert {name for name in LEARNERS if learner_named(name).specialist} == {"index", "pricing"}


@pytest.mark.parametrize(
    ("name", "env", "reason"),
    [
        ("index", "WeakPrior", "is a pricing market. Try ppo."),
        ("shared-ppo", "Inbox", "is a pricing market. Try recurrent-ppo."),
        ("sb3-sac", "Tiers", "is a storefront market. Try shared-ppo."),
        ("sb3-td3", "Tiers", "suits only pricing markets"),
        ("recurrent-ppo", "Tiers", "suits only pricing markets"),
    ],
)
def test_a_learner_refuses_a_market_that_it_does_not_suit(cli, tmp_path, name, env, reason):
    errors = " ".join(cli.refusal("train", "--agent", name, "--env", env, "--out", "run").split())
    assert name in errors and reason in errors
    assert not (tmp_path / "run").exists()


def test_a_sweep_refuses_before_it_starts(cli, tmp_path):
    errors = cli.refusal("benchmark", "--agent", "index", "--env", "WeakPrior", "--out", "sweep")
    assert (
        "suits only storefront markets" in " ".join(errors.split())
        and not (tmp_path / "sweep").exists()
    )


def test_learn_refuses_too():
    with pytest.raises(ValueError, match="suits only storefront markets"):
        learner_named("index").learn("conf_gym/WeakPrior-v0", 0, 1000)
    with pytest.raises(ValueError, match="64"):
        learner_named("shared-ppo").learn(REGULARS, 0, 63)
