"""Each departure from plain PPO does what it says, checked against a derivation."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from stable_baselines3.common.callbacks import BaseCallback
from support import make

from baselines import MarketVecEnv
from baselines.learners.ppo.departures import LEAST_SPREAD, PairedEnvs, Standardised, departures
from baselines.learners.ppo.recipe import RECURRENT, STANDARD
from baselines.learners.ppo.training import new_learner
from baselines.learners.torch_tools import lean_torch
from baselines.learners.training import EnvView

ENV_ID = "conf_gym/WeakPrior-v0"
SMALL = replace(STANDARD, envs=8, rollout_steps=4, steps=128, minibatches=1, epochs=1)


@pytest.fixture(autouse=True)
def one_thread():
    with lean_torch():
        yield


def paired(count, env_id=ENV_ID):
    return PairedEnvs(MarketVecEnv(env_id, count), MarketVecEnv(env_id, count))


class Spy(BaseCallback):
    """Keeps what each rollout held, and the settings of the update that followed."""

    def __init__(self):
        super().__init__()
        self.rollouts, self.updates = [], []

    def _on_training_start(self):
        optimizer = self.model.policy.optimizer
        step = optimizer.step

        def step_and_note():
            step()
            rates = {
                id(p): group["lr"] for group in optimizer.param_groups for p in group["params"]
            }
            named = {name: rates[id(p)] for name, p in self.model.policy.named_parameters()}
            self.updates.append((self.model.ent_coef, named))

        optimizer.step = step_and_note

    def _on_step(self):
        return True

    def _on_rollout_end(self):
        buffer = self.model.rollout_buffer
        parts = "actions", "rewards", "values", "advantages", "returns"
        self.rollouts.append({part: getattr(buffer, part).copy() for part in parts})


def spied(recipe, env=None):
    env = env or paired(recipe.envs // 2)
    learner, spy = new_learner(env, recipe, 100), Spy()
    learner.learn(recipe.steps, [*departures(recipe), spy])
    return spy


def test_paired_envs_meet_the_same_customers_and_others_do_not():
    env = paired(200)
    env.seed(3)
    env.reset()
    prices = np.repeat(np.float32([[-0.2], [-0.1]]), 200, axis=0)
    _, rewards, _, _ = env.step(prices)
    cheap, dear = np.split(rewards > 0, 2)
    assert np.all(cheap >= dear) and 0 < dear.sum() < cheap.sum() < 200


@pytest.mark.parametrize("memory", [0, 4])
def test_the_advantage_is_an_envs_own_less_its_partners(memory):
    # With gamma 0 an env's own advantage is its reward less its value.
    for rollout in spied(replace(SMALL, gamma=0.0, memory=memory)).rollouts:
        first, second = np.split(rollout["rewards"] - rollout["values"], 2, axis=1)
        assert np.abs(first - second).max() > 0.01
        expected = np.hstack([first - second, second - first])
        assert rollout["advantages"] == pytest.approx(expected, abs=1e-6)
        assert rollout["returns"] == pytest.approx(rollout["rewards"], abs=1e-6)


def test_an_update_follows_the_policy_gradient_of_a_pairs_difference():
    # At the first update every ratio is 1. For a Gaussian, the loss then has the slope
    # -mean(A z) / std in the mean and -mean(A (z² - 1)) - bonus in the log std.
    recipe = replace(SMALL, gamma=0.0, entropy_bonus=(0.2, 0.2))
    env = paired(4)
    learner = new_learner(env, recipe, 100)
    learner.max_grad_norm = np.inf
    with torch.no_grad():
        learner.policy.action_net.weight.zero_()  # so the mean is 0 whatever is observed
    spy = Spy()
    learner.learn(recipe.rollout, [*departures(recipe), spy])

    [rollout], std = spy.rollouts, np.exp(recipe.first_log_std)
    own = rollout["rewards"] - rollout["values"]
    advantage = (own - np.hstack(np.split(own, 2, axis=1)[::-1])).ravel()
    advantage /= advantage.std(ddof=1)
    z = rollout["actions"].ravel() / std
    policy = learner.policy
    assert policy.action_net.bias.grad.item() == pytest.approx(-np.mean(advantage * z) / std, 1e-4)
    assert policy.log_std.grad.item() == pytest.approx(-np.mean(advantage * (z**2 - 1)) - 0.2, 1e-4)


def test_the_entropy_bonus_falls_geometrically():
    updates = spied(replace(SMALL, entropy_bonus=(0.16, 0.01))).updates
    assert [bonus for bonus, _ in updates] == pytest.approx([0.08, 0.04, 0.02, 0.01])


@pytest.mark.parametrize("memory", [0, 4])
@pytest.mark.parametrize(("std", "share"), [(0.025, 0.25), (0.4, 1)])
def test_only_the_actors_steps_shrink_with_its_noise(memory, std, share):
    settings = {"full_rate_std": 0.1, "log_std_learning_rate": 1e-9, "learning_rate": 0.004}
    recipe = replace(SMALL, memory=memory, first_log_std=float(np.log(std)), **settings)
    updates = spied(recipe).updates
    for (_, rates), scheduled in zip(updates, (0.004, 0.003, 0.002, 0.001), strict=True):
        assert rates.pop("log_std") == 1e-9
        for name, rate in rates.items():
            acts = name.startswith(("action_net", "mlp_extractor.policy_net", "lstm_actor"))
            assert rate == pytest.approx(scheduled * share if acts else scheduled, 1e-5), name


def test_an_action_outside_the_box_costs_the_square_of_its_excess():
    recipe = replace(SMALL, first_log_std=0.5, steps=SMALL.rollout)
    [plain], [penalised] = (
        spied(replace(recipe, overshoot_penalty=on)).rollouts for on in (False, True)
    )
    excess = np.maximum(np.abs(plain["actions"][..., 0]) - 1, 0)
    assert 0 < np.count_nonzero(excess) < excess.size
    assert plain["rewards"] - penalised["rewards"] == pytest.approx(excess**2, abs=1e-5)


def test_observations_are_standardised_by_all_seen_until_the_period_began():
    raw, env = MarketVecEnv(ENV_ID, 50, seed=1), Standardised(MarketVecEnv(ENV_ID, 50, seed=1), 4)
    seen = [raw.reset()]
    env.reset()
    actions = np.full((50, 1), -0.5, np.float32)
    for step in range(1, 11):
        seen.append(raw.step(actions)[0])
        past = np.array(seen[: 1 + (step if step < 4 else step // 4 * 4)])
        expected = (seen[-1] - past.mean()) / np.hypot(past.std(), LEAST_SPREAD)
        assert env.step(actions)[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("recipe", [STANDARD, RECURRENT])
@pytest.mark.parametrize("budget", [100, 5000, 123_456, 3_000_000])
def test_a_fitted_recipe_spends_most_of_a_budget_and_no_more(recipe, budget):
    fitted = recipe.fitted(EnvView.of(make()), budget)
    assert budget - fitted.rollout < fitted.steps <= budget
    assert fitted.steps % fitted.rollout == 0 and fitted.envs % 2 == 0
