"""Sweeps: a learner's runs on each scenario and seed of a suite, at fixed budgets.

Each part imports only those before it:

1. `suites.py` lists the suites, and `records.py` has the plain data that a sweep stores.
2. `protocols/` has a class for each way to make and score a run.
3. `results/` reads stored sweeps, aggregates their scores and ranks them.
4. `running/` makes the runs, each in a process of its own.
5. `reports/` shows results. Its `views/` have what each protocol adds to a report.
6. `sweeping.py`, `frames.py` and `publishing.py` put these together for their callers.
"""
