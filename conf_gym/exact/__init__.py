"""Results without sampling. Nothing here uses the dynamics, so each checks the other."""
