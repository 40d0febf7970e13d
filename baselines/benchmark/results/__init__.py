"""Records of runs and sweeps, their files, and the statistics that rank them."""
