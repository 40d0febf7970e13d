"""Draws a picture of each scenario, through the public API.

python docs/tools/draw_scenarios.py [NAME ...]
"""

import sys
from collections import defaultdict
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from pictures import FIGURES, save_small

import baselines
import conf_gym
from conf_gym import theory

BLUE, ORANGE, GREEN, PURPLE, GREY = "#0072b2", "#d55e00", "#009e73", "#aa4499", "#777777"
COLOURS = {"optimal": BLUE, "myopic": ORANGE}
RUNS = 512
EPISODE_SEED = 1


class Scenario:
    """An env with its two policies, and what they do in it."""

    def __init__(self, env_id: str) -> None:
        self.id, self.env = env_id, gym.make(env_id)
        self.market: Any = self.env.unwrapped

    @cached_property
    def policies(self) -> dict[str, Any]:
        return {"optimal": baselines.Optimal(self.env), "myopic": baselines.Myopic(self.env)}

    @cached_property
    def runs(self) -> dict[str, dict[str, np.ndarray]]:
        return {name: self.play(policy, RUNS, 0) for name, policy in self.policies.items()}

    def prices(self, name: str, observations: Any) -> np.ndarray:
        actions, _ = self.policies[name].predict(np.array(observations, np.float32))
        return self.market.action_to_price(actions)

    def prices_by_count(self, name: str) -> np.ndarray:
        """A policy's prices for 0, 1, 2, ... good reviews on display."""
        attention = self.market.attention
        return self.prices(name, np.tri(attention + 1, attention, -1))

    def play(
        self, policy: Any, runs: int, seed: int, rounds: int | None = None
    ) -> dict[str, np.ndarray]:
        """Arrays with a row for each round and a column for each run."""
        envs: Any = gym.make_vec(self.id, runs)
        observations, _ = envs.reset(seed=seed)
        history, state = defaultdict(list), None
        for _ in range(rounds or envs.max_episode_steps):
            actions, state = policy.predict(observations, state)
            record = envs.truth() | {"observation": observations, "action": actions}
            observations, rewards, _, _, infos = envs.step(actions)
            for name, value in (record | infos | {"revenue": rewards}).items():
                history[name].append(value)
        return {name: np.array(values) for name, values in history.items()}


def prices(panel: Axes, scenario: Scenario) -> None:
    for (name, colour), style in zip(COLOURS.items(), ("o-", "x--"), strict=True):
        panel.plot(scenario.prices_by_count(name), style, c=colour, label=name)
    panel.axhline(0, c=GREY, lw=0.6)
    panel.set(title="Prices", xlabel="good reviews on display")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))


def _bars(panel: Axes, shares: dict[str, np.ndarray]) -> None:
    for (name, share), shift in zip(shares.items(), (-0.2, 0.2), strict=True):
        panel.bar(np.arange(len(share)) + shift, share, 0.4, color=COLOURS[name], label=name)
    panel.set(title="Share of rounds", xlabel="good reviews on display")
    panel.margins(y=0.35)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def exact_time(panel: Axes, scenario: Scenario) -> None:
    shares = {
        name: theory.stationary_law(scenario.env, scenario.prices_by_count(name))
        for name in COLOURS
    }
    _bars(panel, shares)


def simulated_time(panel: Axes, scenario: Scenario) -> None:
    attention, shares = scenario.market.attention, {}
    for name, run in scenario.runs.items():
        good = run["observation"][..., :attention].sum(axis=-1).astype(int).ravel()
        shares[name] = np.bincount(good, minlength=attention + 1) / good.size
    _bars(panel, shares)


def revenue_by_shift(panel: Axes, scenario: Scenario) -> None:
    best, shifts = scenario.prices_by_count("optimal"), np.linspace(-0.8, 2.3, 311)
    panel.plot(shifts, [theory.revenue(scenario.env, best + shift) for shift in shifts], c=BLUE)
    panel.set(title="Revenue per round", xlabel="added to every optimal price")


def revenue_by_good_price(panel: Axes, scenario: Scenario) -> None:
    after_bad, _ = scenario.prices_by_count("optimal")
    on_offer = scenario.market.action_to_price(np.linspace(-1, 1, 300, dtype=np.float32)[:, None])
    revenue = [theory.revenue(scenario.env, [after_bad, price]) for price in on_offer]
    panel.plot(on_offer, revenue, c=BLUE)
    panel.set(title="Revenue per round", xlabel="price after a good review")


def prices_by_place(panel: Axes, scenario: Scenario) -> None:
    stars = np.arange(1, 6)
    places = {"newest": BLUE, "second": GREEN, "oldest": PURPLE}
    for place, (label, colour) in enumerate(places.items()):
        displays = np.ones((5, 3))
        displays[:, place] = (stars - 1) / 4
        panel.plot(stars, scenario.prices("optimal", displays), "o-", c=colour, label=label)
    panel.set(title="Optimal prices", xlabel="one review's stars (others: 5)", xticks=stars)


def rating_histogram(panel: Axes, scenario: Scenario) -> None:
    ratings = {
        name: run["observation"].mean(axis=-1).ravel() for name, run in scenario.runs.items()
    }
    is_on_a_scale = not scenario.market.self_selection
    edges = np.linspace(-1 / 24, 25 / 24, 14) if is_on_a_scale else np.linspace(-2, 4, 25)
    for name, shown in ratings.items():
        shares = np.histogram(shown, edges)[0] / len(shown)
        panel.stairs(shares, edges, color=COLOURS[name], lw=1.5, label=name)
    panel.set(title="Share of rounds", xlabel="mean rating on display")
    panel.set_ylim(0, 1.35 * panel.get_ylim()[1])
    panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def prices_by_rating(panel: Axes, scenario: Scenario) -> None:
    ratings = np.linspace(-2, 4, 100)
    for name, colour in COLOURS.items():
        panel.plot(ratings, scenario.prices(name, ratings[:, None]), c=colour, label=name)
    panel.set(title="Prices", xlabel="rating on display")


def prices_by_pool(panel: Axes, scenario: Scenario) -> None:
    pools = np.tri(5, 4, -1)
    for rating, label, colour in ((1, "good review shown", GREEN), (0, "bad review shown", PURPLE)):
        possible = pools[(pools == rating).any(axis=1)]
        asked = scenario.prices("optimal", np.insert(possible, 0, rating, axis=1))
        panel.plot(possible.sum(axis=1), asked, "o-", c=colour, label=label)
    panel.set(title="Optimal prices", xlabel="good reviews in the window", xticks=range(5))
    panel.set_ylim(top=1.3)


def windows_picked(panel: Axes, scenario: Scenario) -> None:
    run, windows = scenario.runs["optimal"], scenario.market.window_choices
    pools = run["observation"][..., scenario.market.attention :]
    picks = np.minimum((run["action"][..., 1] + 1) / 2 * len(windows), len(windows) - 1).astype(int)
    for pick, (window, colour) in enumerate(
        zip(windows, (BLUE, GREEN, PURPLE, GREY), strict=False)
    ):
        good = pools[picks == pick].mean(axis=0)
        panel.plot(np.arange(len(good)) + 1, good, ".-", c=colour, label=f"picks {window}")
    panel.set(title="Good reviews, by window", xlabel="place in the pool (1: newest)")
    panel.set(ylim=(-0.05, 1.45), yticks=[0, 0.5, 1], xticks=np.arange(len(good)) + 1)
    panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panel.legend(ncols=2, loc="upper center", frameon=False, fontsize=9)


def _smooth(values: np.ndarray, width: int = 25) -> tuple[np.ndarray, np.ndarray]:
    """Rounds and values, as means over blocks of rounds."""
    return np.arange(width / 2, len(values), width), values.reshape(-1, width).mean(axis=1)


def revenue_by_round(panel: Axes, scenario: Scenario) -> None:
    for name, policy in scenario.policies.items():
        revenue = conf_gym.simulate(scenario.env, policy, runs=8 * RUNS).revenue
        panel.plot(*_smooth(revenue, 50), c=COLOURS[name], label=name)
    panel.set(title="Revenue per round", xlabel="round")


def prices_by_round(panel: Axes, scenario: Scenario) -> None:
    run = scenario.runs["optimal"]
    for rating, label, colour in ((1, "good review shown", GREEN), (0, "bad review shown", PURPLE)):
        shown = run["observation"][..., 0] == rating
        panel.plot((run["price"] * shown).sum(axis=1) / shown.sum(axis=1), c=colour, label=label)
    panel.set(title="Optimal prices", xlabel="round")


def rising_quality(figure: Figure, scenario: Scenario) -> None:
    ratings, revenue = figure.subplots(1, 2)
    for window, colour in ((2, BLUE), (20, GREEN), ("pool", PURPLE)):
        policy = baselines.FixedPrice(scenario.env, 1, window)
        run = scenario.play(policy, RUNS, 0)
        shown = run["observation"][..., :2].mean(axis=(1, 2))
        label = "whole pool" if window == "pool" else f"window {window}"
        ratings.plot(*_smooth(shown), c=colour)
        revenue.plot(*_smooth(run["revenue"].mean(axis=1)), c=colour, label=label)
    ratings.plot(run["quality"][:, 0], ":", c=GREY, label="true quality")
    ratings.set(title="Mean rating on display", xlabel="round")
    revenue.set(title="Revenue at a price of 1", xlabel="round")


def episode(figure: Figure, scenario: Scenario, rounds: int, hidden: str) -> None:
    """The prices of `solve`'s policy, above a part of the truth."""
    run = scenario.play(baselines.Optimal(scenario.env), 1, EPISODE_SEED, rounds)
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    _draw_sales(above, run, 0)
    below.plot(run[hidden][:, 0], c=GREEN, drawstyle="steps-mid")
    below.set(xlabel="round", ylabel=hidden, ylim=(-0.1, 1.1))


def unknown_market(figure: Figure, scenario: Scenario) -> None:
    run = scenario.play(baselines.Bayesian(scenario.env), 16, EPISODE_SEED, 60)
    shifts = run["taste_shift"][0]
    panels = figure.subplots(2, sharex=True, sharey=True)
    for panel, column in zip(panels, (shifts.argmax(), shifts.argmin()), strict=True):
        _draw_sales(panel, run, column)
        panel.set_title(f"Tastes shifted by {shifts[column]:+.2f}", loc="left", fontsize=10)
    panels[1].set_xlabel("round")


def _draw_sales(panel: Axes, run: dict[str, np.ndarray], column: int) -> None:
    price, sold = run["price"][:, column], run["sold"][:, column]
    panel.plot(np.flatnonzero(sold), price[sold], "o", ms=2.5, c=BLUE, label="sale")
    panel.plot(np.flatnonzero(~sold), price[~sold], "x", ms=4, c=ORANGE, label="no sale")
    panel.axhline(0, c=GREY, lw=0.6)
    panel.set_ylabel("price")
    panel.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2, frameon=False, fontsize=9)


def side_by_side(figure: Figure, scenario: Scenario, *drawings: Any) -> None:
    for panel, draw in zip(figure.subplots(1, 2), drawings, strict=True):
        draw(panel, scenario)


USUAL = side_by_side, prices, exact_time
PICTURES: dict[str, tuple[Any, ...]] = {
    "LongTail": (side_by_side, prices, revenue_by_good_price),
    "FiveStars": (side_by_side, prices_by_place, rating_histogram),
    "RecentWindow": (side_by_side, prices_by_pool, simulated_time),
    "ChooseWindow": (side_by_side, windows_picked, simulated_time),
    "SwitchingQuality": (episode, 150, "quality"),
    "RisingQuality": (rising_quality,),
    "ColdStart": (side_by_side, prices_by_round, revenue_by_round),
    "SelfSelection": (side_by_side, prices_by_rating, rating_histogram),
    "OneBadReview": (episode, 150, "estimate"),
    "Segments": (side_by_side, prices, revenue_by_shift),
    "RarePraise": (side_by_side, prices, revenue_by_good_price),
    "Curator": (side_by_side, windows_picked, simulated_time),
    "Inbox": (episode, 80, "estimate"),
    "HiddenQuality": (episode, 500, "quality"),
    "UnknownMarket": (unknown_market,),
}


def draw(name: str) -> None:
    figure = Figure(figsize=(6.2, 2.7), layout="constrained")
    layout, *arguments = PICTURES.get(name, USUAL)
    layout(figure, Scenario(f"conf_gym/{name}-v0"), *arguments)
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.title.set_fontsize(11)
        if panel.get_legend_handles_labels()[0] and not panel.get_legend():
            panel.legend(frameon=False, fontsize=9)
    save_small(figure, FIGURES / "scenarios" / f"{name}.png")


if __name__ == "__main__":
    everything = [gym.spec(env_id).name for env_id in conf_gym.SCENARIOS]
    for each in sys.argv[1:] or everything:
        draw(each)
