"""Long-run results without sampling. Nothing here uses the dynamics, so each checks the other."""
