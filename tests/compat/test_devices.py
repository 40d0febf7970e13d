"""Models on a GPU or in half precision, and the ways in which SB3's models explore.

No GPU is needed: `OnGpu` stands in for one, and refuses what a tensor on a GPU refuses.
"""

import gymnasium as gym
import numpy as np
import pytest
import torch
from rollouts import OPTIMUM, linear_model, offsetting
from sb3_contrib import ARS
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.torch_layers import FlattenExtractor
from support import assert_near, make, make_vec
from torch import distributions

import conf_gym
from conf_gym import StochasticPolicy


class OnGpu(torch.Tensor):
    """It becomes an array only after `.cpu()`, and does no arithmetic with arrays on the CPU."""

    def __deepcopy__(self, memo):
        return self.clone()

    @classmethod
    def __torch_function__(cls, function, types, args=(), kwargs=None):
        name = getattr(function, "__name__", "")
        if name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        is_mixed = any(type(each) is torch.Tensor and each.dim() for each in args)
        # A model's float32 parameters stay on the CPU here, so only scoring's float64 is refused.
        if is_mixed and any(getattr(each, "dtype", None) == torch.float64 for each in args):
            raise RuntimeError("Expected all tensors to be on the same device")
        result = super().__torch_function__(function, types, args, kwargs or {})
        return result.as_subclass(torch.Tensor) if name == "cpu" else result


def on_gpu(values):
    return torch.as_tensor(values).as_subclass(OnGpu)


def sampled_revenue(env, policy):
    return conf_gym.evaluate(env, policy, method="exact", deterministic=False).revenue


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [(PPO, {}), (PPO, {"price_levels": 4, "window_choices": [1, 2]}), (SAC, {})],
)
def test_a_models_sampled_score_is_the_same_on_a_gpu(algorithm, options):
    env = make(**options)
    settings = {"buffer_size": 1} if algorithm is SAC else {}
    model = algorithm("MlpPolicy", env, policy_kwargs={"net_arch": [4]}, seed=0, **settings)
    expected = sampled_revenue(env, model)
    last = model.actor.mu if algorithm is SAC else model.policy.action_net
    last.register_forward_hook(lambda _, __, output: on_gpu(output))
    assert sampled_revenue(env, model) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("convert", [on_gpu, lambda values: torch.as_tensor(values).bfloat16()])
def test_a_stated_distribution_may_be_on_a_gpu_or_in_half_precision(convert):
    def stretched_beta(seen):
        ones = convert(np.ones_like(seen))
        stretch = distributions.AffineTransform(ones, -2 * ones)
        return distributions.TransformedDistribution(distributions.Beta(ones, ones), stretch)

    # That is uniform. Customers ignore reviews, on prices from 0 to 1: E[p (1 − p)] = 1/6.
    env = make(estimator={"kind": "table", "values": [0, 0]})
    assert sampled_revenue(env, StochasticPolicy(stretched_beta, seed=0)) == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    "rounded",
    [
        lambda rows: rows.half(),
        lambda rows: rows.half().numpy(),
        lambda rows: rows.bfloat16().float().numpy(),
        lambda rows: distributions.Categorical(rows.bfloat16(), validate_args=False),
    ],
)
def test_probabilities_in_half_precision_are_a_distribution(rounded):
    # A third each for the prices 0, 1/2 and 1, of which only the second earns anything: 1/4.
    env = make(estimator={"kind": "table", "values": [0, 0]}, price_levels=3)
    policy = StochasticPolicy(lambda seen: rounded(torch.full((len(seen), 3), 1 / 3)), seed=0)
    assert sampled_revenue(env, policy) == pytest.approx(1 / 12)


def test_actions_may_be_numpys_float16():
    score = conf_gym.evaluate(make(), lambda seen: offsetting(seen).astype(np.float16))
    assert score.revenue == pytest.approx(OPTIMUM)


def test_a_model_that_samples_prices_in_half_precision_is_not_called_exact():
    model = linear_model(make(), [1 / 2], -5 / 8)
    model.policy.action_net.register_forward_hook(lambda _, __, output: output.half())
    with pytest.raises(conf_gym.NoExactResult, match="half precision"):
        sampled_revenue(make(), model)


def test_an_env_may_give_tensors_on_a_gpu():
    class ToGpu(gym.vector.VectorWrapper):
        def reset(self, **keywords):
            return on_gpu(self.env.reset(**keywords)[0]), {}

        def step(self, actions):
            return *map(on_gpu, self.env.step(actions.cpu().numpy())[:4]), {}

    def skips_half(ratings):
        return offsetting(ratings) + 2 * (torch.rand(ratings.shape, generator=generator) < 0.5)

    generator = torch.Generator().manual_seed(0)
    env = ToGpu(make_vec(size=8, max_episode_steps=50))
    score = conf_gym.evaluate(env, skips_half, horizon="episode", runs=32)
    assert_near(score.revenue, score.stderr, OPTIMUM / 2)


def test_draws_from_a_gpus_generator_are_not_taken_for_a_memory(monkeypatch):
    generator = torch.Generator().manual_seed(0)
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    monkeypatch.setattr(torch.cuda, "default_generators", (generator,))

    def skips_half(ratings):
        uniforms = torch.rand(ratings.shape, generator=torch.cuda.default_generators[0])
        return offsetting(ratings) + 2 * (uniforms.numpy() < 0.5)

    score = conf_gym.evaluate(make(), skips_half, horizon="episode", runs=32)
    assert_near(score.revenue, score.stderr, OPTIMUM / 2)
    assert "left changed" not in score.note


@pytest.mark.parametrize("deterministic", [True, False])
def test_a_model_keeps_its_training_mode_and_batch_statistics(deterministic):
    class Normed(FlattenExtractor):
        def __init__(self, space):
            super().__init__(space)
            self.flatten = torch.nn.BatchNorm1d(1)

    env = make(price_levels=3)
    model = A2C("MlpPolicy", env, policy_kwargs={"features_extractor_class": Normed}, seed=0)
    model.policy.set_training_mode(True)
    before = {name: value.clone() for name, value in model.policy.state_dict().items()}
    assert conf_gym.evaluate(env, model, deterministic=deterministic).exact
    assert all(module.training for module in model.policy.modules())
    assert all(value.equal(before[name]) for name, value in model.policy.state_dict().items())


NOISE = {"action_noise": NormalActionNoise(np.zeros(1), np.ones(1)), "buffer_size": 1}


@pytest.mark.parametrize(
    ("algorithm", "settings", "named"),
    [
        (TD3, NOISE, "action_noise"),
        (SAC, NOISE, "action_noise"),
        (PPO, {"use_sde": True}, "gSDE"),
        (ARS, {}, "delta_std"),
    ],
)
def test_exploration_that_predict_leaves_out_is_not_called_exact(algorithm, settings, named):
    model = algorithm("MlpPolicy", make(), policy_kwargs={"net_arch": []}, seed=0, **settings)
    with pytest.raises(conf_gym.NoExactResult, match=named):
        sampled_revenue(make(), model)
    sampled = conf_gym.evaluate(
        make(), model, deterministic=False, method="simulate", horizon="episode", rounds=5, runs=2
    )
    assert sampled.note.count(named) == 1


def test_stated_probabilities_are_those_of_actions_counted_from_the_spaces_start():
    space = gym.spaces.Discrete(5, start=1)
    env = gym.wrappers.TransformAction(make(price_levels=5), lambda action: action - 1, space)
    middle = StochasticPolicy(lambda seen: np.tile([0, 0, 1.0, 0, 0], (len(seen), 1)))
    # At a price of 1, a third buy after a bad review and two thirds after a good one.
    score = conf_gym.evaluate(env, middle)
    assert (score.exact, score.revenue) == (True, pytest.approx(4 / 9))
