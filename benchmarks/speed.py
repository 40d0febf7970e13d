"""Steps a second on each path, as a ratio to a peer that is measured in the same run.

python benchmarks/speed.py
"""

import os
import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
from tables import print_goals, print_table, verdict

import baselines
import conf_gym

TARGET = "ThreeReviews"
MARKETS = (TARGET, "RecentWindow", "ChooseWindow", "ColdStart", "RisingQuality")
GYMNAX = "CartPole-v1", "DiscountingChain-bsuite"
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


def gymnax_jobs(name: str) -> dict[str, Job]:
    """One jitted `vmap` of `step` with a new key for each env, on actions already on the device.

    It is called from Python once a step, as a vector env is, or runs whole inside `lax.scan`.
    """
    import gymnax
    import jax

    env, params = gymnax.make(name)
    key = jax.random.key(0)
    observations, state = jax.vmap(env.reset, (0, None))(jax.random.split(key, ENVS), params)
    first = key, state, observations, jax.numpy.zeros(ENVS), jax.numpy.zeros(ENVS, bool)
    actions = jax.random.randint(key, (STEPS, ENVS), 0, env.num_actions)
    action_list = list(actions)

    @jax.jit
    def step(key: Any, state: Any, action: Any) -> Any:
        key, used = jax.random.split(key)
        keys = jax.random.split(used, ENVS)
        outcome = jax.vmap(env.step, (0, 0, 0, None))(keys, state, action, params)
        observations, state, rewards, ended = outcome[:4]
        return key, state, observations, rewards, ended

    @jax.jit
    def scan(first: Any, actions: Any) -> Any:
        def advance(last: Any, action: Any) -> Any:
            key, state, observations, rewards, ended = step(*last[:2], action)
            return (key, state, observations, last[3] + rewards, ended), None

        return jax.lax.scan(advance, first, actions)[0]

    def stepping() -> int:
        last = first
        for action in action_list:
            last = step(*last[:2], action)
        jax.block_until_ready(last)
        return STEPS * ENVS

    def scanning() -> int:
        jax.block_until_ready(scan(first, actions))
        return STEPS * ENVS

    return {f"{name}, a call a step": stepping, f"{name}, in lax.scan": scanning}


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


def beside_cartpole() -> None:
    ids = {name: f"conf_gym/{name}-v0" for name in MARKETS}
    with_peer = {"CartPole": "CartPole-v1"} | ids
    rates = {"gym.make": best_rates({name: single(each) for name, each in with_peer.items()})}

    jobs = {name: vector(env_id) for name, env_id in with_peer.items()}
    jobs |= {f"{TARGET}, {name}": vector(ids[TARGET], **each) for name, each in WIDE.items()}
    rates["make_vec"] = best_rates(jobs)

    jobs = {"CartPole": jobs["CartPole"]} | {name: simulation(each) for name, each in ids.items()}
    rates["simulate"] = best_rates(jobs)

    def ratio(path: str, name: str) -> float:
        return rates[path][name] / rates[path]["CartPole"]

    rows = [
        (f"{name}, steps/s", *(rounded(rates[path][name]) for path in rates))
        for name in ("CartPole", TARGET)
    ] + [
        (name, *(f"{ratio(path, name):.1f}x" if name in rates[path] else "" for path in rates))
        for name in rates["make_vec"]
        if name != "CartPole"
    ]
    columns = "Env", "`gym.make`", f"`make_vec`, {ENVS:,} envs", "`simulate`, all cores"
    print_table("Beside Gymnasium's CartPole-v1", columns, rows)
    for path, (must, aim) in GOALS.items():
        print_goals(f"{TARGET} by {path}", ratio(path, TARGET), must=must, aim=aim)


def rounded(rate: float) -> str:
    return f"{rate / 1e6:.1f} million" if rate >= 1e6 else f"{round(rate, -3):,.0f}"


def cost_of_hiding() -> None:
    ratios = {}
    for name, without in HIDING.items():
        env_id = f"conf_gym/{name}-v0"
        rates = best_rates({"with": vector(env_id), "without": vector(env_id, **without)})
        ratios[name] = rates["with"] / rates["without"]
    rows = [
        (name, ", ".join(f"`{option}`" for option in HIDING[name]), f"{ratio:.2f}x")
        for name, ratio in ratios.items()
    ]
    print_table("The cost of hidden state", ("Scenario", "Options", "Speed with them"), rows)
    print(f"The slowest: {verdict(min(ratios.values()), must=0.8)}")


def beside_gymnax() -> None:
    """Comes last, because it leaves the process on one core."""
    if not find_spec("gymnax"):
        print("Skipped gymnax, which is not installed. benchmarks/speed.md says how to add it.")
        return
    # JAX counts the cores and starts its threads on first use, so this comes before its import.
    os.environ["JAX_PLATFORMS"] = "cpu"
    if is_pinned := hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    jobs = {TARGET: vector(f"conf_gym/{TARGET}-v0")}
    for name in GYMNAX:
        jobs |= gymnax_jobs(name)
    rates = best_rates(jobs)
    print_table(
        f"Beside gymnax, {ENVS:,} envs on {'one core' if is_pinned else 'all cores'}",
        ("Env", "Steps/s", f"{TARGET} beside it"),
        [(name, rounded(rate), f"{rates[TARGET] / rate:.2f}x") for name, rate in rates.items()],
    )


def main() -> None:
    beside_cartpole()
    cost_of_hiding()
    beside_gymnax()


if __name__ == "__main__":
    main()
