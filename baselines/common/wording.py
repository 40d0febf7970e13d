"""The wording of scores and errors, shared by the terminal and the reports."""

import json
from typing import Any


def revenue(score: dict[str, Any]) -> str:
    if score["exact"]:
        return f"{score['revenue']:.6f}"
    digits = 4 if score["stderr"] >= 1e-4 else 6
    return f"{score['revenue']:.{digits}f} ± {max(score['stderr'], 1e-6):.{digits}f}"


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:z.2%}"


def optimum(known: dict[str, Any]) -> str:
    if known["optimum"] is None:
        return "unknown"
    return f"{known['optimum']:.6f}" + ("" if known["attainable"] else " (upper bound)")


def error(raised: BaseException) -> str:
    return f"{type(raised).__name__}: {raised}"


def keywords(given: dict[str, Any]) -> str:
    written = {key: it if isinstance(it, str) else json.dumps(it) for key, it in given.items()}
    return ", ".join(f"{key}={value}" for key, value in sorted(written.items()))


def optimum_row(known: dict[str, Any]) -> tuple[str, str]:
    """A label and a value, for a table in which the label can say that it is only a bound."""
    if known["optimum"] is None or known["attainable"]:
        return "optimum", optimum(known)
    return "upper bound", f"{known['optimum']:.6f}"
