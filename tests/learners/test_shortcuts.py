"""Our quicker paths compute what SB3 and sb3-contrib do."""

import copy

import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy

from baselines import MarketVecEnv
from baselines.learners.ppo import shortcuts
from baselines.learners.ppo.sequence_buffer import SequenceBuffer
from baselines.learners.torch_tools import lean_torch


def flat(policy):
    return torch.nn.utils.parameters_to_vector(policy.parameters()).detach().numpy()


@pytest.fixture(autouse=True)
def one_thread():
    with lean_torch():
        yield


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("FiveStars", {}),
        ("ChooseWindow", {}),
        ("WeakPrior", {"price_levels": 5}),
        ("ChooseWindow", {"price_levels": 5}),
    ],
)
def test_distinct_rows_give_the_update_of_sb3(name, options):
    def trained(policy):
        env = MarketVecEnv(f"conf_gym/{name}-v0", shortcuts.FEWEST_ROWS, **options)
        model = PPO(policy, env, n_steps=2, batch_size=env.num_envs, n_epochs=2, seed=5)
        # Adam would hide a gradient that is wrong by a factor.
        model.policy.optimizer = torch.optim.SGD(model.policy.parameters())
        model.lr_schedule = lambda _: 0.1
        before = flat(model.policy)
        return flat(model.learn(1).policy) - before

    ours, theirs = trained(shortcuts.DistinctRowsPolicy), trained(ActorCriticPolicy)
    assert np.abs(theirs).max() > 1e-3
    assert ours == pytest.approx(theirs, abs=1e-6)


def test_our_sequences_give_the_update_of_sb3_contrib(monkeypatch):
    # Episodes of 5 rounds start at a rollout's first step, in its middle and at its last.
    env = MarketVecEnv("conf_gym/Inbox-v0", 5, stagger=True, max_episode_steps=5)
    settings = {"lstm_hidden_size": 4, "net_arch": [4], "optimizer_class": torch.optim.SGD}
    model = RecurrentPPO(
        "MlpLstmPolicy", env, 0.1, 7, batch_size=35, n_epochs=2, policy_kwargs=settings, seed=5
    )
    first = copy.deepcopy(model.policy.state_dict())
    theirs = model.rollout_buffer
    # It shuffles by cutting one sequence in two, where no gradient then passes. Cut at the start.
    monkeypatch.setattr(np.random, "randint", lambda _: 0)

    def change(buffer):
        model.policy.load_state_dict(first)
        model.rollout_buffer = buffer
        model.set_random_seed(5)
        before = flat(model.policy)
        # The second rollout starts from states that are not blank.
        return flat(model.learn(70).policy) - before

    expected = change(theirs)
    assert np.abs(expected).max() > 1e-3
    assert change(SequenceBuffer.like(theirs)) == pytest.approx(expected, abs=1e-6)


def test_minibatches_of_sequences_hold_each_step_once():
    env = MarketVecEnv("conf_gym/Inbox-v0", 6, stagger=True, max_episode_steps=5)
    model = RecurrentPPO("MlpLstmPolicy", env, n_steps=7, batch_size=14, n_epochs=1, seed=5)
    buffer = model.rollout_buffer = SequenceBuffer.like(model.rollout_buffer)
    model.learn(1)
    batches = [batch.actions[batch.mask > 0] for batch in buffer.get(14)]
    assert [len(batch) for batch in batches] == [14, 14, 14]
    assert sorted(torch.cat(batches).ravel().tolist()) == sorted(buffer.actions.ravel().tolist())


def test_sb3_still_has_the_method_that_we_skip():
    model = PPO("MlpPolicy", MarketVecEnv("conf_gym/WeakPrior-v0", 2), n_steps=2, batch_size=4)
    model.get_env().step_wait = _with_totals(model.get_env().step_wait)
    assert len(model.learn(1).ep_info_buffer) == 4
    shortcuts.skip_episode_statistics(model)
    assert len(model.learn(1, reset_num_timesteps=False).ep_info_buffer) == 4


def _with_totals(step_wait):
    def step():
        *results, infos = step_wait()
        return *results, [{"episode": {"r": 0, "l": 1}} for _ in infos]

    return step
