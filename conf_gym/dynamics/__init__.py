"""The round, compiled once and run by the single env, the vector env and the simulator."""
