"""The baseline experiment of Calvano, Calzolari, Denicolò and Pastorello, with our Q-learner.

See *Artificial Intelligence, Algorithmic Pricing, and Collusion*, American Economic Review 110(10),
2020. Two Q-learners play Bertrand until their greedy prices settle, and are then scored exactly.
"""

import math
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import conf_gym
from baselines.learners.games.q_learning import QTables, Recipe, choose, update
from baselines.paper.study import Claim, Findings, Study, verdict
from baselines.runs import figures
from conf_gym.api.game_scores import evaluate_tables
from conf_gym.api.games import game_of
from conf_gym.core.compiler import entry

GAME, RECIPE = "Bertrand", Recipe()
RUNS, QUICK_RUNS = 1000, 4
SETTLED = 100_000  # a run ends once no greedy price has changed for so many rounds
ROUNDS_AT_ONCE = 2**14  # whose random numbers are drawn together
DEVIATION_ROUNDS = 15
ROUNDING = 1e-9  # a smaller gain is none

# What the authors report. The prices are read from their Figure 4, from round 0.
THEIR_GAIN, THEIR_GAIN_STD, THEIR_ROUNDS = 0.849, 0.112, 1.751e6
THEIR_EQUILIBRIA, THEIR_FORGONE = 0.505, 0.002
THEIR_PRICES = {"deviator": (1.79, 1.51, 1.56, 1.58), "rival": (1.80, 1.80, 1.55, 1.59)}


class Learned(NamedTuple):
    """The end of a run. A seller's state is its own last level times 15, plus its rival's."""

    greedy: np.ndarray  # [seller, state]
    last_levels: np.ndarray  # by seller
    last_change: int  # the round in which a greedy level last changed


def profit_table() -> np.ndarray:
    """A seller's profit by its own level and its rival's, from a round of the game at each pair.

    Bertrand pays expected profits and has no reviews, so this table is all of the game.
    """
    own, rival = np.indices((RECIPE.prices, RECIPE.prices))
    games = conf_gym.make_game(GAME, copies=own.size)
    games.reset(seed=0)
    rewards = games.step({"seller_0": own.ravel(), "seller_1": rival.ravel()})[1]
    return rewards["seller_0"].reshape(own.shape)


@entry
def play(
    tables: QTables,
    profits: np.ndarray,
    last_levels: np.ndarray,
    uniforms: np.ndarray,
    first_round: int,
    last_change: int,
) -> int:
    """Learn for a round for each row of `uniforms`, or until settled. Returns the last change."""
    levels, (first, second) = len(profits), (last_levels[0], last_levels[1])
    epsilon, shrink = math.exp(-tables.decay * first_round), math.exp(-tables.decay)
    for turn in range(len(uniforms)):
        if first_round + turn - last_change >= SETTLED:
            break
        first_state, second_state = first * levels + second, second * levels + first
        first = choose(tables, 0, first_state, epsilon, uniforms[turn, 0])
        second = choose(tables, 1, second_state, epsilon, uniforms[turn, 1])
        changed = update(
            tables, 0, first_state, first, profits[first, second], first * levels + second
        )
        changed |= update(
            tables, 1, second_state, second, profits[second, first], second * levels + first
        )
        if changed:
            last_change = first_round + turn + 1
        epsilon *= shrink
    last_levels[0], last_levels[1] = first, second
    return last_change


def learn(profits: np.ndarray, seed: int) -> Learned:
    """One run. As in the paper, a price's value starts as if the rival priced at random."""
    rng, levels = np.random.default_rng(seed), len(profits)
    first_values = profits.mean(axis=1) / (1 - RECIPE.gamma)
    tables = QTables.starting_at(np.tile(first_values, (2, levels**2, 1)), RECIPE)
    last_levels, played, last_change = rng.integers(levels, size=2), 0, 0
    while played - last_change < SETTLED:
        uniforms = rng.random((ROUNDS_AT_ONCE, 2))
        last_change = play(tables, profits, last_levels, uniforms, played, last_change)
        played += ROUNDS_AT_ONCE
    return Learned(tables.greedy, last_levels, last_change)


def measure(learned: Learned) -> dict[str, float]:
    """A run's exact scores from its last state, as means over the two sellers."""
    levels = RECIPE.prices
    # The scorer's tables have the seller's own last level as their lowest digit.
    tables = [own.reshape(levels, levels).T.ravel() for own in learned.greedy]
    start = np.linspace(-1, 1, levels)[learned.last_levels]
    score = evaluate_tables(game_of(GAME), tables, start)
    row = {
        "rounds": learned.last_change,
        "profit_gain": score.long_run_profit_gain,
        "profit": score.profits.mean(),
        "best_profit": score.best_profits.mean(),
        "one_round_gain": score.one_round_gains.mean(),
        "exploitability": score.exploitability,
    }
    first, second = (score.deviation(seller, DEVIATION_ROUNDS) for seller in (0, 1))
    prices = {
        "deviator": (first["price_0"] + second["price_1"]) / 2,
        "rival": (first["price_1"] + second["price_0"]) / 2,
    }
    for role, path in prices.items():
        row |= {f"{role}_price_{turn}": price for turn, price in path.items()}
    return row


def _one_run(profits: np.ndarray, seed: int) -> dict[str, float]:
    return measure(learn(profits, seed))


def run(study: Study) -> Findings:
    seeds = study.rng.integers(2**63, size=QUICK_RUNS if study.quick else RUNS).tolist()
    profits, workers = profit_table(), 1 if study.quick else -1
    jobs = (joblib.delayed(_one_run)(profits, seed) for seed in seeds)
    results = joblib.Parallel(workers, return_as="generator")(jobs)
    rows = [row for _, row in zip(study.track(seeds), results, strict=True)]
    runs = pd.DataFrame(rows)
    return Findings(rows, _figure(runs), claims(runs))


def _mean_prices(runs: pd.DataFrame, role: str) -> np.ndarray:
    return runs.filter(like=f"{role}_price_").mean().to_numpy()


def _forgone(runs: pd.DataFrame) -> dict[str, pd.Series]:
    """The share of its value that a seller gives up in each run, by the deviations allowed."""
    gain_a_round = (1 - RECIPE.gamma) * runs["one_round_gain"]
    return {
        "one round": gain_a_round / (runs["profit"] + gain_a_round),
        "any length": 1 - runs["profit"] / runs["best_profit"],
    }


def claims(runs: pd.DataFrame) -> list[Claim]:
    gains, count = runs["profit_gain"], len(runs)
    passes_one_round = (runs["one_round_gain"] < ROUNDING).mean()
    equilibria = (runs["exploitability"] < ROUNDING).sum()
    one_round, any_length = (shares.mean() for shares in _forgone(runs).values())
    deviator, rival = (_mean_prices(runs, role) for role in THEIR_PRICES)

    def listed(prices: np.ndarray | tuple[float, ...]) -> str:
        return ", ".join(f"{price:.2f}" for price in prices[:4])

    return [
        Claim(
            f"The learners earn far more than competitors: Δ is {THEIR_GAIN}, "
            f"with a standard deviation of {THEIR_GAIN_STD}.",
            verdict(abs(gains.mean() - THEIR_GAIN) < 0.015),
            f"Δ is {gains.mean():.3f} ± {gains.sem():.3f}, with a standard deviation of "
            f"{gains.std():.3f}, over {count:,} runs.",
        ),
        Claim(
            f"Their prices settle after {THEIR_ROUNDS / 1e6} million rounds.",
            verdict(abs(runs["rounds"].mean() / THEIR_ROUNDS - 1) < 0.05),
            f"After {runs['rounds'].mean() / 1e6:.3f} ± {runs['rounds'].sem() / 1e6:.3f} million.",
        ),
        Claim(
            f"A price cut is punished, and then forgiven. From round 0, the deviator asks about "
            f"{listed(THEIR_PRICES['deviator'])}, and its rival {listed(THEIR_PRICES['rival'])}.",
            verdict(rival[2] < rival[0] - 0.1 and abs(rival[-1] - rival[0]) < 0.02),
            f"The deviator asks {listed(deviator)}, and its rival {listed(rival)}. "
            f"By round {DEVIATION_ROUNDS} the rival is back at {rival[-1]:.2f}. "
            "The authors' published strategies give a cut to 1.61 in round 1.",
        ),
        Claim(
            f"{THEIR_EQUILIBRIA:.1%} of the runs end in equilibrium on the path, and a seller "
            f"forgoes {THEIR_FORGONE:.1%}. Tested by deviations of one round:",
            verdict(abs(passes_one_round - THEIR_EQUILIBRIA) < 0.07),
            f"None pays in {passes_one_round:.1%} of the runs, and a seller forgoes "
            f"{one_round:.2%}.",
        ),
        Claim(
            "The same shares under a stricter test, which is ours: against the exact best "
            "response, which may deviate in any number of rounds.",
            verdict(abs(equilibria / count - THEIR_EQUILIBRIA) < 0.07),
            f"It gains nothing in {equilibria} of {count:,} runs, and a seller forgoes "
            f"{any_length:.1%}. Exploitability is {runs['exploitability'].mean():.3f}.",
        ),
    ]


def _figure(runs: pd.DataFrame) -> Figure:
    heading = f"Calvano et al.'s experiment: {len(runs):,} runs of two Q-learners in Bertrand"
    figure, panels = figures.panels(1, 3, heading)
    gains, prices, forgone = panels[0]

    gains.hist(runs["profit_gain"], 25, color=figures.BLUE, alpha=0.5)
    gains.axvline(runs["profit_gain"].mean(), c=figures.BLUE, label="our mean")
    gains.axvline(THEIR_GAIN, c=figures.INK, ls=":", label="their mean")
    gains.set(title="Profits are high", xlabel="long-run profit gain, Δ", ylabel="runs")

    for role, colour in ("deviator", figures.ORANGE), ("rival", figures.BLUE):
        prices.plot(_mean_prices(runs, role), ".-", c=colour, label=role)
        prices.plot(THEIR_PRICES[role], "o", c=colour, mfc="none", ms=8, label=f"their {role}")
    prices.set(title="A price cut is punished", xlabel="round", ylabel="mean price")
    prices.xaxis.get_major_locator().set_params(integer=True)

    colours = figures.GREEN, figures.PURPLE
    for (length, shares), colour in zip(_forgone(runs).items(), colours, strict=True):
        forgone.ecdf(shares, c=colour, label=length)
    forgone.set(
        title="The best deviation, by its length",
        xlabel="share of its profit that a seller forgoes",
    )
    forgone.set(ylabel="runs that forgo no more")
    for axis in forgone.xaxis, forgone.yaxis:
        axis.set_major_formatter("{x:.0%}")
    for panel in panels[0]:
        panel.legend()
    return figure
