"""Tianshou's DQN, on discrete prices."""

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

import conf_gym

ENVS, LEVELS, STEPS = 32, 11, 48_000


def make() -> gym.Env:
    return gym.make("conf_gym/WeakPrior-v0", price_levels=LEVELS)


torch.set_num_threads(1)
torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002 (Tianshou explores with NumPy's global generator)
envs = DummyVectorEnv([make] * ENVS)
envs.seed(0)

values = Net(state_shape=1, action_shape=LEVELS, hidden_sizes=[32, 32])
policy = DiscreteQLearningPolicy(model=values, action_space=make().action_space, eps_training=0.5)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=1e-3), gamma=0.9, target_update_freq=25)
collector = Collector(dqn, envs, VectorReplayBuffer(STEPS, ENVS), exploration_noise=True)
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=collector,
        max_epochs=1,
        epoch_num_steps=STEPS,
        collection_step_num_env_steps=320,
        update_step_num_gradient_steps_per_sample=1 / 32,
        batch_size=512,
        show_progress=False,
    )
)

score = conf_gym.evaluate(make(), lambda seen: values(seen)[0].argmax(dim=1).numpy(force=True))
print(f"{score.fraction_of_optimum:.1%} of the optimum")
