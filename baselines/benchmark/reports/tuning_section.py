"""The part of the manual's page of results that shows how the library's algorithms were tuned."""

from typing import Any

from baselines.common import storage
from baselines.learners.sb3 import read_tuning

_OPENING = """\
## Settings of the sb3 agents

`python benchmarks/tune_sb3.py` gives each algorithm the same try: the settings below, with one run
in each column at the frugal suite's budget. Scores are shares of the episode's optimum. An agent
uses the setting with the best mean, which is listed first. This is a small search, so a published
score is no ceiling for its algorithm.
"""


def text() -> str:
    tried = read_tuning()
    rows = [
        (f"sb3-{name}", _in_words(trial["settings"]), *(f"{each:.1%}" for each in trial["shares"]))
        for name, trials in tried["algorithms"].items()
        for trial in trials
    ]
    runs = (f"{name}, seed {seed}" for name, seed in tried["seeds"].items())
    table = storage.as_markdown(("agent", "changes from the library's defaults", *runs), rows)
    return f"{_OPENING}\n{table}"


def _in_words(settings: dict[str, Any]) -> str:
    flat = {**settings, **settings.get("policy_kwargs", {})}
    changes = (f"{name} {value}" for name, value in flat.items() if name != "policy_kwargs")
    return ", ".join(changes) or "none"
