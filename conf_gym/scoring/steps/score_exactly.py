"""Step 5, for a policy that is a table: its averages, with no sampling."""

from dataclasses import replace

from conf_gym.exact.limits import NoExactResult
from conf_gym.scoring.markets.interface import LONG_RUN
from conf_gym.scoring.rollouts.recorder import Resets
from conf_gym.scoring.rollouts.setup import EnvSetup
from conf_gym.scoring.rollouts.trial import Episodes
from conf_gym.scoring.rollouts.wrapper_checks import Changes, changes
from conf_gym.scoring.score import Score
from conf_gym.scoring.steps.tabulate_policy import PolicyTable


def score_exactly(
    setup: EnvSetup, episodes: Episodes, table: PolicyTable, horizon: str, rounds: int | None
) -> tuple[Score, str | None]:
    """With a sentence on where the market gets stuck in the long run, if it does."""
    market = setup.market
    if horizon == LONG_RUN:
        rounds, note = None, "Exact long-run averages."
    else:
        require_usual_episodes(setup, episodes, table, rounds)
        rounds = rounds or episodes.longest
        note = f"Exact averages over an episode of {rounds:,} rounds."
    averages, stuck = market.value(table.table, rounds, episodes.longest)
    return Score(averages, None, market.known_optimum(rounds), note, table.resets), stuck


def require_usual_episodes(
    setup: EnvSetup, episodes: Episodes, table: PolicyTable, rounds: int | None
) -> None:
    """They must start as the market starts them and, unless `rounds` are given, be of one length.

    That goes as far as the trial, scripted observations and extreme actions show.
    """
    if rounds is None and not setup.sets_episodes:
        are_even = episodes.are_even and table.shortest_episode >= episodes.longest
        if not are_even or Changes.ENDS in changes(replace(setup, rounds=episodes.longest)):
            raise NoExactResult("This env's episodes can differ in length.")
    if Resets.REPEATED in table.resets:
        raise NoExactResult("A wrapper may choose among the market's starts.")
