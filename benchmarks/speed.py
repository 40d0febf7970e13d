"""Steps a second on each path, as a ratio to a peer that is measured in the same run.

python benchmarks/speed.py
"""

import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import gymnasium as gym

import baselines
import conf_gym
from baselines.cli import terminal

TARGET = "ThreeReviews"
MARKETS = (TARGET, "RecentWindow", "ChooseWindow", "ColdStart", "RisingQuality")
ENVS = 4096
STEPS = 1000
REPEATS = 7
# The ratio that the target market must reach on each path, and the one aimed for.
GOALS = {"gym.make": (1, 2), "make_vec": (2, 4), "simulate": (4, 10)}
WIDE = {"window of 100": {"ordering": 100}, "pool": {"ordering": "pool", "cold_start": True}}
# The options that hide state, switched off.
HIDING: dict[str, dict[str, Any]] = {
    "Inbox": {"seen": None, "observe": []},
    "HiddenQuality": {"observe": []},
    "UnknownMarket": {"vary": None, "observe": []},
}

# Does some work, and returns how many steps that was.
Job = Callable[[], int]


def best_rates(jobs: dict[str, Job], repeats: int = REPEATS) -> dict[str, float]:
    """The jobs take turns, so that a busy spell of the machine slows them all alike."""
    rates = dict.fromkeys(jobs, 0.0)
    for _ in range(repeats):
        for name, job in jobs.items():
            started = time.perf_counter()
            steps = job()
            rates[name] = max(rates[name], steps / (time.perf_counter() - started))
    return rates


def random_actions(env: Any) -> list[Any]:
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(50)] * (STEPS // 50)


def single(env_id: str) -> Job:
    env = gym.make(env_id)
    env.reset(seed=0)
    actions = random_actions(env) * 30

    def job() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return job


def vector(env_id: str, **options: Any) -> Job:
    envs = gym.make_vec(env_id, ENVS, vectorization_mode="vector_entry_point", **options)
    envs.reset(seed=0)
    actions = random_actions(envs)

    def job() -> int:
        for action in actions:
            envs.step(action)
        return len(actions) * ENVS

    return job


def gymnax_cartpole() -> Job:
    """Jitted and vectorised, and called once a step as the others are."""
    import gymnax
    import jax

    env, params = gymnax.make("CartPole-v1")
    key = jax.random.key(0)
    _, first_state = jax.vmap(env.reset, (0, None))(jax.random.split(key, ENVS), params)
    actions = jax.random.randint(key, (ENVS,), 0, 2)

    @jax.jit
    def step(key: Any, state: Any) -> Any:
        keys = jax.random.split(key, ENVS + 1)
        return keys[0], jax.vmap(env.step, (0, 0, 0, None))(keys[1:], state, actions, params)

    def job() -> int:
        next_key, state = key, first_state
        for _ in range(STEPS):
            next_key, (_, state, *_) = step(next_key, state)
        jax.block_until_ready(state)
        return STEPS * ENVS

    return job


def simulation(env_id: str) -> Job:
    """Tabular prices, or a fixed one where myopic prices follow the history."""
    env = gym.make(env_id)
    window = env.unwrapped.market.windows[-1]
    policy = baselines.Myopic(env, window)
    if policy.as_table() is None:
        policy = baselines.FixedPrice(env, window=window)

    def job() -> int:
        conf_gym.simulate(env, policy, runs=4 * ENVS, rounds=STEPS)
        return 4 * ENVS * STEPS

    return job


def verdict(ratio: float, must: float, aim: float | None = None) -> str:
    goals = {"must": must} | ({"aim": aim} if aim else {})
    return ", ".join(
        f"{name} {goal}x {'met' if ratio >= goal else 'MISSED'}" for name, goal in goals.items()
    )


def rows(path: str, rates: dict[str, float]) -> list[tuple[str, ...]]:
    ratios = {name: rate / rates["CartPole"] for name, rate in rates.items()}
    return [
        (
            path,
            name,
            f"{rates[name]:,.0f}",
            f"{ratio:.1f}x",
            verdict(ratio, *GOALS[path]) if name.startswith(TARGET) else "",
        )
        for name, ratio in ratios.items()
    ]


def cost_of_hiding() -> None:
    table = []
    for name, without in HIDING.items():
        env_id = f"conf_gym/{name}-v0"
        rates = best_rates({"with": vector(env_id), "without": vector(env_id, **without)})
        ratio = rates["with"] / rates["without"]
        table.append((name, ", ".join(without), f"{ratio:.2f}x", verdict(ratio, 0.8)))
    terminal.table(
        "make_vec with options, beside without", ("env", "options", "ratio", "goal"), table
    )


def main() -> None:
    ids = {name: f"conf_gym/{name}-v0" for name in MARKETS}
    with_peer = {"CartPole": "CartPole-v1"} | ids
    table = rows("gym.make", best_rates({name: single(each) for name, each in with_peer.items()}))

    jobs = {name: vector(env_id) for name, env_id in with_peer.items()}
    jobs |= {f"{TARGET}, {name}": vector(ids[TARGET], **each) for name, each in WIDE.items()}
    if find_spec("gymnax"):
        jobs["gymnax CartPole"] = gymnax_cartpole()
    table += rows("make_vec", best_rates(jobs))

    jobs = {"CartPole": jobs["CartPole"]} | {name: simulation(each) for name, each in ids.items()}
    table += rows("simulate", best_rates(jobs))
    terminal.table("The best of several tries", ("path", "env", "steps/s", "ratio", "goal"), table)
    cost_of_hiding()


if __name__ == "__main__":
    main()
