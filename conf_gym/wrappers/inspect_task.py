"""The task that `inspect eval conf_gym/pricing` runs. Inspect finds it through an entry point."""

import zlib
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
from inspect_ai import Task, task
from inspect_ai.dataset import Sample
from inspect_ai.model import ChatMessageUser
from inspect_ai.scorer import Score, Scorer, Target, mean, scorer, stderr
from inspect_ai.solver import Generate, Solver, TaskState, solver

from conf_gym import checks
from conf_gym.core.limits import MAX_ROUNDS
from conf_gym.families import FAMILIES, draw_market
from conf_gym.kinds import spec_arguments


@task
def pricing(
    families: str | Sequence[str] = tuple(FAMILIES),
    seeds: int | Sequence[int] = 10,
    rounds: int = 100,
) -> Task:
    """Set prices in the online suite's markets, for a share of the optimum.

    Args:
        families: Those of `conf_gym.draw_market`.
        seeds: How many markets of each family, from seed 0, or else a list of their seeds.
        rounds: In each market's one episode. The model is called once a round.
    """
    families = [families] if isinstance(families, str) else families
    names = checks.items("families", families, lambda at, name: checks.word(at, name, [*FAMILIES]))
    if not isinstance(seeds, list | tuple | range):
        seeds = range(checks.integer("seeds", seeds, 1, checks.MAX_LIST))
    numbers = checks.distinct("seeds", checks.items("seeds", seeds, _checked_seed))
    rounds = checks.integer("rounds", rounds, 1, MAX_ROUNDS)
    samples = [
        Sample(
            f"Set prices for {rounds} rounds.",
            id=f"{family}-{seed}",
            metadata={"family": family, "seed": seed, "rounds": rounds},
        )
        for seed in numbers  # first, so that --limit still covers every family
        for family in checks.distinct("families", names)
    ]
    return Task(dataset=samples, solver=play_episode(), scorer=episode_score())


def _checked_seed(option: str, seed: Any) -> int:
    """Inspect's command line passes a list's entries as text."""
    return checks.seed(option, int(seed) if isinstance(seed, str) and seed.isdecimal() else seed)


def start_episode(family: str, seed: int, rounds: int, epoch: int = 1) -> tuple[gym.Env, str]:
    """A sample's env and its first prompt. Every model meets the same customers in an epoch."""
    # Inspect loads this module for any task, and these would add SciPy's and Numba's imports.
    from conf_gym.wrappers.regret import RecordRegret
    from conf_gym.wrappers.text import TextMarket

    arguments = spec_arguments(draw_market(family, seed), rounds)
    market = gym.make(gym.envs.registration.EnvSpec("Drawn-v0", **arguments))
    env = TextMarket(RecordRegret(market))
    prompt, _ = env.reset(seed=zlib.crc32(f"{family} {seed} {epoch}".encode()))
    return env, prompt


@solver
def play_episode() -> Solver:
    """Each round is a conversation of its own, since a prompt holds the last rounds."""

    async def solve(state: TaskState, generate: Generate) -> TaskState:
        family, seed, rounds = (state.metadata[name] for name in ("family", "seed", "rounds"))
        env, prompt = start_episode(family, seed, rounds, state.epoch)
        parsed = 0
        for _ in range(rounds):
            state.messages = [ChatMessageUser(content=prompt)]
            state = await generate(state)
            prompt, _, _, _, info = env.step(state.output.completion)
            parsed += info["parsed"]
        share = env.get_wrapper_attr("score")().fraction_of_optimum
        state.store.set("result", {"share_of_optimum": share, "parsed": parsed / rounds})
        return state

    return solve


@scorer(metrics={"share_of_optimum": [mean(), stderr()], "parsed": [mean()]})
def episode_score() -> Scorer:
    """The episode's share of the optimum, and the share of its replies that held a price."""

    async def score(state: TaskState, target: Target) -> Score:
        if (result := state.store.get("result")) is None:
            raise RuntimeError("A limit ended the episode early, so it has no score.")
        return Score(value=result)

    return score
