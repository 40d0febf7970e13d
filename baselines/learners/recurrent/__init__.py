"""The baseline with memory: sb3-contrib's RecurrentPPO, trained as our PPO is."""
