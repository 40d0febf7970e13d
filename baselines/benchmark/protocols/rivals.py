"""A learner trains every seller of a game, and is scored by how far they are from an equilibrium.

Each run's record keeps its policies as tables. So sellers from different seeds can be played
against each other exactly (cross-play), whenever their runs were made and whatever learned them.
"""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import conf_gym
from baselines.benchmark.protocols.base import Measure, Protocol
from baselines.benchmark.protocols.roster import Roster
from baselines.benchmark.records import (
    FinishedRun,
    OfRun,
    Run,
    ScenarioRecords,
    Scores,
    measured_in_all,
)
from baselines.benchmark.suites import Scenario, Task
from baselines.common import wording
from baselines.common.typed_json import JsonRecord
from baselines.learners.table import GAME_LEARNERS
from conf_gym import checks
from conf_gym.kinds import parse_market
from conf_gym.scenarios import GAMES, game_id

EXPLOITABILITY = Measure(
    "exploitability", "exploitability", lower_is_better=True, unit="exploitability"
)
PROFIT_GAIN = Measure("profit_gain", "profit gain Δ")
CROSS_EXPLOITABILITY = Measure(
    "cross_play_exploitability", "cross-play exploitability", lower_is_better=True
)
CROSS_PROFIT_GAIN = Measure("cross_play_profit_gain", "cross-play Δ")
# The suite's five seeds all meet. With more, the work still grows only as their number does.
MOST_PARTNERS = 4


@dataclass(frozen=True)
class CrossPlay(JsonRecord):
    """The scores of a run's seller 0 together with the other sellers of a partner's run."""

    partner: int  # its seed
    checksum: int  # of its tables, which tells whether that run has been made again since
    exploitability: float
    profit_gain: float


@dataclass(frozen=True, kw_only=True)
class GameRun(FinishedRun):
    """A run on a game. Its scores are those of `evaluate_game`. A published one has no tables."""

    exploitability: float
    profit_gain: float
    long_run_profit_gain: float | None
    profits: list[float]
    best_profits: list[float]
    curve: list[tuple[int, float]]  # the rounds played, and the exploitability by then
    cross_play: list[CrossPlay] = field(default_factory=list)
    tables: list[Any] | None = None  # by seller: an action or probabilities for each observation

    def damage(self, scenario: Scenario) -> str | None:
        if len(self.tables or ()) != len(scenario.options["sellers"]):
            return "it lacks a table for each seller"
        return None if self.curve else "its curve is empty"

    def to_published(self) -> dict[str, Any]:
        return {key: it for key, it in self.to_json().items() if key not in ("versions", "tables")}


class Rivals(Protocol[GameRun]):
    """`learn(game_id, seed, budget)` returns policies, as `evaluate_game` takes them."""

    roster = Roster(GAME_LEARNERS, "learn", ("game_id", "seed", "budget"))
    record = GameRun
    measure = EXPLOITABILITY
    ranked_by = "mean", "iqm"
    draws_by_seed = False

    def scenarios(
        self, names: Sequence[str], files: Sequence[Path], steps: int | None
    ) -> list[Scenario]:
        if files:
            allowed = "left out, since the rivals suite takes only its own games, by --env"
            raise checks.refusal("--config", str(files[0]), allowed)
        chosen = dict.fromkeys(map(game_id, names or self.suite.budgets))
        return [self.stored_scenario(it, None, steps or self.suite.budgets[it]) for it in chosen]

    def stored_scenario(self, env_id: str, options: dict[str, Any] | None, budget: int) -> Scenario:
        return Scenario(env_id, parse_market(options or GAMES[env_id]).options, budget)

    def run(self, task: Task) -> tuple[GameRun, Any]:
        from conf_gym.api import game_scores, games  # slow to import

        scenario, game = task.scenario, task.scenario.market
        policies, _, fields = self.call(task, scenario.env_id, task.seed, scenario.budget)
        by_seller = games.policies_by_seller(game, policies)
        if any(policy is None for policy in by_seller):
            raise checks.refusal("what the learner returned", policies, "a policy for every seller")
        tables = games.read_tables(game, by_seller, deterministic=True)
        score = game_scores.evaluate_tables(game, tables)
        try:
            curve = [
                (int(steps), conf_gym.evaluate_game(game, checkpoint).exploitability)
                for steps, checkpoint in getattr(policies, "checkpoints", ())
            ]
        except Exception as error:  # the final policies' score stands without their checkpoints
            curve, fields["why_no_curve"] = [], wording.error(error)
        record = GameRun(
            **fields,
            regret=None,
            exploitability=score.exploitability,
            profit_gain=score.profit_gain,
            long_run_profit_gain=score.long_run_profit_gain,
            profits=score.profits.tolist(),
            best_profits=score.best_profits.tolist(),
            curve=curve or [(scenario.budget, score.exploitability)],
            tables=[table.tolist() for table in tables],
        )
        return record, policies

    def scored_together(self, scenario: Scenario, runs: list[Run]) -> list[Run]:
        """Each finished run meets the next few in cross-play, going round from the last seed."""
        finished = [run for run in runs if isinstance(run, GameRun)]
        scored = {}
        for place, run in enumerate(finished):
            partners = [*finished[place + 1 :], *finished[:place]][:MOST_PARTNERS]
            cross_play = [_cross_play(scenario, run, partner) for partner in partners]
            scored[run.seed] = replace(run, cross_play=cross_play)
        return [scored.get(run.seed, run) for run in runs]

    def score(self, run: GameRun) -> float:
        return run.exploitability

    def other_scores(self, ranked: Sequence[ScenarioRecords]) -> dict[Measure, Scores]:
        return {measure: measured_in_all(ranked, read) for measure, read in BESIDE_RANK.items()}

    def curve(self, records: ScenarioRecords, run: GameRun) -> list[dict[str, Any]]:
        return [{"steps": steps, "score": exploitability} for steps, exploitability in run.curve]

    def run_as_json(self, records: ScenarioRecords, run: Run) -> dict[str, Any]:
        content = super().run_as_json(records, run)
        content.pop("tables", None)  # they are large, and the run's own file has them
        return content

    def csv_cells(self, records: ScenarioRecords, run: GameRun) -> dict[str, Any]:
        others = {measure.key: read(run) for measure, read in BESIDE_RANK.items()}
        return super().csv_cells(records, run) | others


def _cross_play(scenario: Scenario, run: GameRun, partner: GameRun) -> CrossPlay:
    """The scores that the run's record already holds for this partner, or else new ones."""
    if run.tables is None or partner.tables is None:  # published runs have every pair's scores
        return next(known for known in run.cross_play if known.partner == partner.seed)
    checksum = zlib.crc32(json.dumps(partner.tables).encode())
    for known in run.cross_play:
        if (known.partner, known.checksum) == (partner.seed, checksum):
            return known
    from conf_gym.api.game_scores import evaluate_tables

    tables = [np.array(table) for table in (run.tables[0], *partner.tables[1:])]
    score = evaluate_tables(scenario.market, tables)
    return CrossPlay(partner.seed, checksum, score.exploitability, score.profit_gain)


def _mean_over_partners(key: str, run: GameRun) -> float | None:
    return fmean(getattr(each, key) for each in run.cross_play) if run.cross_play else None


# The measures that are shown beside exploitability, each with the way to read it from a record.
BESIDE_RANK: dict[Measure, OfRun] = {
    PROFIT_GAIN: attrgetter("profit_gain"),
    CROSS_EXPLOITABILITY: partial(_mean_over_partners, "exploitability"),
    CROSS_PROFIT_GAIN: partial(_mean_over_partners, "profit_gain"),
}
