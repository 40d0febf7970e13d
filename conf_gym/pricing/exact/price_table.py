"""A table of actions as a person would want it: as few rows as will do, in the market's units."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from conf_gym.core.sequences import Sequences
from conf_gym.pricing.exact.chains import TableAverages
from conf_gym.pricing.exact.policies import ActionTable

# Prices within this share of the range count as one, since actions are rounded to float32.
SAME_PRICE = 1e-6


def price_table(table: ActionTable, averages: TableAverages) -> dict[str, Any]:
    """Columns with a row for each group of observations that have one action."""
    market, view, scale = table.market, table.view, table.market.quality.scale
    seen = averages.states.observed(view)
    price, window = (each[seen] for each in market.actions.decode(table.rows))
    slack = SAME_PRICE * (market.actions.prices.high - market.actions.prices.low)

    def have_one_action(row: np.ndarray) -> bool:
        _, first, row = np.unique(row, return_index=True, return_inverse=True)
        same_price = np.abs(price - price[first][row]) <= slack
        return bool((same_price & (window == window[first][row])).all())

    # Each part takes its shortest summary that, with the other part, still settles the action.
    pool, display = np.divmod(seen, view.display.count)
    columns = {}
    if have_one_action(display):
        pool = np.zeros_like(pool)
    for name, labels, group in _summaries(view.pool, scale) if pool.any() else ():
        if have_one_action(display * view.pool.count + group[pool]):
            pool = group[pool]
            columns = {f"pool_{name}": labels[pool]}
            break
    for name, labels, group in _summaries(view.display, scale):
        if have_one_action(group[display] * view.pool.count + pool):
            display = group[display]
            columns = {name: labels[display]} | columns
            break

    _, first, row = np.unique(display * view.pool.count + pool, True, True)
    columns = {name: labels[first] for name, labels in columns.items()}
    # The lowest of a row's prices is given, since a hair more could lose a whole group of tastes.
    columns["price"] = price[first]
    np.minimum.at(columns["price"], row, price)
    if market.window_choices:
        columns["window"] = np.array(market.windows, object)[window[first]].tolist()
    time = averages.occupancy + 1e-300  # a row that is never reached still has its purchase rate
    columns["purchase_rate"] = np.bincount(row, time * averages.offers.sale) / np.bincount(
        row, time
    )
    columns["occupancy"] = np.bincount(row, averages.occupancy)
    return columns


def _summaries(
    sequences: Sequences, scale: np.ndarray
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Ever finer groupings, each as a name, the groups' labels and each sequence's group."""
    if not sequences.length:
        return
    ratings = scale[sequences.codes()]
    if scale.tolist() == [0, 1]:
        yield "good_reviews", *np.unique(ratings.sum(axis=1).astype(int), return_inverse=True)
    else:
        yield "mean_rating", *np.unique(ratings.mean(axis=1).round(10), return_inverse=True)
    best_first = np.sort(ratings, axis=1)[:, ::-1]
    for name, rows in ("ratings_in_any_order", best_first), ("ratings_newest_first", ratings):
        distinct, group = np.unique(rows, axis=0, return_inverse=True)
        labels = [f"[{' '.join(f'{rating:g}' for rating in row)}]" for row in distinct.tolist()]
        yield name, np.array(labels, object), group.ravel()
