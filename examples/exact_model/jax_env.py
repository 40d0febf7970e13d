"""An env in JAX, made from the arrays of `to_mdp` and stepped inside `lax.scan`.

Its rewards are each round's expected revenue, since that is what the arrays hold. If gymnax is
installed, as benchmarks/speed.md describes, the env is timed beside gymnax's DiscountingChain.
"""

import argparse
import os
import time
from importlib.util import find_spec

import gymnasium as gym
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import baselines
import conf_gym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="fewer envs and fewer timings")
ENVS, TRIES = (256, 1) if parser.parse_args().quick else (4096, 15)
ROUNDS = 1000  # an episode

# On one core, like our other timings. JAX counts the cores when it is first used.
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def new_key(seed):
    return jax.random.key(seed, dtype="philox2x32")  # on a CPU, twice as quick as the default


def take(table, index):
    return table.at[index].get(mode="promise_in_bounds")


def jax_env(mdp):
    """`reset` and `step` for a batch of envs. An episode is one scan, so `step` never resets."""
    transitions = mdp.transitions
    # Few states can follow a state and an action. Row k has the k-th of each, or else the last.
    first, count = transitions.indptr[:-1], np.diff(transitions.indptr)
    entries = first + np.minimum(np.arange(count.max())[:, None], count - 1)
    successors = jnp.array(transitions.indices[entries], jnp.uint32)
    cumulative = transitions.data[entries].cumsum(axis=0)[:-1]
    thresholds = jnp.array(np.minimum(2**32 * cumulative, 2**32 - 1).astype(np.uint32))
    observations, rewards = jnp.array(mdp.observations), jnp.array(mdp.rewards.ravel())

    def reset(key):
        state = jax.random.choice(key, len(mdp.start), (ENVS,), p=mdp.start).astype(jnp.uint32)
        return take(observations, state), state

    def step(key, state, action):
        pair = state * len(mdp.actions) + action.astype(jnp.uint32)
        draw, state = jax.random.bits(key, pair.shape), take(successors[0], pair)
        for threshold, successor in zip(thresholds, successors[1:], strict=True):
            state = jnp.where(draw >= take(threshold, pair), take(successor, pair), state)
        return take(observations, state), state, take(rewards, pair)

    return reset, step


def gymnax_env(name):
    import gymnax

    env, params = gymnax.make(name)

    def reset(key):
        return jax.vmap(env.reset, (0, None))(jax.random.split(key, ENVS), params)

    def step(key, state, action):
        keys = jax.random.split(key, ENVS)
        return jax.vmap(env.step, (0, 0, 0, None))(keys, state, action, params)[:3]

    return reset, step


def rollout(reset, step, action_by_count):
    """Each env's mean reward. Actions follow the observations, so none can be compiled away."""

    def advance(carry, key):
        observation, state, total = carry
        action = action_by_count[sum(observation.T).astype(int)]
        observation, state, reward = step(key, state, action)
        return (observation, state, total + reward), None

    def play(key):
        keys = jax.random.split(key, 1 + ROUNDS)
        return jax.lax.scan(advance, (*reset(keys[0]), jnp.zeros(ENVS)), keys[1:])[0][2] / ROUNDS

    return jax.jit(play)


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
plays = {}
for name, colour in ("WeakPrior", "#0072b2"), ("ThreeReviews", "#d55e00"):
    env = gym.make(f"conf_gym/{name}-v0", price_levels=21)
    policy, shown = baselines.Myopic(env), env.observation_space.shape[0]
    by_count = policy.predict(np.tri(shown + 1, shown, -1, np.float32))[0]  # of good reviews
    plays[name] = rollout(*jax_env(conf_gym.to_mdp(env)), jnp.array(by_count))

    revenues = np.array(plays[name](new_key(0)))
    mean, stderr = revenues.mean(), revenues.std(ddof=1) / np.sqrt(ENVS)
    exact = conf_gym.evaluate(env, policy, horizon="episode").revenue
    print(f"{name}: myopic prices earn {mean:.5f} ± {stderr:.5f} in JAX, and {exact:.5f} exactly.")
    left.hist(revenues, 40, color=colour, alpha=0.6, label=name)
    line = left.axvline(exact, color="#222", lw=1)
line.set_label("exact mean")

if find_spec("gymnax"):
    plays["DiscountingChain"] = rollout(*gymnax_env("DiscountingChain-bsuite"), jnp.arange(5))
rates = dict.fromkeys(plays, 0.0)
for seed in range(1 + TRIES):  # the best of several, since the first may compile
    for name, play in plays.items():
        started = time.process_time()
        play(new_key(seed)).block_until_ready()
        rates[name] = max(rates[name], ENVS * ROUNDS / (time.process_time() - started) / 1e6)
for name, rate in rates.items():
    ratio = f", {rate / rates['DiscountingChain']:.2f}x" if "DiscountingChain" in rates else ""
    print(f"{name}: {rate:.0f} million steps a second of CPU time{ratio}")

left.set(title="Myopic prices in JAX", xlabel="an episode's revenue a round", ylabel="episodes")
figure.legend(loc="outside lower center", ncols=3, frameon=False)
bars = right.barh(
    list(rates), list(rates.values()), color=["#0072b2", "#d55e00", "#999"], alpha=0.6
)
right.bar_label(bars, fmt="%.0f", label_type="center")
right.set(title=f"{ENVS:,} envs in lax.scan", xlabel="million steps a second of CPU time")
right.invert_yaxis()
figure.savefig("jax_env.png", dpi=110)
