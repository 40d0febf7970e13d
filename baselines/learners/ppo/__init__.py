"""The PPO baseline. It learns from observations and realised rewards alone."""
