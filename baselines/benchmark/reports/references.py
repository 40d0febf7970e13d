"""Tables of what the reference policies earn."""

from collections.abc import Sequence

from baselines.benchmark.reports.tables import Table
from baselines.benchmark.results.records import References, ScenarioRecords
from baselines.runs.comparison import REFERENCES
from baselines.runs.scores import RandomOrdering, Score, title


def revenues(scenarios: Sequence[ScenarioRecords]) -> Table:
    scored = {name for each in scenarios for name in each.references.policies}
    names = [name for name in REFERENCES if name in scored]
    rows = [
        (
            each.scenario.name,
            *(_cell(each.references, name) for name in names),
            _revenue(shuffled) if (shuffled := each.references.random_ordering) else "n/a",
        )
        for each in scenarios
    ]
    heading = "Reference policies: revenue, with the window in brackets and * where simulated"
    return Table(heading, ("scenario", *map(title, names), "Random ordering"), rows)


def notes(scenarios: Sequence[ScenarioRecords]) -> Table:
    """The references that see more than a learner does, and why others are missing."""
    named: dict[tuple[str, str], list[str]] = {}
    for each in scenarios:
        scores = each.references.policies.items()
        found = {name: f"† {score.label}" for name, score in scores if score.label}
        found |= {name: f"Left out: {why}" for name, why in each.references.left_out.items()}
        for name, note in found.items():
            named.setdefault((title(name), note), []).append(each.scenario.name)
    rows = [(name, ", ".join(where), note) for (name, note), where in sorted(named.items())]
    return Table("Notes on the reference policies", ("policy", "scenarios", "note"), rows)


def _cell(references: References, name: str) -> str:
    if (score := references.policies.get(name)) is None:
        return "left out" if name in references.left_out else "n/a"
    windows = {str(other.window) for other in references.policies.values()}
    window = f" ({score.window})" if len(windows) > 1 else ""
    return _revenue(score) + "†" * bool(score.label) + window


def _revenue(score: Score | RandomOrdering) -> str:
    return f"{score.revenue:.4f}" + ("" if score.exact else "*")
