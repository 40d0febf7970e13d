"""`conf_gym.TextMarket`, in which observations are prompts and actions are replies."""

import string
from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np

from conf_gym import checks
from conf_gym.core.limits import MAX_ROUNDS
from conf_gym.kinds import prompt_for
from conf_gym.wrappers.placement import plain_stack
from conf_gym.wrappers.replies import read_reply

TEMPLATE = "$rules\n\n${history}This round: $observation\n\n$notice$question"
FIELDS = "rules", "history", "observation", "notice", "question", "low", "high"
MOST_LISTED_PRICES = 30


class AnyText(gym.spaces.Text):
    """Every string. The length and the characters that it is given bound only its samples."""

    def contains(self, x: Any) -> bool:
        return isinstance(x, str)


class TextMarket(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Play a pricing market, or a seat in a game, through prompts and replies.

    A prompt has the rules, the last rounds, what the env's observation holds and the price range.
    In a reply the last `Price: x` counts, or else its only number, and `info["parsed"]` says
    whether there was one. Without one the last price stands, at first the middle of the range.
    `Window: w` likewise chooses a window. No reply's text is ever put into a prompt.

    Args:
        env: A single env, as `gym.make`, `seat` or `RecordRegret` returns.
        history: How many of the last rounds a prompt lists.
        template: Your own wording, which may use `$rules`, `$history`, `$observation`, `$notice`
            (of a reply that was clipped or not read), `$question`, `$low` and `$high`.

    Raises:
        ValueError: If the env sets no prices, a wrapper changes its observations or actions, or
            an argument is not allowed.

    Example:
        >>> env = conf_gym.TextMarket(gym.make("conf_gym/ReviewPricing-v0"))
        >>> prompt, info = env.reset(seed=0)
        >>> prompt, reward, terminated, truncated, info = env.step("**Price:** $0.75")
        >>> round(info["price"], 2), info["parsed"]
        (0.75, True)
    """

    def __init__(self, env: gym.Env, history: int = 20, template: str = TEMPLATE) -> None:
        market = plain_stack(env, "TextMarket").market
        if (words := prompt_for(market)) is None:
            raise checks.InputError(f"env: TextMarket sets prices, and a {market.noun} takes none.")
        if not isinstance(template, str):
            raise checks.refusal("template", template, "a string")
        self._words, self._template = words, string.Template(template)
        for name in self._template.get_identifiers():
            checks.word("a field of template", name, FIELDS)
        self._rounds: deque[str] = deque(maxlen=checks.integer("history", history, 0, MAX_ROUNDS))
        gym.utils.RecordConstructorArgs.__init__(self, history=history, template=template)
        gym.Wrapper.__init__(self, env)
        self.observation_space = AnyText(2**16, charset=string.printable)
        self.action_space = AnyText(80, charset=string.printable)
        self._prices = prices = words.actions.prices
        self._low, self._high = words.money(prices.low), words.money(prices.high)
        self._windows = [str(window) for window in words.windows]
        self._start_episode()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[str, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._start_episode()
        return self._prompt(observation, []), info | {"parsed": False}

    def step(self, action: str) -> tuple[str, Any, bool, bool, dict[str, Any]]:
        if not isinstance(action, str):
            raise checks.refusal("action", action, "the text of a reply")
        price, window = read_reply(action)
        notices = self._choose_price(price) + self._choose_window(window)
        (played,) = self._words.actions.encode(np.array([self._price]), self._window)
        observation, reward, terminated, truncated, info = self.env.step(played)
        asked = f"You asked {self._words.money(self._price)}"
        if self._windows:
            asked += f" and chose window {self._windows[self._window]}"
        # Not the reward, which a wrapper may have replaced with what the agent is not to see.
        outcome = "Sold" if info["sold"] else "No sale"
        self._rounds.append(f"- {self._observed} {asked}. {outcome}.\n")
        prompt = self._prompt(observation, notices)
        return prompt, reward, terminated, truncated, info | {"parsed": price is not None}

    def _start_episode(self) -> None:
        self._rounds.clear()
        self._price, self._window = self._on_offer((self._prices.low + self._prices.high) / 2), 0

    def _on_offer(self, price: float) -> float:
        """The nearest price on offer. Rounding down would miss a level that a prompt rounded."""
        prices = self._prices
        price = min(max(price, prices.low), prices.high)
        return prices.levels.item(np.abs(prices.levels - price).argmin()) if prices.count else price

    def _choose_price(self, price: float | None) -> list[str]:
        """Take up a reply's price, and return what the next prompt must say about it."""
        if price is None:
            return ["Your last reply had no clear price, so the one before it was kept."]
        self._price = self._on_offer(price)
        if float(self._low) <= price <= float(self._high) or price == self._price:
            return []
        clipped = self._words.money(self._price)
        return [f"Your last price was out of range, and was clipped to {clipped}."]

    def _choose_window(self, window: str | None) -> list[str]:
        """Take up a reply's window, and return what the next prompt must say about it."""
        if window in self._windows:
            self._window = self._windows.index(window)
        elif self._windows:
            return ["Your last reply named no window on offer, so the one before it was kept."]
        return []

    def _prompt(self, observation: np.ndarray, notices: list[str]) -> str:
        self._observed = self._words.observed(observation)
        history = "".join(self._rounds)
        return self._template.safe_substitute(
            rules=self._words.rules(),
            history=f"Your last rounds, oldest first:\n{history}\n" if history else "",
            observation=self._observed,
            notice="".join(f"{notice}\n" for notice in notices),
            question=self._question(),
            low=self._low,
            high=self._high,
        )

    def _question(self) -> str:
        prices, money = self._prices, self._words.money
        question = f"Choose a price from {self._low} to {self._high}."
        if prices.count and prices.count <= MOST_LISTED_PRICES:
            question += f" It moves to the nearest of {', '.join(map(money, prices.levels))}."
        elif prices.count:
            question += f" It moves to the nearest of {prices.count} evenly spaced prices."
        if prices.low < 0:
            question += " At a negative price, you pay the buyer."
        if not self._windows:
            return f'{question} End your reply with "Price:" and your number.'
        return (
            f"{question} Choose a window from {', '.join(self._windows)}. End your reply with "
            '"Window:" and your window, then "Price:" and your number.'
        )
