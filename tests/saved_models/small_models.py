"""Models that are quick to make."""

import stable_baselines3 as sb3
from stable_baselines3.common.vec_env import DummyVecEnv
from support import make


def play_briefly(model):
    """Records observations as training does, and leaves the weights alone."""
    return model.learn(10**6, callback=lambda *_: model.num_timesteps < 8)


def vec(name="ReviewPricing", **options):
    return DummyVecEnv([lambda: make(name, **options)])


def small_td3(env, seed=0):
    return sb3.TD3("MlpPolicy", env, buffer_size=10, policy_kwargs={"net_arch": []}, seed=seed)
