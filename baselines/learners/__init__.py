"""Learners, the SB3 VecEnv that they train on, and agents as weights."""
