"""A module for each way to make and score a run. `base.py` says what a protocol provides."""
