"""What our learners for games are handed. As in a market, it holds none of the game's numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import conf_gym
from baselines.learners.games.agents import SellerAgents, TableAgent
from baselines.learners.interface import AnyMarket, OnProgress, TrainingRequest
from baselines.learners.training import EnvView, RecipeLearner, Run
from conf_gym import checks

STEPS = 2_000_000
CHECKPOINTS = 7
MOST_STATES = 2**18  # of a learner that keeps a table


@dataclass(frozen=True)
class GameView(EnvView):
    """What a seller may know of a game before it plays. The spaces are those of one seller."""

    sellers: int
    discount: float
    pays_expected: bool  # whether rewards are expected profits, and so free of sampling noise

    @classmethod
    def of_game(cls, game: AnyMarket) -> "GameView":
        columns = game.split_observation(np.arange(game.observation_size))
        spaces = game.observation_space, game.action_space
        return cls(
            *spaces, columns, 1, {}, len(game.sellers), game.discount, game.reward == "expected"
        )

    @property
    def bases(self) -> np.ndarray:
        """How many values each entry of an observation takes."""
        bases = np.ones(self.observation_space.shape, np.int64)
        bases[self.columns["ratings"]] = 2
        bases[self.columns["last_prices"]] = self.price_levels
        return bases

    @property
    def states(self) -> int:
        """How many observations there are. Raises `InputError` if a table cannot hold them."""
        count = prod(self.bases.tolist())
        return checks.integer(
            "the game's states, for a learner with a table", count, 1, MOST_STATES
        )

    def table_agents(self, actions: np.ndarray) -> SellerAgents:
        """The sellers who take `actions[seller, state]`."""
        lows = self.observation_space.low
        return SellerAgents(TableAgent(lows, self.bases, own.copy()) for own in actions)


class BareGame(NamedTuple):
    """Copies of a game with no time limit. Arrays go by seller, and then by copy."""

    reset: Callable[[int | None], np.ndarray]  # from a seed to the observations
    step: Callable[[Any], tuple[np.ndarray, np.ndarray]]  # to observations and rewards


class GameTraining(Run):
    """One run of a learner in a game. It makes the games, and counts the rounds played in them."""

    def __init__(
        self,
        game: Any,
        seed: int,
        log_folder: Path | None = None,
        on_progress: OnProgress = lambda steps, reward: True,
    ) -> None:
        super().__init__(seed, log_folder, on_progress)
        self._make = partial(conf_gym.make_game, game, max_cycles=-1)
        self.view = GameView.of_game(self._make().market)

    def make_games(self, copies: int) -> BareGame:
        games = self._make(copies=copies)

        def step(actions: Any) -> tuple[np.ndarray, np.ndarray]:
            observations, rewards, *_ = games.step(dict(zip(games.agents, actions, strict=True)))
            return _stacked(observations), _stacked(rewards)

        counted = self._counted(step, copies, lambda rewards: rewards.mean(axis=0).sum())
        return BareGame(lambda seed: _stacked(games.reset(seed)[0]), counted)

    def make_compiled_game(self, seed: int) -> Callable[..., None]:
        """One game that has been reset, as a function like `GameBatch.run_compiled`."""
        game = self._make()
        game.reset(seed)
        batch = game._batch
        self._start(span=1)

        def play(loop: Callable[..., int], rounds: int, *arguments: Any) -> None:
            before = batch.episode_revenue.item()
            played = batch.run_compiled(loop, rounds, *arguments)
            self._count(played, (batch.episode_revenue.item() - before) / self.view.sellers)

        return play


def _stacked(by_agent: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.stack(list(by_agent.values()))


class GameLearner(RecipeLearner):
    """A learner of ours for games. Its `learn` takes a game's id, and counts the game's rounds."""

    agent_type = SellerAgents
    kinds = ("game",)

    def default_steps(self, market: AnyMarket) -> int:
        return STEPS

    def _view_of(self, market: AnyMarket) -> GameView:
        return GameView.of_game(market)

    def _training(self, env_id: str, seed: int) -> GameTraining:
        return GameTraining(env_id, checks.seed("seed", seed))

    def _training_for(self, request: TrainingRequest) -> GameTraining:
        options = request.market.options
        return GameTraining(options, request.seed, request.log_folder, request.on_progress)
