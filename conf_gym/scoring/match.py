"""A policy and the env that it is scored on, made ready to play and put back afterwards."""

from abc import ABC
from collections.abc import Iterator
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from conf_gym import checks
from conf_gym.dynamics.batch import bytes_per_market
from conf_gym.exact.policies.tables import ActionTable, MarketPolicy
from conf_gym.market import Market
from conf_gym.scoring import probe
from conf_gym.scoring.foreign.actor import Actor, Manner
from conf_gym.scoring.foreign.calls import takes_masks, unbound
from conf_gym.scoring.job import Job
from conf_gym.scoring.pairing import setting_of, unapplied_wrappers
from conf_gym.scoring.play import first_sights, play, varied_observations
from conf_gym.scoring.rehearsal import Rehearsal, rehearse
from conf_gym.scoring.setting import Setting
from conf_gym.scoring.tap import Habit, Record, Run

BATCH = 1024
BLOCK_BYTES = 2**26
# By default, Python plays about this many steps of a single env, and half as many of a vector env.
STEPS = 48_000
MOST_WRAPPED_ROUNDS = 400_000
FEWEST_RUNS = 4


class Match:
    def __init__(self, env: Any, policy: Any) -> None:
        self.policy = unbound(policy)
        self.setting = setting = setting_of(env, self.policy)
        self.market, self.notes = setting.market, list(setting.notes)
        setting.habits.clear()  # of wrappers that were tried, and may not be those played
        self.shortest_episode = np.inf  # that scripted observations have led to
        _require_fit(self.policy, setting)
        # Nothing but our own code lies between such a policy and the market.
        self.is_trusted = _is_our_own(self.policy) and not setting.effects
        if isinstance(self.policy, MarketPolicy) and setting.effects:
            self.notes.append(
                f"{type(self.policy).__name__} expects the market's own observations and actions: "
                "if this env's wrappers change them, pass env.unwrapped."
            )

    def __enter__(self) -> "Match":
        self._cleanup = ExitStack()
        return self

    def __exit__(self, *error: Any) -> None:
        self._cleanup.close()

    @cached_property
    def actor(self) -> Actor:
        setting, stack = self.setting, self.setting.stack
        actor = Actor(self.policy, setting.space("action"), stack.layers if stack else ())
        self._cleanup.callback(actor.release)
        if self.is_trusted:
            return actor
        self.notes += unapplied_wrappers(setting, self.policy, actor.models)
        if takes_masks(self.policy) and not (stack and stack.mask_source()):
            self.notes.append("The policy takes action masks, but this env offers none.")
        if actor.reaches_env:
            # It may read the env, which must then be running whenever it is asked.
            self._cleanup.enter_context(setting.real()).start(Run(0, 0, 0))
        # A batch as long as one of the axes could pass for something else.
        shapes = (setting.space(name).shape or () for name in ("action", "observation"))
        count = min({7, 11, 13, 17, 19, 23}.difference(*shapes))
        with nullcontext(setting.bare(count)) if setting.is_plain else setting.real() as stage:
            samples = first_sights(stage, varied_observations(self.market, count))
            actor.examine(samples, setting.size, not stack or stack.is_single)
        return actor

    def own_table(self) -> ActionTable | None:
        policy = self.policy
        is_native = self.is_trusted and isinstance(policy, MarketPolicy)
        if is_native and policy.market.layout == self.market.layout:
            table = policy.as_table()
            return table and ActionTable(self.market, table.view, table.actions)
        return None

    @cached_property
    def rehearsal(self) -> Rehearsal:
        self._require_own_streams()
        return rehearse(self.setting, self.actor)

    @property
    def episode(self) -> tuple[int, bool]:
        """The most rounds in an episode, and whether every episode has that many."""
        if self.setting.sets_episodes:
            return self.setting.rounds, True
        return self.rehearsal.longest, self.rehearsal.is_even

    @property
    def always_lasts_its_episode(self) -> bool:
        """As far as real play, scripted observations and extreme actions show."""
        rounds, is_even = self.episode
        if self.setting.sets_episodes:
            return True
        is_even &= self.shortest_episode >= rounds
        return is_even and probe.ENDS not in probe.changes(replace(self.setting, rounds=rounds))

    @property
    def takes_any_size(self) -> bool:
        actor = self.actor
        if actor.reaches_env and not self.is_trusted:
            _ = self.rehearsal  # shows whether it reads the env
        return not (actor.remembers or actor.mixes_rows)

    @property
    def is_bare(self) -> bool:
        """Whether any number of bare markets can stand in for the env."""
        return self.setting.is_plain and self.takes_any_size

    @property
    def is_fast(self) -> bool:
        return self.is_bare and self.actor.manner is Manner.BATCH

    @property
    def is_remote(self) -> bool:
        """Whether each step waits for other processes."""
        return bool(self.setting.stack and not self.setting.stack.local and not self.is_bare)

    def affordable_runs(self, rounds: int, if_fast: int) -> int:
        if self.is_fast:
            return if_fast
        size = 1 if self.is_bare else self.setting.size
        calls = 1 if self.actor.manner is Manner.BATCH else size
        steps = min(STEPS // max(calls, 1 + (size > 1)), MOST_WRAPPED_ROUNDS // size)
        steps //= 2 if self.is_remote else 1
        return min(max(size * (steps // rounds), size, FEWEST_RUNS), if_fast)

    def passes(self, job: Job, run: Run) -> Iterator[tuple[int, Iterator[Record]]]:
        """The runs of a job, as many at once as the stage holds: how many, and their records."""
        setting, actor, is_bare = self.setting, self.actor, self.is_bare
        self._require_own_streams()
        size = block_size(self.market, run.rounds) if is_bare else setting.size
        with nullcontext() if is_bare else setting.real() as real:
            for number, first in enumerate(range(0, job.runs, size)):
                count = min(size, job.runs - first)
                actor.rewind()
                this_run = run._replace(seed=job.seed, number=number)
                yield count, play(real or setting.bare(count), actor, this_run)
        if Habit.INSISTS in setting.habits and run.carries_on and run.rounds > self.episode[0]:
            raise checks.InputError(
                "env: a wrapper resets the market until it likes the start, so the market cannot "
                "run on past an episode. Leave out rounds, and give evaluate horizon='episode'."
            )

    def _require_own_streams(self) -> None:
        actor = self.actor
        if actor.remembers and actor.manner is not Manner.BATCH and self.setting.size > 1:
            raise checks.InputError(
                "policy: it takes one observation at a time and remembers earlier ones, so it "
                f"would mix up this env's {self.setting.size} markets. Pass a single env."
            )


def block_size(market: Market, rounds: int) -> int:
    return min(max(BLOCK_BYTES // bytes_per_market(market, rounds), 1), BATCH)


def _is_our_own(policy: Any) -> bool:
    """One of our classes, with no method replaced on it or on the object."""
    if not getattr(type(policy), "acts_row_by_row", False):
        return False
    kinds = [kind for kind in type(policy).__mro__ if kind not in (ABC, object)]
    methods = {name: each for kind in kinds for name, each in vars(kind).items() if callable(each)}
    homes = {getattr(each, "__module__", "") for each in (*kinds, *methods.values())}
    is_ours = all(home.startswith(("conf_gym.", "baselines.")) for home in homes)
    return is_ours and not methods.keys() & vars(policy).keys()


def _require_fit(policy: Any, setting: Setting) -> None:
    market = setting.market
    if isinstance(policy, MarketPolicy):
        _require_same_actions(policy.market, market)
    raw = {"observation": market.layout.space(), "action": market.actions.space()}
    for name, space in raw.items() if hasattr(policy, "predict") else ():
        own = getattr(policy, f"{name}_space", None)
        # A wrapper that changes a space may not say so exactly, as ClipAction does not.
        is_raw = setting.space(name) == space and not (setting.lens and name == "observation")
        if own is not None and own != space and is_raw:
            allowed = (
                f"this env's, {space}; pass the env with the wrappers it was trained on, and a "
                "normaliser's statistics"
            )
            raise checks.refusal(f"the policy's {name}_space", own, allowed)


def _require_same_actions(own: Market, market: Market) -> None:
    """An action is a place in the price range, so on another range it is another price."""

    def meaning(each: Market) -> str:
        prices = each.actions.prices
        return (
            f"price_range {[prices.low, prices.high]}, price_levels {prices.count} and "
            f"window_choices {each.options['window_choices']}"
        )

    if meaning(own) != meaning(market):
        raise checks.InputError(
            f"policy: it was built for {meaning(own)}, but this env has {meaning(market)}. "
            "Give both markets the same three."
        )
