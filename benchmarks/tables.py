"""Results as Markdown, so that they can be pasted into the manual."""

from collections.abc import Iterable, Sequence


def print_table(heading: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    header, *body = (f"| {' | '.join(row)} |" for row in (columns, *rows))
    print(f"\n{heading}\n", header, "|---" * len(columns) + "|", *body, "", sep="\n", flush=True)


def verdict(ratio: float, must: float, aim: float | None = None, at_most: bool = False) -> str:
    """Which goals a ratio meets. They are floors, unless `at_most`."""
    goals = {"must": must} | ({"aim": aim} if aim else {})
    return ", ".join(
        f"{name} {goal}x {'met' if (ratio <= goal if at_most else ratio >= goal) else 'MISSED'}"
        for name, goal in goals.items()
    )


def print_goals(subject: str, ratio: float, must: float, aim: float, at_most: bool = False) -> None:
    print(f"{subject}: {ratio:.2f}x; {verdict(ratio, must, aim, at_most)}", flush=True)
