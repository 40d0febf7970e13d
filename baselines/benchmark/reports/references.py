"""Tables of what the reference policies earn."""

from collections.abc import Iterable, Sequence

from baselines.benchmark.records import References, ScenarioRecords
from baselines.benchmark.reports import cells
from baselines.benchmark.reports.page import Table
from baselines.common import wording
from baselines.runs.scores import RandomOrdering, Score, title


def revenues(scenarios: Sequence[ScenarioRecords]) -> Table:
    from baselines.runs.comparison import REFERENCES  # slow to import, and `compare` needs none

    scored = {name for each in scenarios for name in each.references.policies}
    names = [name for name in REFERENCES if name in scored]
    columns = ["scenario", *map(title, names)]
    rows = [[each.scenario.name, *(_cell(each.references, n) for n in names)] for each in scenarios]
    if not any(each.references.random_ordering for each in scenarios):
        return Table("Reference policies: revenue, with * where simulated", columns, rows)
    shuffled = (each.references.random_ordering for each in scenarios)
    earned = (_revenue(score) if score else "n/a" for score in shuffled)
    heading = "Reference policies: revenue, with the window in brackets and * where simulated"
    return Table(heading, columns, rows).with_column("Random ordering", earned)


def bounds(scenarios: Iterable[ScenarioRecords]) -> Table:
    """Both ends of the range in which an optimum lies."""
    rows = []
    for each in scenarios:
        if each.has_bound and (bound := each.references.optimum):
            # A policy that sees more than a learner does may earn more than the optimum.
            fair = [score for score in each.references.policies.values() if not score.label]
            if leader := max(fair, key=lambda score: score.revenue, default=None):
                earned = wording.revenue(leader.to_json())
                share = wording.percent(leader.revenue / bound)
                rows.append((each.scenario.name, earned, f"{bound:.6f}", share))
    columns = "scenario", "best reference policy", "upper bound", "its share of the bound"
    return Table("Where the optimum is not known, it lies between these revenues", columns, rows)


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


def best(references: References) -> str:
    """`Optimal` counts too: a learner has not beaten the references until it beats that one."""
    name, score = max(references.policies.items(), key=lambda entry: entry[1].revenue)
    return f"{cells.revenue(score.revenue)} {title(name)}" + (
        f" ({score.label})" if score.label else ""
    )


def _cell(references: References, name: str) -> str:
    if (score := references.policies.get(name)) is None:
        return "left out" if name in references.left_out else "n/a"
    windows = {str(other.window) for other in references.policies.values()}
    window = f" ({score.window})" if len(windows) > 1 else ""
    return _revenue(score) + "†" * bool(score.label) + window


def _revenue(score: Score | RandomOrdering) -> str:
    return f"{score.revenue:.4f}" + ("" if score.exact else "*")
