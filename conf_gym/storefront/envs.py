"""A storefront as a Gymnasium env, single or vector."""

from typing import Any

import numpy as np

from conf_gym.core.env import BaseEnv, SingleEnv, Step, with_read_only
from conf_gym.core.vector_env import NativeVectorEnv
from conf_gym.storefront import viewer
from conf_gym.storefront.batch import StorefrontBatch
from conf_gym.storefront.description import OPTIONS, Storefront

_INTEGERS, _INT64 = (int, np.int64), np.dtype(np.int64)


@with_read_only(OPTIONS)
class DisplayEnv(BaseEnv[Storefront]):
    """What the single and vector env share when the agent chooses the product to display."""

    def _new_batch(self, options: dict[str, Any], size: int) -> StorefrontBatch:
        storefront = Storefront.parse(options)
        self._products = storefront.products
        return StorefrontBatch(storefront, size)

    def _split(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        return self.market.split_observation(observations)

    def _as_text(self, place: int) -> str:
        return viewer.as_text(self._frame(place))

    def _as_image(self, place: int) -> np.ndarray:
        return viewer.as_image(self._frame(place))

    def _frame(self, place: int) -> viewer.Frame:
        state = self._batch.state
        return viewer.Frame(
            round=int(state.round[place]),
            ratings=self.market.review_bits[state.reviews[place]],
            segment=int(state.segment[place]),
            product=int(state.product[place]),
            served_segment=int(state.served_segment[place]),
            sold=bool(state.sold[place]),
            reward=float(state.reward[place]),
            revenue=float(state.revenue[place]),
        )


class StorefrontEnv(DisplayEnv, SingleEnv[Storefront]):
    """Choose which of many products to show each customer.

    Products have posted prices and their own reviews. A customer buys the one shown if their
    taste, its appeal to their segment and their estimate of its quality add up to its price. Only
    buyers write reviews, so a product with bad ones recovers only if keen customers are shown it.

    Action space:
        `Discrete(N)`: the product to show. Anything else is refused.

    Observation space:
        Each product's `attention` newest ratings, 0 or 1, product by product and newest first.
        Then the customer's segment, one-hot. `split_observation` names the two parts.

    Reward:
        The product's price if the customer buys, otherwise 0. `info` has the round's `product`,
        which is -1 after a reset, and `sold`.

    Starting state:
        Independent reviews, at each product's quality.

    Episode end:
        Never terminated. `gym.make` truncates after the id's `max_episode_steps`.

    Args:
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or `None`.
        **options: The storefront's, which `docs/storefront.md` describes: `prices`, `qualities`,
            `shares`, `appeal`, `taste`, `attention`, `prior` and `estimator`. Each is also a
            read-only attribute.

    Raises:
        ValueError: If an option's value is not allowed.
        TypeError: If an option is unknown.

    Example:
        >>> env = gym.make("conf_gym/Tiers-v0")
        >>> observation, info = env.reset(seed=0)
        >>> env.action_space, env.unwrapped.split_observation(observation)["ratings"].shape
        (Discrete(5), (5, 3))
    """

    def _first_info(self) -> dict[str, Any]:
        return {"product": -1, "sold": False}

    def _play(self, action: Any) -> Step:
        # The usual action skips NumPy's checks, which cost more than the round itself.
        if not (type(action) in _INTEGERS and 0 <= action < self._products):
            action = self.market.checked_actions(action, (), "action")[0]
        observation, (reward, product, sold) = self._batch.step_one(action)
        return observation, reward, False, False, {"product": product, "sold": sold}


class StorefrontVectorEnv(DisplayEnv, NativeVectorEnv[Storefront]):
    """`num_envs` independent storefronts, stepped in one compiled call.

    `gym.make_vec` returns one. Each storefront has the spaces, reward and starting state of
    `StorefrontEnv`. The infos hold arrays of `product` and `sold`, with Gymnasium's masks.

    Args:
        num_envs: How many storefronts there are.
        max_episode_steps: The rounds until truncation; `None` or -1 for no limit.
        autoreset_mode: Next-step by default, or same-step, or disabled. In next-step mode the step
            after a truncation is no round: its reward is 0 and must stay out of averages.
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or `None`.
        **options: The storefront's, as for `StorefrontEnv`.

    Raises:
        ValueError: If a value is not allowed, or the storefronts would not fit in memory.
        TypeError: If an option is unknown.

    Example:
        >>> envs = gym.make_vec("conf_gym/Catalogue-v0", 64)
        >>> _ = envs.reset(seed=0)
        >>> observations, rewards, _, _, infos = envs.step(envs.action_space.sample())
        >>> observations.shape
        (64, 504)
    """

    def _checked(self, actions: Any) -> np.ndarray:
        # The usual actions need one pass only: read as unsigned, a negative number is huge.
        if (
            type(actions) is np.ndarray
            and actions.dtype is _INT64
            and actions.shape == (self.num_envs,)
            and (unsigned := actions.view(np.uint64)).item(unsigned.argmax()) < self._products
        ):
            return actions
        return self.market.checked_actions(actions, (self.num_envs,), "actions")

    def _rewards(self) -> np.ndarray:
        return self._batch.state.reward.copy()

    def _infos(self, mask: np.ndarray) -> dict[str, Any]:
        state = self._batch.state
        return {
            "product": state.product.copy(),
            "_product": mask.copy(),
            "sold": state.sold.copy(),
            "_sold": mask.copy(),
        }
