"""A module for each way to run and score a suite. `base.py` says what a protocol provides."""
