"""Tables of what the reference policies earn: fixed rules that know the market, as yardsticks."""

from collections.abc import Iterable, Sequence

from baselines.benchmark.records import References, ScenarioRecords
from baselines.benchmark.reports import cells
from baselines.benchmark.reports.page import Table
from baselines.common import wording
from baselines.runs.scores import RandomOrdering, Score, title

# The order of a table's columns. The policies' classes are not asked, as they are slow to import.
POLICIES = (
    "optimal",
    "bayesian",
    "review_offsetting",
    "myopic",
    "best_static",
    "fixed_price",
    "uniform_random",
)


def revenues(scenarios: Sequence[ScenarioRecords]) -> Table:
    """A row for each scenario, and a column for each reference policy that was scored."""
    scored = {name for each in scenarios for name in each.references.policies}
    names = [name for name in POLICIES if name in scored]
    columns = ["scenario", *map(title, names)]
    rows = [[each.scenario.name, *(_cell(each.references, n) for n in names)] for each in scenarios]
    if not any(each.references.random_ordering for each in scenarios):
        return Table("Reference policies: revenue, with * where simulated", columns, rows)
    shuffled = (each.references.random_ordering for each in scenarios)
    earned = (_revenue(score) if score else "n/a" for score in shuffled)
    heading = "Reference policies: revenue, with the window in brackets and * where simulated"
    return Table(heading, columns, rows).with_column("Random ordering", earned)


def bounds(scenarios: Iterable[ScenarioRecords]) -> Table:
    """Where an optimum is not known: the best revenue found, and the upper bound."""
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
    """Which reference policies see more than a learner does, and why others are missing."""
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
    """The revenue and name of the best reference policy, which may be `Optimal`."""
    name, score = max(references.policies.items(), key=lambda entry: entry[1].revenue)
    text = f"{cells.revenue(score.revenue)} {title(name)}"
    return f"{text} ({score.label})" if score.label else text


def _cell(references: References, name: str) -> str:
    if (score := references.policies.get(name)) is None:
        return "left out" if name in references.left_out else "n/a"
    windows = {str(other.window) for other in references.policies.values()}
    text = _revenue(score)
    if score.label:
        text += "†"
    return f"{text} ({score.window})" if len(windows) > 1 else text


def _revenue(score: Score | RandomOrdering) -> str:
    return f"{score.revenue:.4f}" + ("" if score.exact else "*")
