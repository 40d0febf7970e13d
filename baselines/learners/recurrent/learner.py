"""RecurrentPPO as a learner of the benchmark."""

from dataclasses import replace

from baselines.learners.agent import Agent
from baselines.learners.ppo.learner import train
from baselines.learners.ppo.recipe import RECURRENT


def learn(env_id: str, seed: int, budget: int) -> Agent:
    return train(env_id, {}, seed, replace(RECURRENT, steps=budget))[0]
