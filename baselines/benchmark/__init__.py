"""Scenarios × seeds at fixed budgets. `suites.py` is the place to start.

- `protocols/` has a class for each way to run, score and show a suite.
- `running/` makes a sweep's runs, `results/` reads and ranks them, and `reports/` shows them.
  These three know no protocol but by `Suite.protocol`.
"""
