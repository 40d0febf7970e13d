"""Our Adam is torch's, less an import."""

import copy

import pytest
import torch
from support import python

from baselines.learners.torch_tools import LightAdam


def descend(network, optimizer, steps):
    inputs = torch.linspace(-1, 1, 12).reshape(4, 3)
    for step in range(steps):
        optimizer.param_groups[0]["lr"] = 0.1 / (1 + step)
        optimizer.zero_grad()
        (network(inputs) - 1).square().mean().backward()
        optimizer.step()
    return torch.nn.utils.parameters_to_vector(network.parameters())


def test_it_takes_the_steps_of_torchs_adam_which_can_carry_on_from_it():
    def groups(network):
        return [{"params": [network.weight]}, {"params": [network.bias]}]

    torch.manual_seed(0)
    mine = torch.nn.Linear(3, 2)
    theirs = copy.deepcopy(mine)
    light = LightAdam(groups(mine), eps=1e-5)
    whole = torch.optim.Adam(groups(theirs), eps=1e-5, fused=True)
    start = descend(mine, light, 0)
    assert torch.equal(moved := descend(mine, light, 20), descend(theirs, whole, 20))
    assert (moved != start).all()

    successor = torch.optim.Adam(groups(mine))
    successor.load_state_dict(light.state_dict())
    assert torch.equal(descend(mine, successor, 5), descend(theirs, whole, 5))


@pytest.mark.slow
def test_training_skips_torchs_compiler_and_its_model_trains_on_without_us(tmp_path):
    train = """
import sys
from baselines.learners.interface import TrainingRequest
from baselines.learners.table import learner_named
from conf_gym.market import Market
request = TrainingRequest("conf_gym/ReviewPricing-v0", Market.parse({}), 0, 64)
with open("model.zip", "wb") as file:
    file.write(learner_named("ppo").train(request).files["sb3_model.zip"])
print("torch._dynamo" in sys.modules)

sys.modules.update({name: None for name in sys.modules if name.startswith("baselines")})
import gymnasium as gym
from stable_baselines3 import PPO
model = PPO.load("model.zip", gym.make("conf_gym:conf_gym/ReviewPricing-v0"), n_steps=64)
print(type(model.learn(64).policy.optimizer).__name__)
"""
    assert python(train, cwd=tmp_path).split() == ["False", "Adam"]
