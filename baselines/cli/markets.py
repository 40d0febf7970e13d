"""`conf-gym list` and `conf-gym solve`."""

from importlib.resources import files
from json import loads
from typing import TYPE_CHECKING, Any

import numpy as np

import conf_gym
from baselines.cli import terminal
from baselines.cli.options import Config, Discount, Env, Json, Settings, chosen_market
from baselines.common import storage, wording

if TYPE_CHECKING:
    from conf_gym.pricing.exact.policies import ActionTable

MOST_PRICES = 32
# Solving every id takes seconds. tests/cli/test_stored_optima.py checks and rewrites this.
STORED_OPTIMA = files(__package__) / "optima.json"


def list_scenarios(json: Json = False) -> None:
    """Show the scenarios and storefronts, each with its optimum or a bound above it."""
    optima = loads(STORED_OPTIMA.read_bytes())
    scenarios, storefronts = (
        [
            {"id": env_id, "storefront": are_storefronts, **optima[env_id], "options": options}
            for env_id, options in markets.items()
        ]
        for are_storefronts, markets in ((False, conf_gym.SCENARIOS), (True, conf_gym.STOREFRONTS))
    )
    if json:
        print(storage.as_json(scenarios + storefronts), end="")
        return
    rows = [
        (entry["id"], wording.optimum(entry), ", ".join(entry["options"]) or "nothing")
        for entry in scenarios
    ]
    terminal.table("Scenarios", ("id", "optimum", "sets"), rows)
    columns = "id", "optimum", "best policy found", "products"
    terminal.table("Storefronts", columns, map(_storefront_row, storefronts))


def _storefront_row(entry: dict[str, Any]) -> tuple[Any, ...]:
    lower = f"{entry['lower']:.6f}" if entry["attainable"] else f"about {entry['lower']:.3f}"
    return entry["id"], wording.optimum(entry), lower, len(entry["options"]["prices"])


def solve(
    env: Env = None,
    config: Config = None,
    settings: Settings = None,
    json: Json = False,
    discount: Discount = None,
) -> None:
    """Find a market's optimal revenue, or a bound above it, and the best policy known."""
    from conf_gym.compat.envs.stack import env_of, episode_rounds
    from conf_gym.kinds import scored_market

    env_id, market = chosen_market(env, config, settings)
    scored_on = env_of(env_id, market.options)
    solution = conf_gym.solve(scored_on, discount)
    report = _REPORTS.get(market.kind, _Report)(market, solution)
    if json:
        answer = {
            "env": env_id,
            "options": market.options,
            "revenue": solution.revenue,
            "attainable": solution.attainable,
            "lower": solution.lower,
            "policy_revenue": solution.lower,
            "prices": report.prices(),
        }
        print(storage.as_json(answer), end="")
        return
    revenue = f"{solution.revenue:.6f} a round"
    if discount is not None:
        revenue += f", with a discount of {discount}"
    elif scored_market(market).without_long_run:
        revenue += f" over an episode of {episode_rounds(scored_on):,}"
    if solution.attainable:
        terminal.line(f"Optimal revenue: {revenue}.")
    else:
        report.print_bound(revenue)
    report.print_policy()


class _Report:
    """What `solve` says of any kind of market. A kind with more to say has a subclass."""

    def __init__(self, market: Any, solution: "conf_gym.Solution") -> None:
        self.market, self.solution = market, solution

    def prices(self) -> list[dict[str, Any]] | None:
        """The policy, if it is a short table of prices."""
        return None

    def print_bound(self, revenue: str) -> None:
        terminal.line(f"Upper bound: {revenue}.")
        terminal.line(f"The best policy found earns about {self.solution.lower:.4g}.")
        terminal.line("The optimum lies between the two.")

    def print_policy(self) -> None:
        terminal.line("For the policy, see conf_gym.solve(env).policy.")


class _PricingReport(_Report):
    def prices(self) -> list[dict[str, Any]] | None:
        table = self.solution.policy.as_table()
        return _price_list(table) if table and table.view.count <= MOST_PRICES else None

    def print_bound(self, revenue: str) -> None:
        terminal.line(f"Upper bound: {revenue}, if the whole state were seen.")
        terminal.line(f"The best policy found earns {self.solution.lower:.6f}.")

    def print_policy(self) -> None:
        if prices := self.prices():
            rows = [(entry | {"price": f"{entry['price']:.6f}"}).values() for entry in prices]
            terminal.table("Prices:", [key.replace("_", " ") for key in prices[0]], map(list, rows))
            return
        table = self.solution.policy.as_table()
        what = f"has {table.view.count:,} prices" if table else "is no table of prices"
        terminal.line(f"The policy {what}: see conf_gym.solve(env).policy.")


class _StorefrontReport(_Report):
    def print_policy(self) -> None:
        if self.solution.revenue <= 1e-9 * min(self.market.prices):
            terminal.line(
                "Nobody buys: a customer's taste, appeal and estimate never add up to a price. "
                "Put appeal on the scale of the prices."
            )
        terminal.line("The policy chooses the product to show: see conf_gym.solve(env).policy.")


_REPORTS: dict[str, type[_Report]] = {"pricing": _PricingReport, "storefront": _StorefrontReport}


def _price_list(table: "ActionTable") -> list[dict[str, Any]]:
    from conf_gym.pricing.exact.states import States

    market, view = table.market, table.view
    prices, places = market.actions.decode(table.rows)
    entries = []
    for number in np.unique(States(market, view).observed(view)):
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
