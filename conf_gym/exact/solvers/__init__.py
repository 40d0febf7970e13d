"""A solver for each kind of market. `dispatch.py` says which one answers."""
