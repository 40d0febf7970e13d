"""Shared drawing. Figures are built without pyplot, so they need no display and keep no state."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from baselines.runs.comparison import title

BLUE, ORANGE, GREEN, PURPLE, GREY, INK = "#0072b2", "#d55e00", "#009e73", "#aa4499", "#888", "#222"


def panels(rows: int, columns: int, heading: str = "") -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(4.2 * columns, 3.2 * rows + 0.3), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.2)
        panel.set_axisbelow(True)
    if heading:
        figure.suptitle(heading, parse_math=False)
    return figure, axes


def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100, metadata={"Software": None})
    return image.getvalue()


def learner_figure(
    heading: str, learner: str, runs: Sequence[dict[str, Any]], comparison: dict[str, Any]
) -> bytes:
    """Learning curves, prices and time by review state. Each run has a `curve` and a `profile`."""
    figure, [[curves, prices, times]] = panels(1, 3, heading)
    _draw_curves(curves, learner, runs, comparison)

    yardstick = comparison["yardstick"]
    name = title(yardstick["name"])
    if yardstick["name"] == "optimal" and not comparison["attainable"]:
        name = "best memoryless policy found"
    for panel, key in ((prices, "price"), (times, "time")):
        panel.plot(
            yardstick["rating"], yardstick[key], "o--", c=INK, mfc="none", ms=9, lw=1, label=name
        )
        for place, run in enumerate(runs):
            label = None if place else learner
            panel.plot(
                run["profile"]["rating"], run["profile"][key], ".-", c=BLUE, lw=1, label=label
            )
        panel.set_xlabel("mean displayed rating")
    prices.set(title="Prices", ylabel="mean price")
    times.set(title="Time in each review state", ylabel="share of rounds")
    times.set_ylim(0, 1.25 * times.get_ylim()[1])
    for panel, corner in ((curves, "lower right"), (prices, "best"), (times, "best")):
        for text in panel.legend(fontsize=8, loc=corner).get_texts():
            text.set_parse_math(False)
    return as_png(figure)


def _draw_curves(
    panel: Axes, learner: str, runs: Sequence[dict[str, Any]], comparison: dict[str, Any]
) -> None:
    if comparison["optimum"] is not None:
        label = "optimum" if comparison["attainable"] else "upper bound"
        panel.axhline(comparison["optimum"], c=INK, ls="--", lw=1, label=label)
    for name, colour in (("review_offsetting", GREEN), ("myopic", ORANGE), ("best_static", GREY)):
        revenue = comparison["policies"][name]["revenue"]
        panel.axhline(revenue, c=colour, ls=":", lw=1.3, label=title(name))
    for place, run in enumerate(runs):
        panel.plot(
            *np.transpose(run["curve"]), ".-", c=BLUE, lw=1, label=None if place else learner
        )
    panel.set(title="Learning", xlabel="steps", ylabel="revenue per round")
    panel.set_xlim(left=0)
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
