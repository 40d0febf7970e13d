"""`baselines.ExactScoreCallback`."""

import numpy as np
import pandas as pd
import pytest
import torch
from rollouts import ID, linear_model, revenue_at, standardised
from sb3_contrib import ARS
from stable_baselines3 import A2C, DQN, SAC, TD3
from stable_baselines3.common.callbacks import CallbackList, EveryNTimesteps
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecNormalize
from support import make
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import baselines

NOISE = NormalActionNoise(np.zeros(1), np.ones(1))
SMALL = {"buffer_size": 100, "policy_kwargs": {"net_arch": [4]}}


class Normed(BaseFeaturesExtractor):
    def __init__(self, space):
        super().__init__(space, space.shape[0])
        self.norm = torch.nn.BatchNorm1d(space.shape[0])

    def forward(self, observations):
        return self.norm(observations)


class OnGpu(torch.Tensor):
    """A stand-in, which like a tensor on a GPU gives no array until it is moved."""

    def numpy(self):
        raise TypeError("can't convert cuda:0 device type tensor to numpy")

    def cpu(self):
        return self.as_subclass(torch.Tensor)


def test_the_callback_logs_the_truth_about_a_model_that_does_not_learn(tmp_path):
    """Both displays get a price of 1, and the critic says 30 where its rewards are halved."""
    envs = standardised(make_vec_env(ID, 2))
    envs.training, envs.ret_rms.var, envs.clip_reward = False, 4.0, 100
    model = linear_model(envs, [0.0], 0.0)
    with torch.no_grad():
        model.policy.value_net.weight.zero_()
        model.policy.value_net.bias.fill_(15)
        model.policy.log_std.fill_(-12)
    model.lr_schedule, model.tensorboard_log = lambda _: 0.0, str(tmp_path)
    callback = baselines.ExactScoreCallback()
    model.learn(1, callback)

    # A sale is a third and two thirds likely, and its review is a fair coin.
    moves = np.array([[5 / 6, 1 / 6], [1 / 3, 2 / 3]])
    inverse = np.linalg.inv(np.eye(2) - 0.99 * moves)
    values, occupancy = inverse @ [1 / 3, 2 / 3], 0.01 * inverse.mean(axis=0)
    expected = {
        "fraction_of_optimum": revenue_at(1, 1) / (9 / 16),
        "sampling_cost": 0,
        "critic_error": np.sqrt(occupancy @ (30 - values) ** 2 / (occupancy @ values**2)),
    }
    assert callback.history == [pytest.approx({"steps": 128, **expected}, abs=1e-4)]
    logged = EventAccumulator(str(tmp_path / "PPO_1")).Reload()
    for name, value in expected.items():
        assert logged.Scalars(f"exact/{name}")[-1].value == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize(
    ("algorithm", "settings", "also_logged"),
    [
        (TD3, SMALL | {"learning_starts": 0, "action_noise": NOISE}, []),
        (SAC, SMALL | {"learning_starts": 0, "action_noise": NOISE}, []),
        (SAC, SMALL | {"learning_starts": 0}, ["sampling_cost"]),
        (SAC, SMALL | {"learning_starts": 50}, []),
        (A2C, {"use_sde": True}, []),
        (ARS, {"n_delta": 1}, []),
    ],
)
def test_exploration_that_predict_does_not_show_has_no_score(algorithm, settings, also_logged):
    callback = baselines.ExactScoreCallback()
    algorithm("MlpPolicy", make(max_episode_steps=20), **settings).learn(1, callback)
    assert list(callback.history[-1]) == ["steps", "fraction_of_optimum", *also_logged]


def test_a_critic_may_be_on_a_gpu_and_in_half_precision():
    model = A2C("MlpPolicy", make(price_levels=3), seed=0)
    model.lr_schedule = lambda _: 0.0
    callback = baselines.ExactScoreCallback()
    model.learn(1, callback)
    model.policy.value_net.register_forward_hook(
        lambda _, __, values: values.bfloat16().as_subclass(OnGpu)
    )
    callback.on_training_end()
    plain, moved = callback.history
    assert moved == pytest.approx(plain, rel=1e-2)


@pytest.mark.parametrize(("algorithm", "as_child"), [(A2C, False), (DQN, False), (DQN, True)])
@pytest.mark.slow
def test_the_callback_does_not_change_what_is_learned(tmp_path, algorithm, as_child):
    def trained(callback):
        envs = VecNormalize(make_vec_env(lambda: make("WeakPrior", price_levels=5), seed=0))
        network = {"features_extractor_class": Normed}
        model = algorithm("MlpPolicy", envs, policy_kwargs=network, seed=0)
        model.set_logger(configure(str(tmp_path), ["csv"]))
        return model.learn(200, callback).policy.state_dict()

    callback = baselines.ExactScoreCallback(every=120)
    given = EveryNTimesteps(100, CallbackList([callback])) if as_child else callback
    torch.testing.assert_close(trained(None), trained(given), rtol=0, atol=0)
    steps = [100, 200] if as_child else [120, 200]
    assert [entry["steps"] for entry in callback.history] == steps
    assert all(len(entry) == 4 for entry in callback.history)
    rows = pd.read_csv(tmp_path / "progress.csv").dropna(subset="exact/fraction_of_optimum")
    assert rows["time/total_timesteps"].tolist() == steps
