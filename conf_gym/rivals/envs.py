"""A game as a PettingZoo env, and a seat in it as a Gymnasium env."""

from math import isfinite
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector.utils import batch_space
from pettingzoo import ParallelEnv

from conf_gym import checks, meter
from conf_gym.core.env import RENDER_METADATA, BaseEnv, SingleEnv, Step, with_read_only
from conf_gym.core.vector_env import NativeVectorEnv
from conf_gym.rivals import viewer
from conf_gym.rivals.batch import GameBatch, SeatBatch
from conf_gym.rivals.description import OPTIONS, Game
from conf_gym.rivals.seat import Seat

ByAgent = dict[str, Any]


class RivalsEnv(BaseEnv[Any]):
    """What games and seats share: prices as actions, the observation's parts, and frames."""

    def price_to_action(self, price: Any) -> Any:
        """Find the action whose price is nearest. All sellers have the same actions.

        Args:
            price: A number, or a flat batch of them.

        Returns:
            A seller's action, or a batch of them.

        Raises:
            ValueError: If a price is not finite.

        Example:
            >>> conf_gym.make_game("Bertrand").price_to_action([1.47, 1.93])
            array([ 1, 13])
        """
        prices = np.asarray(price)
        if prices.dtype.kind not in "fiu" or prices.ndim > 1 or not np.isfinite(prices).all():
            raise checks.refusal("price", price, "a finite number, or a flat batch of them")
        actions = self._batch.game.nearest_actions(np.atleast_1d(prices).astype(np.float64))
        return actions if prices.ndim else actions[0]

    def action_to_price(self, action: Any) -> Any:
        """Find the price that an action asks.

        Args:
            action: A seller's action, or a batch of them.

        Returns:
            A float, or an array of them.

        Raises:
            ValueError: If an action has the wrong shape, is not finite, or is no price level.

        Example:
            >>> conf_gym.make_game("Duopoly").action_to_price([-1.0])
            -0.6
        """
        game, shape = self._batch.game, np.shape(action)
        batch = () if shape in ((), game.actions.shape) else shape[:1]
        prices = game.actions.prices.decode(game.checked_actions(action, batch, "action"))
        return prices if batch else float(prices[0])

    def _split(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        return self._batch.game.split_observation(observations)

    def _as_text(self, place: int) -> str:
        return viewer.as_text(self._frame(place))

    def _as_image(self, place: int) -> np.ndarray:
        return viewer.as_image(self._frame(place))

    def _frame(self, place: int) -> viewer.Frame:
        state, ages = self._batch.games.state, np.arange(self._batch.game.attention)
        return viewer.Frame(
            round=int(state.round[place]),
            prices=state.prices[:, place],
            chosen=int(state.chosen[place]),
            profits=state.profits[:, place],
            ratings=(state.reviews[:, place, None] >> ages) & 1,
        )


@with_read_only(OPTIONS)
class GameEnv(RivalsEnv, ParallelEnv[str, np.ndarray, Any]):
    """Sellers compete for customers who read their reviews. `make_game` returns one.

    In each round all sellers set their prices at once. One customer then picks a seller, or
    nobody, by a logit model of appeal, reviews and price. Only the chosen seller gets a review.

    Action space:
        `Box(-1, 1)`, mapped linearly onto `price_range` and clipped. With `price_levels` it is
        `Discrete`, and a level outside it is refused.

    Observation space:
        The seller's own ratings, newest first, and then each other seller's, going round from
        itself. With `memory`, the last prices follow: the newest round first, with sellers in the
        same order, from -1 to 1. An observation with nothing in it is a single 0.

    Reward:
        Price less cost for the chosen seller, and 0 for the others. With `reward="expected"`,
        each seller's expected profit. Each `info` has the seller's `price` and `sold`.

    Starting state:
        Independent reviews, and last prices drawn uniformly.

    Episode end:
        Never terminated, and truncated after `max_cycles` rounds.

    Args:
        copies: With a number, so many independent games are played in each step. Observations,
            actions, rewards, flags, infos and spaces then have a leading axis. The copies restart
            in the step that truncates them, whose infos have the last observations as `final_obs`.
        max_cycles: The rounds in an episode; `None` or -1 for no limit.
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or `None`.
        **options: The game's, which `docs/games.md` describes. Each is also a read-only attribute.

    Attributes:
        single_observation_space: That of one seller in one copy.
        single_action_space: Likewise.

    Raises:
        ValueError: If a value is not allowed.
        TypeError: If an option is unknown.

    Example:
        >>> game = conf_gym.make_game("Duopoly")
        >>> game.possible_agents, game.observation_space("seller_0").shape
        (['seller_0', 'seller_1'], (2,))
    """

    metadata = RENDER_METADATA | {"name": "conf_gym_game_v0", "is_parallelizable": True}

    def __init__(
        self,
        copies: int | None = None,
        max_cycles: int | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.copies = None if copies is None else checks.integer("copies", copies, 1, 10**6)
        super().__init__(options, self.copies or 1, render_mode)
        self.num_envs = self._batch.size
        is_endless = max_cycles in (None, -1)
        self.max_cycles = None if is_endless else checks.integer("max_cycles", max_cycles, 1, 2**62)
        self.possible_agents, self.agents = self.market.agents, list[str]()
        self.single_observation_space = self.market.observation_space
        self.single_action_space = self.market.action_space
        self.state_space = self._space(self.market.observation_space)
        self.observation_spaces, self.action_spaces = {}, {}
        for agent in self.possible_agents:
            self.observation_spaces[agent] = self._space(self.market.observation_space)
            self.action_spaces[agent] = self._space(self.market.action_space)
        self._np_random, self._levels = seeding.np_random()[0], self.market.price_levels

    @BaseEnv.np_random.getter  # type: ignore[attr-defined]
    def np_random(self) -> Any:
        """The generator. Setting it changes the customers at once, as tree search needs."""
        return self._np_random

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[ByAgent, ByAgent]:
        """Start an episode.

        Args:
            seed: Fixes the first state and all the customers, whatever the prices.
            options: Ignored, as PettingZoo asks. The game's options go to `make_game`.

        Returns:
            The observations, and infos with the same keys as a step's. Both go by agent.

        Example:
            >>> game = conf_gym.make_game("Duopoly", sellers=[{"quality": 1}, {"quality": 0}])
            >>> game.reset(seed=0)[0]["seller_1"]
            array([0., 1.], dtype=float32)
        """
        if seed is not None:
            self._np_random = seeding.np_random(checks.seed("seed", seed))[0]
        self._start_episodes()
        self.agents = self.possible_agents.copy()
        if self.render_mode == "human":
            self.render()
        return self._by_agent(self._batch.observe()), self._infos()

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Serve one customer.

        Args:
            actions: One for each agent, by its name.

        Returns:
            The observations, rewards, terminations, truncations and infos, each by agent.

        Raises:
            ValueError: If an action is missing, or cannot be played. The game is left as it was.
            gymnasium.error.ResetNeeded: Before the first `reset`, or after the episode's end.

        Example:
            >>> game = conf_gym.make_game("Bertrand")
            >>> _ = game.reset(seed=0)
            >>> rewards = game.step({"seller_0": 1, "seller_1": 13})[1]
            >>> {agent: round(reward, 3) for agent, reward in rewards.items()}
            {'seller_0': 0.366, 'seller_1': 0.114}
        """
        if not self.agents:
            raise ResetNeeded("Call reset() before step(), and again after an episode's end.")
        batch, state = self._batch, self._batch.games.state
        observations = self._by_agent(batch.step(self._checked(actions)))
        if (reading := meter.reading) is not None and (due := batch.meter_due) is not None:
            reading.reported += batch.size
            if reading.reported >= due:
                reading.note_step(batch, state.rewards.sum(axis=0))
        earned = state.rewards.copy() if self.copies else state.rewards.ravel().tolist()
        rewards, infos = dict(zip(self.agents, earned, strict=True)), self._infos()
        is_over = state.round.item(0) == self.max_cycles
        terminations, truncations = self._flags(False), self._flags(is_over)
        if self.render_mode == "human":
            self.render()
        if is_over and self.copies:
            for agent in self.agents:
                infos[agent]["final_obs"] = observations[agent]
            observations = self.reset()[0]
        elif is_over:
            self.agents = []
        return observations, rewards, terminations, truncations, infos

    def state(self) -> np.ndarray:
        """Give the whole state of the game, as a centralised critic takes it.

        Returns:
            What `seller_0` observes, which leaves nothing out.

        Example:
            >>> games = conf_gym.make_game("Crowd", copies=5)
            >>> _ = games.reset(seed=0)
            >>> games.state().shape
            (5, 6)
        """
        self._require_reset()
        return self._by_agent(self._batch.observe())["seller_0"]

    def render(self) -> Any:
        """Show the last round, and the reviews that the next customer will read.

        Returns:
            Text under `render_mode="ansi"`, or an image under `"rgb_array"`, and with `copies` a
            tuple of them. Otherwise `None`: `"human"` prints the text.

        Example:
            >>> game = conf_gym.make_game({"sellers": [{"quality": 1}]}, render_mode="ansi")
            >>> _ = game.reset(seed=0)
            >>> game.render()
            'round 0 | no prices yet | seller 0: profit 0.000, reviews now [+]'
        """
        frames = tuple(map(self._render, range(self._batch.size)))
        return frames if self.copies and frames[0] is not None else frames[0]

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def _new_batch(self, options: dict[str, Any], size: int) -> GameBatch:
        return GameBatch(Game.parse(options), size)

    def _space(self, single: spaces.Space[Any]) -> spaces.Space[Any]:
        return batch_space(single, self.copies) if self.copies else single

    def _checked(self, actions: Any) -> np.ndarray:
        """The actions by seller and copy, in the batch's own array."""
        if not hasattr(actions, "keys") or actions.keys() != self.action_spaces.keys():
            raise checks.refusal("actions", actions, f"a dict with just the keys {self.agents}")
        checked, shape = self._batch.games.actions, (self.copies,) if self.copies else ()
        for seller, agent in enumerate(self.agents):
            action = actions[agent]
            if not self.copies and self._is_plain(action):
                checked[seller, 0] = action if self._levels else action[0]
            else:
                checked[seller] = self.market.checked_actions(action, shape, f"{agent}'s action")
        return checked

    def _is_plain(self, action: Any) -> bool:
        """Whether one action can do without NumPy's checks, which cost more than the round."""
        if self._levels:
            return type(action) in (int, np.int64) and 0 <= action < self._levels
        is_float32 = type(action) is np.ndarray and action.dtype.char == "f"
        return is_float32 and action.shape == (1,) and isfinite(action.item())

    def _by_agent(self, by_seller: np.ndarray) -> ByAgent:
        rows = by_seller if self.copies else by_seller[:, 0]
        return {agent: rows[seller] for seller, agent in enumerate(self.possible_agents)}

    def _flags(self, value: bool) -> ByAgent:
        if self.copies:
            return {agent: np.full(self.copies, value) for agent in self.agents}
        return dict.fromkeys(self.agents, value)

    def _infos(self) -> ByAgent:
        state = self._batch.games.state
        prices = state.prices.copy() if self.copies else state.prices.ravel().tolist()
        chosen = state.chosen if self.copies else state.chosen.item()
        return {
            agent: {"price": prices[seller], "sold": chosen == seller}
            for seller, agent in enumerate(self.agents)
        }


class SeatEnv(RivalsEnv, SingleEnv[Seat]):
    """One seller of a game, against rivals with fixed policies. `conf_gym.seat` returns one.

    Its spaces, reward, info and starting state are those of that seller in `GameEnv`.

    Args:
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or `None`.
        **options: The `game` and the rivals' `tables`, as `conf_gym.seat` sets them.

    Example:
        >>> env = conf_gym.seat("Duopoly", [None, lambda seen: 0 * seen[..., :1]])
        >>> env.reset(seed=0)[1]
        {'price': 0.0, 'sold': False}
    """

    def _new_batch(self, options: dict[str, Any], size: int) -> SeatBatch:
        return SeatBatch(Seat.parse(options), size)

    def _first_info(self) -> dict[str, Any]:
        return {"price": 0.0, "sold": False}

    def _play(self, action: Any) -> Step:
        checked = self.market.game.checked_actions(action, (), "action").item()
        observation, (reward, price, sold) = self._batch.step_one(checked)
        return observation, reward, False, False, {"price": price, "sold": sold}


class SeatVectorEnv(RivalsEnv, NativeVectorEnv[Seat]):
    """Many copies of a `SeatEnv`. `conf_gym.seat` returns one for a game with `copies`."""

    def _new_batch(self, options: dict[str, Any], size: int) -> SeatBatch:
        return SeatBatch(Seat.parse(options), size)

    def _checked(self, actions: Any) -> np.ndarray:
        return self.market.game.checked_actions(actions, (self.num_envs,), "actions")

    def _rewards(self) -> np.ndarray:
        return self._batch.games.state.rewards[self._batch.seller].copy()

    def _infos(self, mask: np.ndarray) -> dict[str, Any]:
        state, seller = self._batch.games.state, self._batch.seller
        return {
            "price": state.prices[seller].copy(),
            "_price": mask.copy(),
            "sold": state.chosen == seller,
            "_sold": mask.copy(),
        }
