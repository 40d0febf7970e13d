"""The parts of the shared PPO, against plain ways to compute them."""

import numpy as np
import pytest
import torch
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from baselines.learners import shared_ppo
from baselines.learners.shared_ppo import SharedAgent, advantages, collect
from baselines.learners.storefronts import StorefrontEnvs, StorefrontLayout
from baselines.learners.table import learner_named
from baselines.learners.training import Training

LAYOUT = StorefrontLayout(products=4, attention=2, segments=2)


def random_weights():
    rng = np.random.default_rng(0)
    shapes = (each.shape for each in shared_ppo.first_weights(LAYOUT, 5, rng))
    return shared_ppo.Weights(*(rng.normal(size=shape).astype(np.float32) for shape in shapes))


def one_at_a_time(weights, observation):
    for product, ratings in enumerate(observation[:-2].reshape(4, 2)):
        first = weights.products[product] + observation[-2:] @ weights.segments
        first = first + (2 * ratings - 1) @ weights.reviews
        yield torch.tanh(torch.tanh(first) @ weights.hidden + weights.bias) @ weights.output


@pytest.mark.parametrize("rows", [3, 40], ids=["distinct inputs", "all inputs"])
def test_scoring_each_input_once_changes_neither_scores_nor_gradients(rows):
    rng, arrays = np.random.default_rng(1), random_weights()
    parts = rng.integers(2, size=(rows, 8)), np.eye(2)[rng.integers(2, size=rows)]
    observations = np.hstack(parts).astype(np.float32)
    weights = shared_ppo.Weights(*(torch.tensor(each, requires_grad=True) for each in arrays))
    plain = torch.stack(
        [torch.stack([*one_at_a_time(weights, row)]) for row in torch.tensor(observations)]
    )
    numbers = shared_ppo.input_numbers(LAYOUT, LAYOUT.read(observations))
    quick = shared_ppo.scores(weights, numbers, torch)

    expected = plain.detach().numpy()
    assert quick.detach().numpy() == pytest.approx(expected, abs=1e-5)
    assert shared_ppo.scores(arrays, numbers) == pytest.approx(expected, abs=1e-5)
    assert np.array_equal(SharedAgent(arrays).predict(observations)[0], expected.argmax(axis=1))
    gradients = (torch.autograd.grad(each.square().mean(), weights) for each in (plain, quick))
    for wanted, found in zip(*gradients, strict=True):
        assert found.numpy() == pytest.approx(wanted.numpy(), abs=1e-4)


def test_products_are_drawn_from_the_softmax_of_their_scores():
    rng, agent = np.random.default_rng(0), SharedAgent(random_weights())
    envs = StorefrontEnvs(Training("conf_gym/Regulars-v0", {}, 0), 20_000, rng)
    probabilities = softmax(agent.scores(envs.seen), axis=1)
    rollout = collect(envs, agent, 1, rng)
    [products] = rollout.products
    taken = probabilities[np.arange(20_000), products]
    assert np.exp(rollout.log_probabilities[0]) == pytest.approx(taken, rel=1e-4)
    spread = np.sqrt((probabilities * (1 - probabilities)).sum(axis=0))
    assert (abs(np.bincount(products, minlength=4) - probabilities.sum(axis=0)) < 4 * spread).all()


def test_no_rollout_spans_two_episodes():
    rng, agent = np.random.default_rng(0), SharedAgent(random_weights())
    envs = StorefrontEnvs(Training("conf_gym/Regulars-v0", {"max_episode_steps": 5}, 0), 2, rng)
    assert [len(collect(envs, agent, 3, rng).rewards) for _ in range(4)] == [3, 2, 3, 2]


def test_advantages():
    rewards, values = np.array([[1.0], [2.0]]), np.array([[4.0], [8.0], [16.0]])
    # The errors of single steps are 1 + 4 - 4 and 2 + 8 - 8.
    assert advantages(rewards, values, gamma=0.5, gae_lambda=0.5).tolist() == [[1.5], [2.0]]


def test_a_seed_gives_one_agent_however_many_threads_numpy_has():
    def weights(threads):
        with threadpool_limits(threads, "blas"):
            agent = learner_named("shared-ppo").learn("conf_gym/Catalogue-v0", 0, 30_000)
        return agent.to_stored()[0]

    np.testing.assert_equal(weights(1), weights(2))
