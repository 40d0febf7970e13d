"""A game's scores in words, for someone who meets them for the first time."""

from collections.abc import Mapping

import numpy as np

# Where the words change. The numbers are always given beside them.
HIGH_PROFIT_GAIN, LOW_EXPLOITABILITY = 0.1, 0.02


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
    is_stable = exploitability <= LOW_EXPLOITABILITY
    if profit_gain > HIGH_PROFIT_GAIN and is_stable:
        verdict = "Profits are above competition, and no seller gains much by changing alone."
    elif profit_gain > HIGH_PROFIT_GAIN:
        verdict = (
            "Profits are above competition, but a seller could do better alone. So this is no "
            "equilibrium, and may be a failure to optimise and not collusion."
        )
    elif is_stable:
        verdict = "Profits are not much above competition, and this is close to an equilibrium."
    else:
        verdict = "Profits are not much above competition, and a seller could do better alone."
    return [*lines, verdict]
