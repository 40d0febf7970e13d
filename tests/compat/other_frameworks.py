"""The checks of `test_frameworks.py` that need the libraries of the `examples` extra."""

import numpy as np
import pytest
import torch
from rollouts import OPTIMUM, assert_refused_with_the_contract, offsetting
from scipy import stats
from support import make, make_vec
from test_frameworks import optimal_layer

import conf_gym


def check_jax():
    import jax

    @jax.jit
    def step(key, ratings):
        key, used = jax.random.split(key)
        return key, offsetting(ratings) + 2 * jax.random.bernoulli(used)

    class Agent:
        def __init__(self, key):
            self.key = key

        def predict(self, ratings):
            self.key, actions = step(self.key, ratings)
            return actions

    assert conf_gym.evaluate(make(), jax.jit(offsetting)).revenue == pytest.approx(OPTIMUM)
    keys = [new(seed) for seed in range(6) for new in (jax.random.key, jax.random.PRNGKey)]
    env = make(max_episode_steps=20)
    scores = [
        conf_gym.evaluate(env, Agent(jax.random.fold_in(key, place)), horizon="episode", runs=32)
        for place, key in enumerate(keys)
    ]
    # Half the rounds sell nothing, which halves the revenue.
    squares = sum(((score.revenue - OPTIMUM / 2) / score.stderr) ** 2 for score in scores)
    assert squares < stats.chi2.ppf(1 - 1e-4, len(keys))

    donating = Agent(jax.random.key(0))
    step = jax.jit(step, donate_argnums=0)
    conf_gym.evaluate(env, donating, horizon="episode", runs=2)
    assert donating.key == jax.random.key(0)


def check_torchrl():
    from tensordict.nn import TensorDictModule
    from torchrl.envs import GymWrapper

    actor = TensorDictModule(lambda o: (o, offsetting(o)), ["observation"], ["hidden", "action"])
    assert_refused_with_the_contract(make(), actor)
    score = conf_gym.evaluate(make(), lambda o: actor(torch.as_tensor(o))[1])
    assert score.revenue == pytest.approx(OPTIMUM)
    with pytest.raises(ValueError, match="Pass the Gymnasium env inside it"):
        conf_gym.evaluate(GymWrapper(make()), offsetting)


def check_onnxruntime():
    import onnxruntime

    torch.onnx.export(optimal_layer(), (torch.zeros(1, 1),), "policy.onnx", dynamo=False)
    session = onnxruntime.InferenceSession("policy.onnx")
    assert_refused_with_the_contract(make(), session)
    name = session.get_inputs()[0].name
    score = conf_gym.evaluate(make(), lambda o: session.run(None, {name: o})[0])
    assert (score.exact, score.revenue) == (True, pytest.approx(OPTIMUM))


def check_skrl():
    from skrl.agents.torch.ppo import PPO
    from skrl.envs.wrappers.torch import wrap_env
    from skrl.models.torch import GaussianMixin, Model

    class Actor(GaussianMixin, Model):
        def __init__(self, **spaces):
            Model.__init__(self, **spaces)
            GaussianMixin.__init__(self)
            self.mean = optimal_layer()

        def compute(self, inputs, role):
            return self.mean(inputs["observations"]), {"log_std": torch.zeros(1)}

    envs = wrap_env(make_vec(), "gymnasium", verbose=False)
    spaces = {"observation_space": envs.observation_space, "action_space": envs.action_space}
    actor = Actor(**spaces)
    agent = PPO(models={"policy": actor}, cfg={"experiment": {"write_interval": 0}}, **spaces)
    for policy in (agent, actor):
        assert_refused_with_the_contract(make(), policy)
    score = conf_gym.evaluate(
        make(), lambda o: actor.act({"observations": torch.as_tensor(o)})[1]["mean_actions"]
    )
    assert score.revenue == pytest.approx(OPTIMUM)
    with pytest.raises(ValueError, match="Pass the env that you gave to wrap_env"):
        conf_gym.evaluate(envs, np.zeros_like)
