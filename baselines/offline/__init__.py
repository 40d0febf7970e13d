"""Estimators and learners that see only logs. `docs/offline.md` describes them.

`method.py` has what they share. The protocols of the two suites list them by name.
"""
