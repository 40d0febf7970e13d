"""Record the shipped agent as a Minari dataset, reload it, and clone the agent's prices from it."""

import os
import tempfile

import gymnasium as gym
import minari
import numpy as np

import baselines
import conf_gym

ENV = "conf_gym/ThreeReviews-v0"
DATASET = "conf-gym/three-reviews-v0"

with tempfile.TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder  # leave this out to keep the dataset

    env = minari.DataCollector(gym.make(ENV), record_infos=True)
    agent = baselines.load_pretrained(ENV)
    for episode in range(3):
        observation, _ = env.reset(seed=episode)
        truncated = False
        while not truncated:
            observation, _, _, truncated, _ = env.step(agent.predict(observation)[0])
    env.create_dataset(DATASET, eval_env=ENV, algorithm_name="PPO", description="PPO's prices")
    env.close()

    dataset = minari.load_dataset(DATASET)
    observations = np.concatenate([episode.observations[:-1] for episode in dataset])
    actions = np.concatenate([episode.actions for episode in dataset])
    recovered = dataset.recover_environment()


def features(seen: np.ndarray) -> np.ndarray:
    return np.column_stack([seen, np.ones(len(seen))])


weights = np.linalg.lstsq(features(observations), actions)[0]
score = conf_gym.evaluate(recovered, lambda seen: features(seen) @ weights)
print(f"{score.fraction_of_optimum:.1%} of the optimum")
