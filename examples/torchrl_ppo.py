"""TorchRL's PPO, on the native vector env."""

import gymnasium as gym
import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import conf_gym

ENV = "conf_gym/WeakPrior-v0"
ENVS, ROLLOUT, UPDATES = 256, 16, 60

torch.set_num_threads(1)
torch.manual_seed(0)
envs = GymWrapper(gym.make_vec(ENV, ENVS, autoreset_mode="SameStep"))
envs.set_seed(0)

mean = MLP(1, 1, num_cells=[32, 32])
gaussian = torch.nn.Sequential(mean, AddStateIndependentNormalScale(1, init_value=-1.0))
actor = ProbabilisticActor(
    TensorDictModule(gaussian, ["observation"], ["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=IndependentNormal,
    return_log_prob=True,
)
critic = ValueOperator(MLP(1, 1, num_cells=[32, 32]), in_keys=["observation"])
advantage = GAE(gamma=0.95, lmbda=0.8, value_network=critic, average_gae=True)
objective = ClipPPOLoss(actor, critic, entropy_bonus=False)
optimiser = torch.optim.Adam(objective.parameters(), 3e-3)

frames = ENVS * ROLLOUT
collector = Collector(
    envs,
    actor,
    frames_per_batch=frames,
    total_frames=frames * UPDATES,
    auto_register_policy_transforms=False,
)
for rollout in collector:
    with torch.no_grad():
        advantage(rollout)
    for _ in range(4):
        losses = objective(rollout.reshape(-1))
        optimiser.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimiser.step()

score = conf_gym.evaluate(gym.make(ENV), mean)
print(f"{score.fraction_of_optimum:.1%} of the optimum")
