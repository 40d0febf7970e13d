"""`conf_gym.make_game` and `conf_gym.seat`, and the reading of users' games and policies."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
import pettingzoo

from conf_gym import checks
from conf_gym.compat.player import player_of
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import DISCOUNTED
from conf_gym.kinds import KINDS, spec_arguments
from conf_gym.rivals.description import Game
from conf_gym.rivals.envs import GameEnv
from conf_gym.rivals.observations import ObservationNumbers
from conf_gym.rivals.seat import Seat
from conf_gym.scenarios import EPISODE_ROUNDS, game_id

_WHAT_WORKS = (
    "A seller's policy must go by its observation alone: it is deterministic, or it states a "
    "distribution over price levels, with StochasticPolicy or as a model with deterministic=False. "
    "The game's options price_levels and memory give it levels, and past prices to go by. Any "
    "other policy can play make_game's env in your own loop."
)
_WITHOUT_WRAPPERS = (
    " In a game, pass model.policy if the model's env left observations and actions as they are, "
    "as SuperSuit's vector envs do. Otherwise pass a function that does the wrappers' work."
)


def make_game(game: Any, copies: int | None = None, **options: Any) -> GameEnv:
    """Make a game between sellers, as a PettingZoo `ParallelEnv`.

    Args:
        game: One of `GAMES` by its id or short name, an id that you registered, or a dict of
            options.
        copies: How many independent games to play at once, with a leading axis on everything.
        **options: Options that replace the game's own, and `max_cycles` or `render_mode`.

    Returns:
        A `GameEnv`, whose agents are `seller_0`, `seller_1` and so on.

    Raises:
        ValueError: If the game is unknown, or a value is not allowed.
        TypeError: If an option is unknown.

    Example:
        >>> games = conf_gym.make_game("Duopoly", copies=8, attention=3)
        >>> observations, infos = games.reset(seed=0)
        >>> observations["seller_1"].shape
        (8, 6)
    """
    keywords: dict[str, Any] = {**_keywords_of(game), "copies": copies, **options}
    return GameEnv(**keywords)


def seat(game: Any, policies: Any, deterministic: bool = True) -> Any:
    """Make the Gymnasium env of one seller, whose rivals keep to fixed policies.

    Args:
        game: A game, as `make_game` takes or returns it. With `copies`, the env is a vector env.
        policies: A list by seller or a dict by agent, with `None` for the seller whose env it is.
            The others are as for `evaluate_game`. Each is read once, so later training does not
            change it.
        deterministic: What a rival model's `predict` is given. False plays its sampled actions.

    Returns:
        An env for which `evaluate`, `solve` and the other tools work. Its "revenue" is profit.

    Raises:
        NoExactResult: If a rival's policy is not one that `evaluate_game` takes, or the game has
            too many states.
        ValueError: If not just one policy is `None`, or a policy does not fit the game.

    Example:
        >>> rival = conf_gym.solve_game("Duopoly").competitive.policies[1]
        >>> env = conf_gym.seat("Duopoly", [None, rival])
        >>> round(conf_gym.solve(env, discount=0.95).revenue, 5)
        0.0998
    """
    keywords, description = _keywords_of(game), game_of(game)
    by_seller = policies_by_seller(description, policies)
    if sum(policy is None for policy in by_seller) != 1:
        raise checks.refusal("policies", policies, "a list or dict with None for just one seller")
    tables = read_tables(description, by_seller, deterministic)
    options = {
        "game": description.options,
        "tables": [None if table is None else table.tolist() for table in tables],
    }
    spec = gym.envs.registration.EnvSpec(
        "Seat-v0", **spec_arguments(options, keywords["max_cycles"])
    )
    rendering = {"render_mode": keywords["render_mode"]} if keywords.get("render_mode") else {}
    if copies := keywords.get("copies"):
        return gym.make_vec(spec, copies, **rendering)
    return gym.make(spec, **rendering)


def game_of(game: Any) -> Game:
    """The checked description of whatever a user passes for a game."""
    keywords = _keywords_of(game)
    for name in "copies", "max_cycles", "render_mode":
        keywords.pop(name, None)
    return Game.parse(keywords)


def policies_by_seller(game: Game, policies: Any) -> list[Any]:
    """From a list by seller, a dict by agent, or one policy for all."""
    agents = game.agents
    if isinstance(policies, Mapping):
        if set(policies) != set(agents):
            raise checks.refusal("the keys of policies", list(policies), f"the agents {agents}")
        return [policies[agent] for agent in agents]
    if isinstance(policies, list | tuple):
        checks.length("policies", policies, len(agents), "one for each seller")
        return list(policies)
    return [policies] * len(agents)


def read_tables(
    game: Game, policies: Sequence[Any], deterministic: bool, notes: Any = None
) -> list[Any]:
    """Each seller's policy as a table of `Seat`, read as `evaluate` reads one. `None` stays.

    Whatever a user should know of how a policy was read is added to the list `notes`.
    """
    ObservationNumbers(game).require_few()
    any_seat, deterministic = Seat.against_anyone(game), checks.flag("deterministic", deterministic)
    tables: dict[int, np.ndarray | None] = {id(None): None}
    for agent, policy in zip(game.agents, policies, strict=True):
        if id(policy) in tables:
            continue
        try:
            with player_of(any_seat, policy, deterministic) as player:
                tables[id(policy)] = player.table(DISCOUNTED, None)
                if notes is not None:
                    notes += [f"{agent}: {note}" for note in player.notes]
        except NoExactResult as reason:
            raise NoExactResult(f"{agent}: {reason} {_WHAT_WORKS}") from None
        except checks.InputError as error:
            advice = _WITHOUT_WRAPPERS if getattr(policy, "env", None) is not None else ""
            raise checks.InputError(f"{agent}: {error}{advice}") from error
    return [tables[id(policy)] for policy in policies]


def _keywords_of(game: Any) -> dict[str, Any]:
    """What `GameEnv` takes to make this game anew."""
    if isinstance(game, GameEnv):
        settings = {name: getattr(game, name) for name in ("copies", "max_cycles", "render_mode")}
        return game.market.options | settings
    if isinstance(game, Game):
        game = game.options
    if isinstance(game, Mapping):
        return {"max_cycles": EPISODE_ROUNDS, **game}
    if not isinstance(game, str):
        allowed = "an id, a dict of options, or make_game's own env with no wrapper around it"
        raise checks.refusal("game", game, allowed)
    spec = pettingzoo.parallel_registry.get(game) or pettingzoo.parallel_registry[game_id(game)]
    if spec.entry_point != KINDS["game"].env:
        raise checks.refusal("game", game, "the id of a conf-gym game")
    return {"max_cycles": spec.max_cycles, **spec.kwargs}
