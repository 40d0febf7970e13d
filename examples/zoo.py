"""RL Zoo's own training command, with the hyperparameter file beside this one."""

import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
from stable_baselines3 import PPO

import conf_gym

ENV = "conf_gym/WeakPrior-v0"

with tempfile.TemporaryDirectory() as logs:
    command = f"-m rl_zoo3.train --algo ppo --env {ENV} --gym-packages conf_gym --seed 0"
    quiet = "--num-threads 1 --eval-freq -1 --verbose 0"
    files = ["--conf-file", Path(__file__).with_name("zoo_ppo.yml"), "--log-folder", logs]
    subprocess.run([sys.executable, *command.split(), *quiet.split(), *files], check=True)
    model = PPO.load(next(Path(logs).glob("ppo/*/*.zip")))

score = conf_gym.evaluate(gym.make(ENV), model)
print(f"{score.fraction_of_optimum:.1%} of the optimum")
