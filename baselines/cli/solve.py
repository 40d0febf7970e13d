"""`conf-gym solve`, with a report for each kind of market."""

import math
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typer import Option

import conf_gym
from baselines.cli import games, terminal
from baselines.cli.options import Config, Discount, Env, Json, Settings, chosen_market
from baselines.common import outputs, storage
from conf_gym.checks import InputError

if TYPE_CHECKING:
    from conf_gym.pricing.exact.policies import ActionTable

MOST_PRICES = 32  # in `prices` of the JSON
MOST_ROWS = 40  # of a printed table


def solve(
    env: Env = None,
    config: Config = None,
    settings: Settings = None,
    json: Json = False,
    discount: Discount = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Save the table as CSV.")] = None,
) -> None:
    """Find a market's optimal revenue, its best prices and its Cost of Newest First.

    Where the optimum is not known, it gives a bound above it and the best policy found. For a
    game, it gives the profits of competitors, of myopic sellers and of a cartel.
    """
    env_id, market = chosen_market(env, config, settings)
    report = _REPORTS.get(market.kind, _Report)(env_id, market, discount)
    if csv:
        if report.table is None:
            raise InputError("--csv: the best policy here is no table of prices. Leave it out.")
        with outputs.saving(csv.parent, [csv.name], "--csv") as save:
            save(csv.name, storage.as_csv(report.table))
        terminal.say(f"Saved the table in {csv}")
    if json:
        answer = {"env": env_id, "options": market.options, **report.to_json()}
        print(storage.as_json(answer | {"table": report.table}), end="")
    else:
        report.print()


class _Report:
    """What `solve` says of any kind of market. A kind with more to say has a subclass."""

    def __init__(self, env_id: str, market: Any, discount: float | None) -> None:
        from conf_gym.compat.envs.stack import env_of

        self.market, self.discount = market, discount
        self.env = env_of(env_id, market.options)
        self.solution = conf_gym.solve(self.env, discount)

    @cached_property
    def table(self) -> list[dict[str, Any]] | None:
        with suppress(conf_gym.NoExactResult):
            return self.solution.to_frame().to_dict("records")
        return None

    def to_json(self) -> dict[str, Any]:
        return {
            "revenue": self.solution.revenue,
            "attainable": self.solution.attainable,
            "lower": self.solution.lower,
            "policy_revenue": self.solution.lower,
            "prices": None,
        }

    def print(self) -> None:
        from conf_gym.compat.envs.stack import episode_rounds
        from conf_gym.kinds import scored_market

        revenue = f"{self.solution.revenue:.6f} a round"
        if self.discount is not None:
            revenue += f", with a discount of {self.discount}"
        elif scored_market(self.market).without_long_run:
            revenue += f" over an episode of {episode_rounds(self.env):,}"
        if self.solution.attainable:
            terminal.line(f"Optimal revenue: {revenue}.")
            if self.solution.lower < self.solution.revenue - 1e-6:
                terminal.line(f"The best policy found earns {self.solution.lower:.6f}.")
        else:
            self.print_bound(revenue)
        self.print_policy()

    def print_bound(self, revenue: str) -> None:
        terminal.line(f"Upper bound: {revenue}.")
        terminal.line(f"The best policy found earns about {self.solution.lower:.4g}.")
        terminal.line("The optimum lies between the two.")

    def print_policy(self) -> None:
        terminal.line("For the policy, see conf_gym.solve(env).policy.")


class _PricingReport(_Report):
    def costs(self) -> dict[str, float]:
        """The Costs of Newest First that the paper's formulas give for this market."""
        from conf_gym import theory

        found = {}
        for cost in (theory.static_cost, theory.dynamic_cost):
            with suppress(conf_gym.NoExactResult):
                found[cost.__name__] = cost(self.market)
        return found

    def to_json(self) -> dict[str, Any]:
        answer = super().to_json() | {"static_cost": None, "dynamic_cost": None}
        actions = self.solution.policy.as_table()
        if actions and actions.view.count <= MOST_PRICES:
            answer["prices"] = _price_list(actions)
        return answer | {name: cost for name, cost in self.costs().items() if math.isfinite(cost)}

    def print_bound(self, revenue: str) -> None:
        terminal.line(f"Upper bound: {revenue}, if the whole state were seen.")
        terminal.line(f"The best policy found earns {self.solution.lower:.6f}.")

    def print_policy(self) -> None:
        if self.table:
            _print_prices(self.table)
        else:
            terminal.line("The policy is no table of prices: see conf_gym.solve(env).policy.")
        if costs := self.costs():
            terminal.line(
                "Cost of Newest First (Random's long-run revenue over Newest's, with free prices):"
            )
            pricing = {"static_cost": "one price", "dynamic_cost": "a price for each display"}
            for name, cost in costs.items():
                terminal.line(f"  {cost:.4f} at {pricing[name]}")


class _StorefrontReport(_Report):
    def print_policy(self) -> None:
        if self.solution.revenue <= 1e-9 * min(self.market.prices):
            terminal.line(
                "Nobody buys: a customer's taste, appeal and estimate never add up to a price. "
                "Put appeal on the scale of the prices."
            )
        terminal.line("The policy chooses the product to show: see conf_gym.solve(env).policy.")


_REPORTS: dict[str, Any] = {
    "pricing": _PricingReport,
    "storefront": _StorefrontReport,
    "game": games.SolutionReport,
}


def _print_prices(table: list[dict[str, Any]]) -> None:
    heading = "Prices:"
    if len(table) > MOST_ROWS:
        heading = f"Prices in the {MOST_ROWS} commonest of {len(table):,} rows (--csv saves all):"
        table = sorted(table, key=lambda row: -row["occupancy"])[:MOST_ROWS]
    formats = {"mean_rating": ".2f", "pool_mean_rating": ".2f", "price": ".6f"}
    formats |= {"purchase_rate": ".2%", "occupancy": ".2%"}
    rows = [[format(cell, formats.get(key, "")) for key, cell in row.items()] for row in table]
    terminal.table(heading, [key.replace("_", " ") for key in table[0]], rows)


def _price_list(table: "ActionTable") -> list[dict[str, Any]]:
    """An entry for each observation, as `prices` in the JSON has it."""
    from conf_gym.pricing.exact.states import States

    market, view = table.market, table.view
    prices, places = market.actions.decode(table.rows)
    # Not every display goes with every pool.
    possible = States(market, view).observed(view) if view.pool.length else np.arange(view.count)
    entries = []
    for number in np.unique(possible):
        entry: dict[str, Any] = {}
        pool, display = divmod(number, view.display.count)
        for part, sequences, at in (("display", view.display, display), ("pool", view.pool, pool)):
            if sequences.by_count:
                entry[f"positives_in_{part}"] = int(at)
            elif sequences.length:
                entry[part] = market.quality.scale[sequences.codes()[at]].tolist()
        entry["price"] = float(prices[number])
        if market.window_choices:
            entry["next_window"] = market.windows[places[number]]
        entries.append(entry)
    return entries
