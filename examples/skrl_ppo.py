"""skrl's PPO and its trainer, on the native vector env."""

import gymnasium as gym
import torch
from skrl.agents.torch.ppo import PPO
from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.models.torch import DeterministicMixin, GaussianMixin, Model
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from torch import nn

import conf_gym

ENV = "conf_gym/WeakPrior-v0"
ENVS, ROLLOUT, UPDATES = 256, 16, 60


def network(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Linear(inputs, 32), nn.Tanh(), nn.Linear(32, 32), nn.Tanh(), nn.Linear(32, outputs)
    )


class Actor(GaussianMixin, Model):
    def __init__(self, **spaces):
        Model.__init__(self, **spaces)
        GaussianMixin.__init__(self)
        self.mean = network(self.num_observations, self.num_actions)
        self.log_std = nn.Parameter(torch.full((self.num_actions,), -1.0))

    def compute(self, inputs, role):
        return self.mean(inputs["observations"]), {"log_std": self.log_std}


class Critic(DeterministicMixin, Model):
    def __init__(self, **spaces):
        Model.__init__(self, **spaces)
        DeterministicMixin.__init__(self)
        self.value = network(self.num_observations, 1)

    def compute(self, inputs, role):
        return self.value(inputs["observations"]), {}


torch.set_num_threads(1)
set_seed(0)
envs = wrap_env(gym.make_vec(ENV, ENVS, autoreset_mode="SameStep"), "gymnasium", verbose=False)
spaces = {"observation_space": envs.observation_space, "action_space": envs.action_space}

agent = PPO(
    models={"policy": Actor(**spaces), "value": Critic(**spaces)},
    memory=RandomMemory(memory_size=ROLLOUT, num_envs=ENVS),
    cfg={
        "rollouts": ROLLOUT,
        "learning_epochs": 4,
        "learning_rate": 3e-3,
        "discount_factor": 0.95,
        "gae_lambda": 0.8,
        "time_limit_bootstrap": True,
        "experiment": {"write_interval": 0, "checkpoint_interval": 0},
    },
    **spaces,
)
silent = {"headless": True, "disable_progressbar": True, "close_environment_at_exit": False}
SequentialTrainer(env=envs, agents=agent, cfg={"timesteps": ROLLOUT * UPDATES, **silent}).train()
envs.close()


def mean_action(seen):
    """Asks the agent rather than its network, so that any preprocessor is applied."""
    _, outputs = agent.act(torch.tensor(seen, device=agent.device), None, timestep=0, timesteps=0)
    return outputs["mean_actions"].numpy(force=True)


agent.enable_training_mode(False, apply_to_models=True)
score = conf_gym.evaluate(gym.make(ENV), mean_action)
print(f"{score.fraction_of_optimum:.1%} of the optimum")
