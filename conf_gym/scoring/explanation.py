"""A policy's loss in words, as a table and as a figure."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from conf_gym.core.model import Choices, Model
from conf_gym.scoring.values import NEVER_SELLS, Loss

MOST_LISTED, MOST_DRAWN, MOST_WITHOUT_SALES = 5, 10, 3
# A group that loses less than this share of the optimum is not worth naming.
LEAST_LOSS = 1e-6
OWN_COLOUR, BEST_COLOUR = "#0072b2", "#222"


class Action(NamedTuple):
    """What is done in a group of states, where most of its loss falls."""

    prices: np.ndarray  # the lower and upper decile, and between them the median
    branch: int  # the likeliest
    sale: float  # the mean chance of one


class Group(NamedTuple):
    name: str
    time: float
    share: float  # of the loss
    own: Action
    best: Action


class Explanation:
    def __init__(self, model: Model, loss: Loss) -> None:
        self._model, self._loss = model, loss
        self._has_branches = loss.own.choices.chosen.shape[1] > 1

    def action_values(self, actions: np.ndarray) -> np.ndarray:
        model = self._model
        return np.column_stack([self._loss.own.of(model, model.constant(row)) for row in actions])

    def text(self) -> str:
        loss, groups = self._loss, self._worst[:MOST_LISTED]
        revenue, optimum = loss.own.revenue, loss.best.revenue
        share = f", {revenue / optimum:.1%} of" if optimum > 0 else ", against"
        lines = [f"The policy earns {revenue:.4f} a round{share} the optimum of {optimum:.4f}."]
        if groups:
            rows: list[tuple[str, ...]] = [("state", "rounds", "loss", "the policy's", "the best")]
            for name, time, share_lost, *actions in groups:
                rows.append((name, f"{time:.1%}", f"{share_lost:.1%}", *map(self._words, actions)))
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines.append("These states lose most, with their shares of the rounds and of the loss:")
            for row in rows:
                cells = zip(row, "<>><<", widths, strict=True)
                lines.append(
                    "".join(f"  {cell:{side}{width}}" for cell, side, width in cells).rstrip()
                )
        return "\n".join([*lines, *self._without_sales()])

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
            columns[prefix + model.branch_name] = [
                labels[at] for at in choices.chosen.argmax(axis=1)
            ]
        return pd.DataFrame(columns)

    def figure(self) -> Any:
        from matplotlib import pyplot, ticker

        groups, model = self._worst, self._model
        size = 7 + 2.5 * self._has_branches + 2 * model.sets_prices, 1.7 + 0.32 * len(groups)
        count = 1 + model.sets_prices + self._has_branches
        figure, [[shares, *panels]] = pyplot.subplots(
            1, count, sharey=True, squeeze=False, figsize=size, layout="constrained"
        )
        figure.suptitle(self.text().partition("\n")[0])
        rows = np.arange(len(groups))
        shares.barh(rows - 0.2, [each.share for each in groups], 0.4, color="#d55e00", label="loss")
        shares.barh(rows + 0.2, [each.time for each in groups], 0.4, color="#bbb", label="rounds")
        shares.set_yticks(rows, [each.name for each in groups])
        shares.xaxis.set_major_formatter(ticker.PercentFormatter(1))
        shares.set(xlabel="share", ylim=(len(groups) - 0.4, -0.6))
        for panel, is_price in zip(panels, [True, False][not model.sets_prices :], strict=False):
            styles = {
                "own": ("the policy's", OWN_COLOUR, OWN_COLOUR, 5),
                "best": ("the best", BEST_COLOUR, "none", 9),
            }
            for whose, (label, colour, fill, width) in styles.items():
                actions = [getattr(each, whose) for each in groups]
                low, middle, high = np.reshape(
                    [a.prices if is_price else [a.branch] * 3 for a in actions], (-1, 3)
                ).T
                panel.hlines(rows, low, high, colour, lw=1)
                panel.plot(
                    middle,
                    rows,
                    "o",
                    c=colour,
                    mfc=fill,
                    ms=width,
                    label=label if panel is panels[0] else None,
                )
            panel.set_xlabel("price" if is_price else model.branch_name)
            if not is_price:
                branches = range(self._loss.own.choices.chosen.shape[1])
                panel.set_xticks(branches, [*map(model.branch_label, branches)])
            panel.grid(axis="y", alpha=0.3)
        for panel in (shares, *panels):
            panel.spines[["top", "right"]].set_visible(False)
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        return figure

    @cached_property
    def _worst(self) -> list[Group]:
        loss, groups = self._loss, self._model.groups
        lost, found = np.bincount(groups, loss.regret), []
        for group in np.argsort(-lost)[:MOST_DRAWN]:
            if lost[group] > LEAST_LOSS * abs(loss.best.revenue) + 1e-15:
                states = np.flatnonzero(groups == group)
                own, best = (self._action(each.choices, states) for each in (loss.own, loss.best))
                time = loss.occupancy[states].sum()
                found.append(Group(self._name(states), time, lost[group] / lost.sum(), own, best))
        return found

    def _name(self, states: np.ndarray) -> str:
        return self._model.describe(states[0], in_any_order=len(states) > 1)

    def _action(self, choices: Choices, states: np.ndarray) -> Action:
        weights = self._loss.regret[states]
        deciles = np.quantile(
            choices.price[states], (0.1, 0.5, 0.9), weights=weights, method="inverted_cdf"
        )
        sale = weights @ choices.sales[states].sum(axis=1) / weights.sum()
        return Action(deciles, int((weights @ choices.chosen[states]).argmax()), sale)

    def _words(self, action: Action) -> str:
        model, prices = self._model, dict.fromkeys(f"{each:.3g}" for each in action.prices[::2])
        words = [f"price {' to '.join(prices)}"] * model.sets_prices
        words += [f"{model.branch_name} {model.branch_label(action.branch)}"] * self._has_branches
        return f"{', '.join(words)}: {action.sale:.0%} buy"

    def _without_sales(self) -> list[str]:
        """On the states that the policy meets, and in which it never sells."""
        loss, groups = self._loss, self._model.groups
        never = loss.occupancy * (loss.own.choices.sales.sum(axis=1) <= NEVER_SELLS)
        if not never.any():
            return []
        time, names = np.bincount(groups, never), []
        for group in np.argsort(-time)[: min(np.count_nonzero(time), MOST_WITHOUT_SALES)]:
            states = np.flatnonzero((groups == group) & (never > 0))
            is_part = 1 < len(states) < np.count_nonzero(groups == group)
            names.append(self._name(states) + " in some orders" * bool(is_part))
        others = np.count_nonzero(time) - len(names)
        lines = [
            f"It never sells in {_percent(never.sum())} of the rounds: at {'; '.join(names)}"
            + f"; and {others:,} more" * bool(others)
            + "."
        ]
        if stuck := loss.occupancy @ loss.is_stuck:
            lines.append(
                f"The market is stuck for good in {_percent(stuck)} of the rounds, since only a "
                "sale changes its reviews."
                + " A discount shows what is lost on the way there."
                * bool(stuck > 1 - 1e-9)
            )
        return lines


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.0005 else "under 0.1%"
