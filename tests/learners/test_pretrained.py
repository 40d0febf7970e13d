"""The agents that ship."""

import numpy as np
import pytest
from support import NAMES, make

import baselines
import conf_gym

# Their default agents stop at a local optimum.
TRAPS = {"Segments", "Curator"}
# The least share of the optimum or bound. Learners without memory stay below it.
WITH_MEMORY = {"Inbox": 0.85, "HiddenQuality": 0.95, "UnknownMarket": 0.85}


@pytest.mark.parametrize("name", NAMES)
def test_a_shipped_agent_fits_its_env_and_has_memory_where_it_pays(name):
    env = make(name)
    action, state = baselines.load_pretrained(env.spec.id).predict(env.observation_space.low)
    assert action in env.action_space
    assert (state is not None) == (name in WITH_MEMORY)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in TRAPS])
@pytest.mark.slow
def test_a_shipped_agent_is_a_serious_baseline(name):
    env = make(name)
    score = conf_gym.evaluate(env, baselines.load_pretrained(env.spec.id), runs=64)
    if score.attainable or name in WITH_MEMORY:
        assert score.fraction_of_optimum > WITH_MEMORY.get(name, 0.97)
    else:
        rivals = baselines.ReviewOffsetting(env), baselines.Myopic(env)
        assert score.revenue > max(conf_gym.evaluate(env, each, runs=64).revenue for each in rivals)


@pytest.mark.parametrize("name", ["OneBadReview", "RarePraise"])
def test_where_ppo_earns_nothing_it_must_be_asked_for(name):
    default, trapped = (baselines.load_pretrained(name, agent) for agent in (None, "ppo"))
    assert conf_gym.evaluate(name, default).fraction_of_optimum > 0.97
    assert conf_gym.evaluate(name, trapped).fraction_of_optimum < 0.01


def test_the_default_learner_may_be_named():
    named, unnamed = (baselines.load_pretrained("Inbox", it) for it in ("recurrent-ppo", None))
    np.testing.assert_equal(named.to_stored(), unnamed.to_stored())


@pytest.mark.parametrize(
    ("name", "agent", "allowed"),
    [
        ("OneBadReview", "tabula", "'ppo' or 'pricing' or 'tabular'.*Did you mean 'tabular'"),
        ("LongTail", "tabular", "must be 'ppo'."),
        ("Tiers", "../index", "'shared-ppo' or 'index'"),
    ],
)
def test_an_agent_that_does_not_ship_is_refused_with_those_that_do(name, agent, allowed):
    with pytest.raises(ValueError, match=f"agent, for {name}: .*{allowed}"):
        baselines.load_pretrained(name, agent)
