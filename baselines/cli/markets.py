"""`conf-gym list` and `conf-gym solve`."""

from typing import TYPE_CHECKING, Any

import numpy as np

import conf_gym
from baselines.cli import terminal
from baselines.cli.options import Config, Env, Json, Settings, chosen_market
from baselines.common import storage

if TYPE_CHECKING:
    from conf_gym.pricing.exact.policies import ActionTable

MOST_PRICES = 32


def list_scenarios(json: Json = False) -> None:
    """Show the scenarios and storefronts, each with its optimum or a bound above it."""
    scenarios = list(map(_scenario_entry, conf_gym.SCENARIOS))
    storefronts = list(map(_storefront_entry, conf_gym.STOREFRONTS))
    if json:
        print(storage.as_json(scenarios + storefronts), end="")
        return
    rows = [
        (entry["id"], terminal.optimum(entry), ", ".join(entry["options"]) or "nothing")
        for entry in scenarios
    ]
    terminal.table("Scenarios", ("id", "optimum", "sets"), rows)
    columns = "id", "optimum", "best policy found", "products"
    terminal.table("Storefronts", columns, map(_storefront_row, storefronts))


def _scenario_entry(env_id: str) -> dict[str, Any]:
    from conf_gym.api.evaluation import known_optimum

    optimum, attainable = known_optimum(env_id)
    return {
        "id": env_id,
        "storefront": False,
        "optimum": optimum,
        "attainable": attainable,
        "options": conf_gym.SCENARIOS[env_id],
    }


def _storefront_entry(env_id: str) -> dict[str, Any]:
    solution = conf_gym.solve(env_id)
    return {
        "id": env_id,
        "storefront": True,
        "optimum": solution.revenue,
        "attainable": solution.attainable,
        "lower": solution.lower,
        "options": conf_gym.STOREFRONTS[env_id],
    }


def _storefront_row(entry: dict[str, Any]) -> tuple[Any, ...]:
    lower = f"{entry['lower']:.6f}" if entry["attainable"] else f"about {entry['lower']:.3f}"
    return entry["id"], terminal.optimum(entry), lower, len(entry["options"]["prices"])


def solve(
    env: Env = None, config: Config = None, settings: Settings = None, json: Json = False
) -> None:
    """Find a market's optimal revenue, or a bound above it, and the best policy known."""
    from conf_gym.compat.envs.stack import env_of, episode_rounds
    from conf_gym.pricing.description import Market

    env_id, market = chosen_market(env, config, settings)
    scored_on = env_of(env_id, market.options)
    solution = conf_gym.solve(scored_on)
    table = solution.policy.as_table() if isinstance(market, Market) else None
    prices = _price_list(table) if table and table.view.count <= MOST_PRICES else None
    if json:
        answer = {
            "env": env_id,
            "options": market.options,
            "revenue": solution.revenue,
            "attainable": solution.attainable,
            "lower": solution.lower,
            "policy_revenue": solution.lower,
            "prices": prices,
        }
        print(storage.as_json(answer), end="")
        return
    over_episode = f"a round over an episode of {episode_rounds(scored_on):,}"
    if not isinstance(market, Market):
        _print_storefront(solution, over_episode)
        return
    over = over_episode if market.drift else "a round"
    if solution.attainable:
        terminal.line(f"Optimal revenue: {solution.revenue:.6f} {over}.")
    else:
        terminal.line(f"Upper bound: {solution.revenue:.6f} {over}, if the whole state were seen.")
        terminal.line(f"The best policy found earns {solution.lower:.6f}.")
    if prices is None:
        what = f"has {table.view.count:,} prices" if table else "is no table of prices"
        terminal.line(f"The policy {what}: see conf_gym.solve(env).policy.")
        return
    rows = [(entry | {"price": f"{entry['price']:.6f}"}).values() for entry in prices]
    terminal.table("Prices:", [key.replace("_", " ") for key in prices[0]], map(list, rows))


def _print_storefront(solution: "conf_gym.Solution", over: str) -> None:
    if solution.attainable:
        terminal.line(f"Optimal revenue: {solution.revenue:.6f} {over}.")
    else:
        terminal.line(f"Upper bound: {solution.revenue:.6f} {over}.")
        terminal.line(f"The best policy found earns about {solution.lower:.4g}, by simulation.")
        terminal.line("The optimum lies between the two.")
    if solution.revenue <= 1e-9:
        terminal.line(
            "Nobody buys: a customer's taste, appeal and estimate never add up to a price. "
            "Put appeal on the scale of the prices."
        )
    terminal.line("The policy chooses the product to show: see conf_gym.solve(env).policy.")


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
