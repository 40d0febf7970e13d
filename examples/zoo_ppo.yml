# RL Zoo's hyperparameters for PPO. "default" serves every id that has no entry of its own.
default:
  policy: MlpPolicy
  n_timesteps: 200000
  n_envs: 64
  n_steps: 64
  batch_size: 1024
  n_epochs: 4
  gamma: 0.99
  gae_lambda: 0.8
  learning_rate: lin_0.003
  policy_kwargs: "dict(net_arch=[32, 32], log_std_init=-1)"
