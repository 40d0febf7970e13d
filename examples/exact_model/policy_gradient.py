"""An exact policy gradient, and how far gradients from sampled episodes point from it."""

import argparse

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
from scipy.special import softmax

import conf_gym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="sample fewer episodes")
EPISODES = 2**12 if parser.parse_args().quick else 2**16

ENV, LEVELS, DISCOUNT = "conf_gym/WeakPrior-v0", 21, 0.9
ROUNDS = 100  # of a sampled episode. Later ones would have 0.003% of the weight

env = gym.make(ENV, price_levels=LEVELS)
mdp = conf_gym.to_mdp(env)
S, A = mdp.rewards.shape
transitions = mdp.transitions.toarray().reshape(S, A, S)


def exact(logits):
    """A softmax policy's discounted revenue a round, its gradient, and the states' values."""
    policy = softmax(logits, axis=1)
    chain = np.einsum("sa,san->sn", policy, transitions)
    visits = np.linalg.inv(np.eye(S) - DISCOUNT * chain)
    values = visits @ (policy * mdp.rewards).sum(axis=1)
    occupancy = (1 - DISCOUNT) * mdp.start @ visits
    advantages = mdp.rewards + DISCOUNT * transitions @ values - values[:, None]
    return (1 - DISCOUNT) * mdp.start @ values, occupancy[:, None] * policy * advantages, values


# Gradient ascent from equal odds on all prices.
optimum = conf_gym.solve(env, discount=DISCOUNT).revenue
path = [np.zeros((S, A))]
for _ in range(200):
    path.append(path[-1] + 20 * exact(path[-1])[1])
shares = np.array([exact(logits)[0] / optimum for logits in path])
print(f"{len(path) - 1} exact steps go from {shares[0]:.1%} to {shares[-1]:.1%} of the optimum.")


def sampled(logits):
    """Two unbiased estimates of the gradient from each of many episodes of the real env."""
    policy, values = softmax(logits, axis=1), exact(logits)[2]
    envs, rng = gym.make_vec(ENV, EPISODES, price_levels=LEVELS), np.random.default_rng(1)
    played, state = [], envs.reset(seed=0)[0][:, 0].astype(int)  # the review shown is the state
    for _ in range(ROUNDS):
        action = (rng.random((EPISODES, 1)) > policy.cumsum(axis=1)[state, :-1]).sum(axis=1)
        observation, reward, *_ = envs.step(action)
        following = observation[:, 0].astype(int)
        played.append((state, action, reward, following))
        state = following

    credit, returns = np.zeros((2, EPISODES, S, A)), 0
    for time, (state, action, reward, following) in reversed(list(enumerate(played))):
        returns = reward + DISCOUNT * returns
        td_error = reward + DISCOUNT * values[following] - values[state]
        weight = (1 - DISCOUNT) * DISCOUNT**time
        credit[:, np.arange(EPISODES), state, action] += weight * np.array([returns, td_error])
    estimates = credit - policy * credit.sum(axis=-1, keepdims=True)
    return dict(zip(("REINFORCE", "a perfect critic"), estimates, strict=True))


def mean_angle(estimates, gradient, batch):
    """In degrees, between the gradient and the mean estimate of a batch of episodes."""
    means = estimates.reshape(-1, batch, S * A).mean(axis=1)
    means = means[means.any(axis=1)]  # an episode without a sale points nowhere
    cosines = means @ gradient.ravel() / np.linalg.norm(means, axis=1) / np.linalg.norm(gradient)
    return np.degrees(np.arccos(cosines)).mean()


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.plot(shares, color="#222")
left.set(ylim=(0, 1.02), xlabel="steps", ylabel="share of the optimum")
left.set_title("Ascent by the exact gradient")
left.yaxis.set_major_formatter("{x:.0%}")

batches = [4**power for power in range(8) if 4**power <= EPISODES // 16]
print(f"\n{'Degrees off, by episodes in a batch':36}", *(f"{batch:6,}" for batch in batches))
for step, colour in (0, "#0072b2"), (np.argmax(shares > 0.95), "#d55e00"):
    left.plot(step, shares[step], "o", color=colour)
    gradient, by_method = exact(path[step])[1], sampled(path[step])
    for (method, estimates), line in zip(by_method.items(), ("o-", "s--"), strict=True):
        angles = [mean_angle(estimates, gradient, batch) for batch in batches]
        label = f"at {shares[step]:.0%}, {method}"
        right.plot(batches, angles, line, color=colour, ms=4, label=label)
        print(f"{label:36}", *(f"{angle:6.0f}" for angle in angles))
right.set(xscale="log", xlabel=f"episodes of {ROUNDS} rounds in a batch", ylim=(0, 90))
right.set(title="Sampled gradients", ylabel="degrees from the exact gradient")
right.set_xticks(batches, [f"{batch:,}" for batch in batches])
right.minorticks_off()
figure.legend(loc="outside lower center", ncols=4, frameon=False)
figure.savefig("policy_gradient.png", dpi=110)
