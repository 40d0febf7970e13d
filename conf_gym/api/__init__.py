"""The public functions. Each hands what a user passed to `compat`, and the result to `scoring`."""
