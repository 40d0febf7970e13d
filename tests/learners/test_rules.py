"""Our learners get what everyone gets, record what they used, and play an online budget out."""

import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import make

import conf_gym
from baselines.learners.interface import Learner, TrainingRequest
from baselines.learners.ppo import Ppo
from baselines.learners.ppo.recipe import STANDARD, STEADY, STOREFRONT
from baselines.learners.pricing import Pricing
from baselines.learners.table import LEARNERS, default_learner, learner_named
from baselines.learners.tabular import Tabular
from baselines.learners.training import Checkpoints, EnvView, RunningMean, Training
from conf_gym import meter
from conf_gym.core.env import BaseEnv
from conf_gym.kinds import parse_market
from conf_gym.pricing.envs import PricingEnv
from conf_gym.scenarios import scenario_options

WINDOWS, SHOP = "conf_gym/ChooseWindow-v0", "conf_gym/Regulars-v0"


def market_of(name, **options):
    return parse_market(scenario_options(name) | options)


SUITED = [
    (name, env_id)
    for name in LEARNERS
    for env_id in (WINDOWS, SHOP)
    if not learner_named(name).unsuited(market_of(env_id))
]


def forbid(monkeypatch, owner, name):
    """From now on only the env itself may read this attribute."""
    original = vars(owner)[name]

    def guarded(env):
        frame = sys._getframe(1)
        while frame.f_globals["__name__"].partition(".")[0] not in ("conf_gym", "baselines"):
            frame = frame.f_back  # past any wrapper
        assert frame.f_globals["__name__"].startswith("conf_gym"), f"a learner read {name}"
        return original.__get__(env)

    monkeypatch.setattr(owner, name, property(guarded))


@pytest.mark.parametrize(("name", "env_id"), SUITED)
def test_a_learner_reads_no_option_and_plays_a_whole_online_budget(monkeypatch, name, env_id):
    learner, budget = learner_named(name), 101  # a prime, which no rollout of several divides
    for owner in type(gym.make(env_id).unwrapped).__mro__:
        for option in vars(owner).keys() & market_of(env_id).options.keys():
            forbid(monkeypatch, owner, option)
    forbid(monkeypatch, BaseEnv, "market")
    if not learner.extra_knowledge:
        forbid(monkeypatch, PricingEnv, "action_to_window")
    with meter.metering() as reading:
        agent = learner.learn_online(env_id, 0, budget)
    assert (reading.rounds, reading.oracle) == (budget, set()) and reading.episodes <= 10
    assert type(agent) is learner.agent_type


@pytest.mark.parametrize(
    ("name", "env_id"), [("recurrent-ppo", WINDOWS), ("shared-ppo", SHOP), ("sb3-a2c", WINDOWS)]
)
def test_torchs_default_device_and_precision_change_no_agent(name, env_id):
    usual = learner_named(name).learn(env_id, 0, 128)
    torch.set_default_dtype(torch.float16)
    try:
        with torch.device("meta"):  # stands in for a GPU: NumPy cannot read its tensors either
            agent = learner_named(name).learn(env_id, 0, 128)
            assert (torch.ones(1).dtype, torch.ones(1).device.type) == (torch.float16, "meta")
    finally:
        torch.set_default_dtype(torch.float32)
    np.testing.assert_equal(agent.to_stored(), usual.to_stored())


def test_the_guard_catches_a_learner_that_reads_an_option(monkeypatch):
    forbid(monkeypatch, PricingEnv, "window_choices")
    monkeypatch.setattr(Tabular, "translations", ("window_choices",))
    with pytest.raises(AssertionError, match="a learner read window_choices"):
        Tabular().learn(WINDOWS, 0, 10)


def test_what_a_learner_is_handed_has_no_option():
    training = Training(WINDOWS, {}, 0)
    single = training.make_env()
    for handed in (training, training.view, single, single.unwrapped, training.make_envs(2)):
        assert not any(hasattr(handed, name) for name in ("market", "options", "quality", "env_id"))
    assert single.spec is None and not training.view.translations


def test_only_pricing_is_told_more():
    assert [name for name in LEARNERS if learner_named(name).extra_knowledge] == ["pricing"]


@pytest.mark.parametrize(
    ("name", "options", "recipe"),
    [
        ("ColdStart", {}, STEADY),
        ("ColdStart", {"history_weight": 0}, STEADY),
        ("ColdStart", {"observe": []}, STANDARD),
        ("RisingQuality", {}, STANDARD),
        ("Regulars", {}, STOREFRONT),
    ],
)
def test_ppos_recipe_goes_by_what_it_can_see(name, options, recipe):
    assert Ppo().recipe(EnvView.of(make(name, **options))) == recipe


@pytest.mark.parametrize("learner", [Pricing(most_steps=500), Tabular(steps=2000)], ids=type)
def test_past_its_own_limit_a_learner_plays_on_with_what_it_learned(learner):
    env_id, played = "conf_gym/NarrowTastes-v0", 4500
    with meter.metering() as learning:
        agent = learner.learn(env_id, 1000, 10**6)
    with meter.metering() as online:
        same = learner.learn_online(env_id, 1000, learning.rounds + played)
    np.testing.assert_equal(same.to_stored(), agent.to_stored())
    assert online.rounds == learning.rounds + played
    assert online.episodes == learning.episodes + 1
    # Rewards lie between 0 and 1.2. Four standard errors, doubled as reviews tie rounds together.
    expected = conf_gym.evaluate(env_id, agent).revenue
    earned = (online.revenue - learning.revenue) / played
    assert expected > 0.2 and earned == pytest.approx(expected, abs=8 * 0.6 / np.sqrt(played))


@pytest.mark.parametrize(
    ("name", "env", "options", "budget", "expected"),
    [
        # 4 envs by 16 steps are the most that give 50 rollouts, and 78 of those fit.
        ("ppo-gamma0", "WeakPrior", {}, 5000, {"gamma": 0, "envs": 4, "steps": 4992}),
        ("ppo", "Regulars", {}, 64, {"overshoot_penalty": False, "full_rate_std": None}),
        ("recurrent-ppo", "Inbox", {}, 70, {"envs": 2, "minibatches": 2, "steps": 64}),
        ("tabular", "WeakPrior", {"price_levels": 5}, 20, {"envs": 1, "prices": 5, "steps": 20}),
        ("tabular", "WeakPrior", {}, 20, {"prices": 256, "remembered_sales": 0}),
        ("pricing", "WeakPrior", {}, 20, {"most_steps": 20, "tracks_shift": False}),
        ("pricing", "Inbox", {}, 20, {"remembered_reviews": 12, "tracks_quality": True}),
        ("index", "Regulars", {}, 1001, {"envs": 2, "steps": 1000, "simulated_steps": 1000}),
        ("shared-ppo", "Regulars", {}, 70, {"envs": 2, "steps": 64}),
        ("sb3-ppo", "WeakPrior", {}, 64, {"n_steps": 64}),
    ],
)
def test_the_settings_recorded_are_those_used(name, env, options, budget, expected):
    learner, market = learner_named(name), market_of(env, **options)
    used = learner.settings_used(market, budget)
    result = learner.train(TrainingRequest(f"conf_gym/{env}-v0", market, 0, budget))
    assert used.items() >= expected.items() and result.settings == used
    assert result.steps == used.get("steps", budget)


def test_shared_ppo_records_the_minibatches_that_a_large_storefront_needs():
    market = parse_market({"prices": [1] * 300, "qualities": [0.5] * 300})
    # 256 envs by 32 steps by 300 products are 4.7 times 2^19 scores.
    assert learner_named("shared-ppo").settings_used(market, 10**6)["minibatches"] == 5


def test_a_users_learner_may_replace_any_documented_method():
    class Mine(Learner):
        def learn(self, env_id, seed, budget):
            return env_id, seed, budget

        def settings(self, market):
            return {"attention": market.attention}

    market = market_of("TenReviews")
    assert Mine().settings_used(market, 5) == Mine().former_settings(market) == {"attention": 10}
    assert Mine().learn_online(WINDOWS, 1, 2) == (WINDOWS, 1, 2)
    assert Mine().unsuited(market) is None and not Mine().reports_progress


def test_another_kind_of_market_gets_the_general_learners():
    class Toy:
        kind, hides = "toy", None

    assert (default_learner(Toy), Ppo().default_steps(Toy)) == ("ppo", 3_000_000)
    assert Ppo().unsuited(Toy) is None and "a toy market" in Tabular().unsuited(Toy)


def test_checkpoints_are_evenly_spaced_on_a_logarithmic_axis():
    checkpoints = Checkpoints(108, first_share=1 / 27, count=4, multiple_of=4)
    for steps in range(109):
        checkpoints.offer(steps, Ppo)
    assert [steps for steps, _ in checkpoints.finish(108, Ppo).checkpoints] == [4, 12, 36, 108]


def test_a_running_mean_is_plain_until_its_span_is_full():
    mean, values = RunningMean(span=2), []
    for number in (4, 8, 10):
        mean.add(number)
        values.append(mean.value)
    assert values == [4, 6, 8]
