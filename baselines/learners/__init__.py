"""Learners, and the agents that they produce.

- `interface.py` says what a learner and a stored agent are, and `table.py` lists the learners.
- `training.py` is what our own learners are handed, and the plumbing that they share.
- `agents.py` writes and reads agents, and `pretrained/` holds those that ship.
- `vec_env.py` is the vector env for Stable-Baselines3.
- `storefronts.py` and `torch_tools.py` have what several learners share.
- `games/` has the learners for games, and what they share.
- Every other file or folder is a learner. `docs/adding-a-learner.md` shows how to add one.
"""
