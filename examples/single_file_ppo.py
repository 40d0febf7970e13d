"""PPO in one file, in CleanRL's manner: torch, a vector env and a plain loop."""

from dataclasses import dataclass

import gymnasium as gym
import torch
from torch import nn

import conf_gym


@dataclass
class Args:
    env_id: str = "conf_gym/WeakPrior-v0"
    seed: int = 0
    num_envs: int = 256
    num_steps: int = 16  # of each env, between updates
    num_updates: int = 60
    epochs: int = 4
    minibatches: int = 2
    learning_rate: float = 3e-3  # at first; it falls to zero
    gamma: float = 0.95
    gae_lambda: float = 0.8
    clip: float = 0.2


def network(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Linear(inputs, 32), nn.Tanh(), nn.Linear(32, 32), nn.Tanh(), nn.Linear(32, outputs)
    )


class Agent(nn.Module):
    def __init__(self, envs: gym.vector.VectorEnv):
        super().__init__()
        (inputs,), (outputs,) = envs.single_observation_space.shape, envs.single_action_space.shape
        self.critic = network(inputs, 1)
        self.actor_mean = network(inputs, outputs)
        self.actor_logstd = nn.Parameter(torch.full((outputs,), -1.0))

    def get_value(self, seen):
        return self.critic(seen).squeeze(-1)

    def get_action_and_value(self, seen, action=None):
        gaussian = torch.distributions.Normal(self.actor_mean(seen), self.actor_logstd.exp())
        action = gaussian.sample() if action is None else action
        return action, gaussian.log_prob(action).sum(-1), self.get_value(seen)


args = Args()
torch.set_num_threads(1)
torch.manual_seed(args.seed)
envs = gym.make_vec(args.env_id, args.num_envs, autoreset_mode="Disabled")
agent = Agent(envs)
optimiser = torch.optim.Adam(agent.parameters())
seen = torch.tensor(envs.reset(seed=args.seed)[0])

for update in range(args.num_updates):
    optimiser.param_groups[0]["lr"] = args.learning_rate * (1 - update / args.num_updates)

    steps = []
    with torch.no_grad():
        for _ in range(args.num_steps):
            action, log_prob, value = agent.get_action_and_value(seen)
            following, reward, _, truncated, _ = envs.step(action.clamp(-1, 1).numpy())
            # Episodes end only by truncation, so the last observation's value always counts.
            future = args.gamma * agent.get_value(torch.tensor(following))
            error = torch.tensor(reward, dtype=torch.float32) + future - value
            steps.append((seen, action, log_prob, value, error, torch.tensor(truncated)))
            if truncated.any():
                following, _ = envs.reset(options={"reset_mask": truncated})
            seen = torch.tensor(following)

    observations, actions, log_probs, values, advantages, ended = map(
        torch.stack, zip(*steps, strict=True)
    )
    for step in reversed(range(args.num_steps - 1)):
        advantages[step] += args.gamma * args.gae_lambda * ~ended[step] * advantages[step + 1]
    returns = values + advantages
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    batch = [each.flatten(0, 1) for each in (observations, actions, log_probs, advantages, returns)]

    for _ in range(args.epochs):
        for rows in torch.randperm(args.num_envs * args.num_steps).chunk(args.minibatches):
            observation, action, old_log_prob, advantage, target = (each[rows] for each in batch)
            _, log_prob, value = agent.get_action_and_value(observation, action)
            ratio = (log_prob - old_log_prob).exp()
            clipped = ratio.clamp(1 - args.clip, 1 + args.clip)
            gain = torch.minimum(ratio * advantage, clipped * advantage).mean()
            optimiser.zero_grad()
            (nn.functional.mse_loss(value, target) - gain).backward()
            optimiser.step()

# The agent has no forward method, so what is scored is the module that gives its mean action.
score = conf_gym.evaluate(gym.make(args.env_id), agent.actor_mean)
print(f"{score.fraction_of_optimum:.1%} of the optimum")
