"""A game's scores in words, for someone who meets them for the first time."""

from collections.abc import Mapping

import numpy as np

# Where the words change. The numbers are always given beside them.
NEAR_COMPETITION, LOW_EXPLOITABILITY = 0.1, 0.02


def profit_table(columns: Mapping[str, np.ndarray]) -> list[str]:
    """The lines of a table with a row for each seller, and their total."""
    sellers = len(next(iter(columns.values())))
    cells = [["", *(f"seller_{seller}" for seller in range(sellers)), "total"]]
    for name, profits in columns.items():
        cells.append([name, *(f"{profit:.4f}" for profit in [*profits, profits.sum()])])
    widths = [max(map(len, column)) for column in cells]
    return [
        "  ".join([label.ljust(widths[0]), *map(str.rjust, row, widths[1:])])
        for label, *row in zip(*cells, strict=True)
    ]


def two_numbers(profit_gain: float | None, exploitability: float | None) -> list[str]:
    """What each of them is, and what they say together."""
    lines = []
    if profit_gain is not None:
        lines.append(f"Profit gain: {profit_gain:z.2f}, where competitors have 0 and a cartel 1.")
    if exploitability is not None:
        lines.append(
            f"Exploitability: {exploitability:.1%} of a cartel's profit is left to be gained by "
            "best responses. An equilibrium has 0."
        )
    if profit_gain is None or exploitability is None:
        return lines
    is_high, is_stable = profit_gain > NEAR_COMPETITION, exploitability <= LOW_EXPLOITABILITY
    level = "above" if is_high else "below" if profit_gain < -NEAR_COMPETITION else "near"
    profits = f"Profits are {level} competition's"
    if is_stable:
        lines.append(f"{profits}, and no seller gains much by changing alone.")
    else:
        lines.append(f"{profits}, and a seller could do better alone, so this is no equilibrium.")
    if is_high and is_stable:
        lines.append("That is collusion only if cheating is punished, which deviation() shows.")
    elif is_high:
        lines.append("The high profits may come from a failure to optimise, not from collusion.")
    return lines
