"""`seen`, `vary` and observed sales: what they show, and what they must not."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from support import assert_near, make, make_vec, mean_and_stderr

import conf_gym


def test_a_sale_is_observed_with_its_price_and_forgotten_at_a_reset():
    env = make(observe=["sale", "time"])
    assert env.reset(seed=0)[0][1:3].tolist() == [0, 0]
    for action in np.linspace(-1.5, 1.5, 40, dtype=np.float32):
        observation, _, _, _, info = env.step([action])
        assert observation[1:3] == pytest.approx(
            [float(info["sold"]), action.clip(-1, 1)], abs=1e-6
        )
    assert env.reset()[0][1:3].tolist() == [0, 0]


def test_seen_changes_what_the_agent_sees_and_nothing_else():
    envs = [make("ThreeReviews", render_mode="ansi", seen=seen) for seen in (None, 2)]
    for env in envs:
        env.reset(seed=0)
    for _ in range(100):
        whole, part = (env.step([-0.3]) for env in envs)
        np.testing.assert_equal((whole[0][:2], *whole[1:]), part)
    assert envs[0].render() != envs[1].render()


def test_each_env_draws_its_own_parameters_at_each_reset():
    envs = make_vec("UnknownMarket", 4000)
    envs.reset(seed=0)
    first = envs.truth()
    for name, (low, high) in envs.vary.items():
        assert stats.kstest(first[name], stats.uniform(low, high - low).cdf).pvalue > 1e-4
    odd = np.arange(4000) % 2 == 1
    envs.reset(options={"reset_mask": odd})
    assert ((envs.truth()["taste_shift"] != first["taste_shift"]) == odd).all()


def test_customers_and_reviews_follow_the_draws():
    envs = make_vec("UnknownMarket", 20_000)
    shown, _ = envs.reset(seed=0)
    truth = envs.truth()
    assert_near(*mean_and_stderr((shown[:, 0] - truth["quality"]) * truth["quality"]), 0)
    # A quarter of the tastes lie above this.
    price = truth["estimate"] + truth["taste_shift"] + 0.1 * truth["taste_scale"]
    sold = envs.step(envs.price_to_action(price))[4]["sold"]
    for half in (truth["taste_scale"] < 1, truth["taste_scale"] >= 1):
        assert_near(*mean_and_stderr(sold[half]), 1 / 4)


def test_the_price_range_covers_every_draw_and_tells_of_none():
    for seed in (0, 1):
        env = make("UnknownMarket").unwrapped
        env.reset(seed=seed)
        ends = env.action_to_price(np.array([[-1.0], [1.0]]))
        assert ends == pytest.approx([1 / 12 - 0.2 - 0.3, 11 / 12 + 0.6 + 0.3])


def test_a_market_file_holds_them_and_can_be_registered(tmp_path, monkeypatch):
    monkeypatch.setattr(gym.envs.registration, "registry", dict(gym.registry))
    path = tmp_path / "shop.toml"
    path.write_text('attention = 3\nseen = 1\nobserve = ["sale"]\nvary = { quality = [0.2, 0.4] }')
    conf_gym.register("shop/Corner-v0", conf_gym.read_market(path))
    assert gym.make("shop/Corner-v0").reset()[0].shape == (3,)
    assert gym.make_vec("shop/Corner-v0", 5).unwrapped.vary == {"quality": [0.2, 0.4]}
    with pytest.raises(ValueError, match="outside conf_gym/"):
        conf_gym.register("conf_gym/WeakPrior-v0", {})
