"""A policy's loss in words, as a table and as a figure."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from conf_gym.core.model import Choices, Model
from conf_gym.scoring.values import NEVER_SELLS, Loss

MOST_LISTED, MOST_DRAWN, MOST_WITHOUT_SALES = 5, 10, 3
# A group that loses less than this share of the optimum is not worth naming.
LEAST_LOSS = 1e-6
WIDEST_TABLE = 100  # in characters. A wider one would wrap, so its states are listed instead
OWN_STYLE: dict[str, Any] = {"label": "the policy's action", "color": "#0072b2", "ms": 5}
BEST_STYLE: dict[str, Any] = {"label": "the best action", "color": "#222", "ms": 9, "mfc": "none"}


class Action(NamedTuple):
    """What is done in a group of states, where most of its loss falls."""

    prices: np.ndarray  # the lower and upper decile, and between them the median
    branch: int  # the likeliest
    probability: float  # of that branch
    sale: float  # the mean probability of a sale


class Group(NamedTuple):
    """States whose reviews differ only in their order, and what they lose together."""

    name: str
    time: float
    share: float  # of the loss
    own: Action
    best: Action


class Explanation:
    """Shows a `Loss` to a person, by the groups of states that lose most."""

    def __init__(self, model: Model, loss: Loss) -> None:
        self._model, self._loss = model, loss
        self._has_branches = loss.own.choices.chosen.shape[1] > 1

    def action_values(self, actions: np.ndarray) -> np.ndarray:
        model = self._model
        return np.column_stack([self._loss.own.of(model, model.constant(row)) for row in actions])

    def text(self) -> str:
        return "\n".join([self._headline(), *self._worst_in_words(), *self._without_sales()])

    def frame(self) -> Any:
        import pandas as pd

        model, (own, best, occupancy, regret, _) = self._model, self._loss
        columns = {
            "state": [model.describe(state, False) for state in range(len(regret))],
            "occupancy": occupancy,
            "regret": regret,
            "value": own.of(model),
            "optimal_value": best.of(model),
            "sale": own.choices.sales.sum(axis=1),
        }
        labels = [*map(model.branch_label, range(own.choices.chosen.shape[1]))]
        for prefix, choices in (("", own.choices), ("best_", best.choices)):
            columns[f"{prefix}price"] = choices.price
            if self._has_branches:
                likeliest = choices.chosen.argmax(axis=1)
                columns[prefix + model.branch_name] = [labels[at] for at in likeliest]
        return pd.DataFrame(columns)

    def figure(self) -> Any:
        from matplotlib import pyplot, ticker

        groups, model = self._worst, self._model
        # Each panel's label, and what it shows of an action: a low, a middle and a high.
        shown: dict[str, Callable[[Action], Any]] = {"sale": lambda action: [action.sale] * 3}
        if model.sets_prices:
            shown["price"] = lambda action: action.prices
        if self._has_branches:
            shown[model.branch_name] = lambda action: [action.branch] * 3
        names, rows = [each.name for each in groups], np.arange(len(groups))
        width = 2.9 + 2.1 * len(shown) + 0.075 * max(map(len, names), default=0)
        figure = pyplot.figure(figsize=(width, 1.7 + 0.32 * len(groups)), layout="constrained")
        figure.suptitle(self._headline())
        shares, *panels = figure.subplots(1, 1 + len(shown), sharey=True)
        if not groups:
            for panel in figure.axes:
                panel.set_axis_off()
            figure.text(0.5, 0.4, "No state loses anything.", ha="center")
            return figure

        lost, time = [each.share for each in groups], [each.time for each in groups]
        shares.barh(rows - 0.2, lost, 0.4, color="#d55e00", label="share of the loss")
        shares.barh(rows + 0.2, time, 0.4, color="#bbb", label="share of the rounds")
        shares.set_yticks(rows, names)
        shares.set(title="Share", ylim=(len(groups) - 0.4, -0.6))
        for panel, (label, span) in zip(panels, shown.items(), strict=True):
            for whose, style in ("own", OWN_STYLE), ("best", BEST_STYLE):
                low, middle, high = np.transpose([span(getattr(each, whose)) for each in groups])
                panel.hlines(rows, low, high, style["color"], lw=1)
                panel.plot(middle, rows, "o", **style)
            panel.set(title=label.capitalize(), xmargin=0.1)
            panel.grid(axis="y", alpha=0.3)
        panels[0].set(title="Probability of a sale", xlim=(-0.08, 1.08))
        for panel in shares, panels[0]:
            panel.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
            panel.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        if self._has_branches:
            branches = range(self._loss.own.choices.chosen.shape[1])
            panels[-1].set_xticks(branches, [*map(model.branch_label, branches)])
        for panel in figure.axes:
            panel.spines[["top", "right"]].set_visible(False)
            panel.title.set_fontsize("medium")
        keys = [*shares.containers, *panels[0].lines]
        figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False)
        return figure

    def _headline(self) -> str:
        revenue, optimum = self._loss.own.revenue, self._loss.best.revenue
        share = f", {_percent(revenue / optimum)} of" if optimum > 0 else ", against"
        return f"The policy earns {revenue:.4f} a round{share} the optimum of {optimum:.4f}."

    def _worst_in_words(self) -> list[str]:
        if not (groups := self._worst[:MOST_LISTED]):
            return []
        rows: list[tuple[str, ...]] = [("state", "rounds", "loss", "the policy's", "the best")]
        for name, time, share, *actions in groups:
            rows.append((name, _percent(time), _percent(share), *map(self._words, actions)))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        columns = zip("<>><<", widths, strict=True)
        layout = "".join(f"  {{:{side}{width}}}" for side, width in columns)
        lines = ["These states lose most, with their shares of the rounds and of the loss:"]
        if len(layout.format(*rows[0])) > WIDEST_TABLE:
            layout = (
                "  {}: {} of the rounds, {} of the loss\n    the policy's  {}\n    the best      {}"
            )
            lines, rows = ["These states lose most:"], rows[1:]
        lines += [layout.format(*row).rstrip() for row in rows]
        if (rest := 1 - sum(each.share for each in groups)) >= 0.0005:
            lines.append(f"The other states have {_percent(rest)} of the loss.")
        return lines

    @cached_property
    def _worst(self) -> list[Group]:
        loss, groups = self._loss, self._model.groups
        lost, found = np.bincount(groups, loss.regret), []
        are_grouped = np.bincount(groups).max() > 1
        for group in np.argsort(-lost)[:MOST_DRAWN]:
            if lost[group] > LEAST_LOSS * abs(loss.best.revenue) + 1e-15:
                states = np.flatnonzero(groups == group)
                own, best = (self._action(each.choices, states) for each in (loss.own, loss.best))
                time = loss.occupancy[states].sum()
                name = self._model.describe(states[0], in_any_order=are_grouped)
                found.append(Group(name, time, lost[group] / lost.sum(), own, best))
        return found

    def _action(self, choices: Choices, states: np.ndarray) -> Action:
        weights = self._loss.regret[states]
        deciles = np.quantile(
            choices.price[states], (0.1, 0.5, 0.9), weights=weights, method="inverted_cdf"
        )
        sale = np.average(choices.sales[states].sum(axis=1), weights=weights)
        chosen = np.average(choices.chosen[states], axis=0, weights=weights)
        return Action(deciles, int(chosen.argmax()), chosen.max(), sale)

    def _words(self, action: Action) -> str:
        model, prices = self._model, dict.fromkeys(f"{each:.3g}" for each in action.prices[::2])
        words = [f"price {' to '.join(prices)}"] if model.sets_prices else []
        if self._has_branches:
            how_often = (
                f" (in {action.probability:.0%} of cases)" if action.probability < 0.995 else ""
            )
            words.append(f"{model.branch_name} {model.branch_label(action.branch)}{how_often}")
        sale = "under 1%" if NEVER_SELLS < action.sale <= 0.005 else f"{action.sale:.0%}"
        return f"{', '.join(words)}: {sale} buy"

    def _without_sales(self) -> list[str]:
        """Sentences on the states that the policy meets, and in which it never sells."""
        loss, groups = self._loss, self._model.groups
        never = loss.occupancy * (loss.own.choices.sales.sum(axis=1) <= NEVER_SELLS)
        if not never.any():
            return []
        time, names = np.bincount(groups, never), []
        for group in np.argsort(-time)[: min(np.count_nonzero(time), MOST_WITHOUT_SALES)]:
            states = np.flatnonzero((groups == group) & (never > 0))
            is_part = 1 < len(states) < np.count_nonzero(groups == group)
            name = self._model.describe(states[0], in_any_order=len(states) > 1)
            names.append(f"{name} in some orders" if is_part else name)
        if others := np.count_nonzero(time) - len(names):
            names.append(f"and {others:,} more")
        lines = [f"It never sells in {_percent(never.sum())} of the rounds: at {'; '.join(names)}."]
        if self._worst:  # since not to sell may be the best that can be done
            share = loss.regret[never > 0].sum() / loss.regret.sum()
            lines.append(f"Those rounds have {_percent(share)} of the loss.")
        if stuck := loss.occupancy @ loss.is_stuck:
            lines.append(
                f"The market is stuck for good in {_percent(stuck)} of the rounds, since only a "
                "sale changes its reviews."
            )
            if stuck > 1 - 1e-9:
                lines[-1] += " A discount shows what is lost on the way there."
        return lines


def _percent(share: float) -> str:
    """A share in words, in which one that is near 0% or 100% does not pass for it."""
    if 0 < share < 0.0005 or 1e-6 < 1 - share < 0.0005:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.1%}"
