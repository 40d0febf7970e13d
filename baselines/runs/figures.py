"""Shared drawing. Figures are built without pyplot, so they need no display and keep no state."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, PercentFormatter

from baselines.runs.episode import Episode
from baselines.runs.scores import Comparison, Curve, Profile, title

BLUE, ORANGE, GREEN, PURPLE, GREY, INK = "#0072b2", "#d55e00", "#009e73", "#aa4499", "#888", "#222"
# A logarithmic axis has no room for a perfect score, or for a simulated one that noise lifts above.
LEAST_MISSING = 1e-5
LEAST_REFERENCE = 1e-4  # a policy that is all but optimal would only stretch the axis
MOST_LABELLED_SEGMENTS = 16
NARROWEST_STEPS = 6  # the ratio of an axis's ends, between which there are then two ticks
CURVE_REFERENCES = {
    "bayesian": PURPLE,
    "review_offsetting": GREEN,
    "myopic": ORANGE,
    "best_static": GREY,
}


class ScoredRun(NamedTuple):
    """What a figure shows of one run."""

    curve: Curve
    profile: Profile


def panels(rows: int, columns: int, heading: str = "") -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(4.2 * columns, 3.2 * rows + 0.3), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for panel in axes.flat:
        _plain(panel)
    if heading:
        figure.suptitle(heading, parse_math=False)
    return figure, axes


def _plain(panel: Axes) -> Axes:
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(alpha=0.2)
    panel.set_axisbelow(True)
    return panel


def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100, metadata={"Software": None})
    return image.getvalue()


def learner_figure(
    heading: str,
    learner: str,
    runs: Sequence[ScoredRun],
    comparison: Comparison,
    episode: Episode | None = None,
) -> bytes:
    """A PNG of the runs' learning curves, and their prices and time in each review state.

    An `episode` gets two wide panels below them. A storefront has who is shown what in place of
    the prices and times.
    """
    if comparison.yardstick.shown:
        return as_png(storefront_figure(heading, learner, runs, comparison))
    figure, axes = panels(2 if episode else 1, 3, heading)
    curves, prices, times = axes[0]
    draw_curves(curves, learner, runs, comparison)
    if episode:
        row = axes[1, 0].get_gridspec()[1, :].subgridspec(2, 1, height_ratios=(3, 2))
        for panel in axes[1]:
            panel.remove()
        above, below = map(_plain, row.subplots(sharex=True))
        draw_episode(above, below, episode)

    yardstick, name = comparison.yardstick, _yardstick_name(comparison)
    rings: dict[str, Any] = {"c": INK, "mfc": "none", "ms": 9, "lw": 1}
    for panel, key in ((prices, "price"), (times, "time")):
        panel.plot(yardstick.rating, getattr(yardstick, key), "o--", label=name, **rings)
        for place, run in enumerate(runs):
            label = None if place else learner
            panel.plot(
                run.profile.rating, getattr(run.profile, key), ".-", c=BLUE, lw=1, label=label
            )
        panel.set_xlabel("mean displayed rating")
    prices.set(title="Prices", ylabel="mean price")
    times.set(title="Time in each review state", ylabel="share of rounds")
    times.set_ylim(0, 1.25 * times.get_ylim()[1])
    for panel, corner in ((curves, "lower left"), (prices, "best"), (times, "best")):
        for text in panel.legend(fontsize=8, loc=corner).get_texts():
            text.set_parse_math(False)
    return as_png(figure)


def _yardstick_name(comparison: Comparison) -> str:
    name = comparison.yardstick.name
    return "best policy found" if name == "optimal" and not comparison.attainable else title(name)


def storefront_figure(
    heading: str, learner: str, runs: Sequence[ScoredRun], comparison: Comparison
) -> Figure:
    """Draw learning curves, and who is shown what by the learner and the best reference policy."""
    figure, [[curves, ours, theirs]] = panels(1, 3, heading)
    name = _yardstick_name(comparison)
    draw_curves(curves, learner, runs, comparison, with_best=not comparison.attainable)
    for text in curves.legend(fontsize=8, loc="best").get_texts():
        text.set_parse_math(False)
    draw_displays(ours, learner, np.mean([np.array(run.profile.shown) for run in runs], axis=0))
    cells = draw_displays(theirs, name, np.array(comparison.yardstick.shown))
    label = "share of the segment's customers"
    figure.colorbar(cells, ax=theirs, label=label, format=PercentFormatter(1))
    return figure


def draw_displays(panel: Axes, name: str, shown: np.ndarray) -> AxesImage:
    """Draw a heat map of the reviews that each segment is shown. A row adds up to 100%."""
    shares = np.ma.divide(shown, shown.sum(axis=1, keepdims=True))
    cells = panel.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    if len(shown) <= MOST_LABELLED_SEGMENTS:
        panel.set_yticks(range(len(shown)))
        style: dict[str, Any] = {"ha": "center", "va": "center", "size": 8}
        for segment, count in np.argwhere(shares.filled(0) >= 0.005):
            share = shares[segment, count]
            panel.text(count, segment, f"{share:.0%}", c="white" if share > 0.6 else INK, **style)
    else:
        panel.yaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set_title(f"Shown by {name}", parse_math=False)
    panel.set(xlabel="positive reviews of the product shown", ylabel="segment")
    panel.set_xticks(range(shown.shape[1]))
    panel.grid(False)
    return cells


def draw_curves(
    panel: Axes,
    learner: str,
    runs: Sequence[ScoredRun],
    comparison: Comparison,
    with_best: bool = False,
) -> None:
    """Draw the share of the optimum that is still missing, or without an optimum the revenue.

    `with_best` adds the best policy found. Under a bound, the optimum lies between the two.
    """
    optimum = comparison.optimum or 0

    def height(revenue: Any) -> Any:
        return np.maximum(1 - revenue / optimum, LEAST_MISSING) if optimum > 0 else revenue

    if with_best and (best := comparison.policies.get("optimal")):
        panel.axhline(height(best.revenue), c=INK, ls="--", lw=1, label="best policy found")
    for name, colour in CURVE_REFERENCES.items():
        if reference := comparison.policies.get(name):
            level = height(reference.revenue)
            if optimum <= 0 or level > LEAST_REFERENCE:
                panel.axhline(level, c=colour, ls=":", lw=1.3, label=title(name))
    for place, run in enumerate(runs):
        steps, revenue = np.reshape(run.curve, (-1, 2)).T
        trained = steps > 0  # older runs have a point at 0
        label = None if place else learner
        panel.plot(steps[trained], height(revenue[trained]), ".-", c=BLUE, lw=1, label=label)
    panel.set(title="Learning", ylabel="revenue per round")
    step_axis(panel)
    if optimum > 0:
        whole = "optimum" if comparison.attainable else "upper bound"
        panel.set(ylabel=f"share of the {whole} still missing", yscale="log")
        low, high = panel.get_ylim()
        panel.set_ylim(10 ** np.floor(np.log10(max(low, LEAST_MISSING))) / 1.2, max(high, 1.2))
        panel.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    panel.minorticks_off()  # they are slow to lay out


def step_axis(panel: Axes) -> None:
    """Give a panel a logarithmic axis of steps, with a few ticks however narrow its range."""
    panel.set(xlabel="steps", xscale="log")
    low, high = panel.get_xlim()
    if (spare := (NARROWEST_STEPS * low / high) ** 0.5) > 1:
        panel.set_xlim(low / spare, high * spare)
    if high / low < 1000:
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 30 else (1, 3)))
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    panel.minorticks_off()  # they are slow to lay out


def draw_episode(prices: Axes, truth: Axes, episode: Episode) -> None:
    """Draw each policy's prices, above what the market hid from them."""
    for (name, trace), colour in zip(episode.traces.items(), (BLUE, INK), strict=False):
        style: dict[str, Any] = {"c": colour, "lw": 1.4 if colour == BLUE else 0.8}
        prices.plot(trace["price"], drawstyle="steps-mid", label=name, **style)
        if "estimate" in episode.hidden:  # each policy's own sales move it
            label = f"estimate under {name}"
            truth.plot(trace["estimate"], drawstyle="steps-mid", label=label, **style)
    shared = [name for name in episode.hidden if name != "estimate"]
    for name, colour in zip(shared, (ORANGE, GREEN, PURPLE), strict=False):
        truth.plot(trace[name], drawstyle="steps-mid", c=colour, label=name.replace("_", " "))
    prices.set(title="One episode, with the same customers for each policy", ylabel="price")
    truth.set(xlabel="round", ylabel="hidden")
    truth.margins(x=0, y=0.15)
    prices.margins(x=0)
    for panel in (prices, truth):
        panel.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
