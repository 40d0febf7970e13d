"""A kind of market is one file and one line of the table of kinds."""

import json
import shutil
import sys

import pytest
from support import FIXTURES, ROOT, assert_near, python, read_json, run

LINE = (
    '"coin": Kind(("heads",), "conf_gym.coin:Coin", "conf_gym.coin:CoinEnv", '
    '"conf_gym.coin:CoinVectorEnv", "conf_gym.coin:ScoredCoin"),'
)
LEARNER = """
import gymnasium as gym

def learn(env_id, seed, budget):
    env = gym.make(env_id)
    env.reset(seed=seed)
    heads = sum(env.step(1)[1] > 0 for _ in range(budget))
    return lambda seen: (0 * seen[:, 0] + (2 * heads > budget)).astype(int)
"""
SCORES = """
import gymnasium as gym, conf_gym
conf_gym.register("toy/Coin-v0", conf_gym.read_market("coin.toml"))
for env in gym.make("toy/Coin-v0"), gym.make_vec("toy/Coin-v0", 3):
    score = conf_gym.evaluate(env, lambda toss: toss[..., 0].astype(int), runs=30, rounds=200)
    print(score.revenue, score.stderr, score.optimum, conf_gym.solve(env).revenue)
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A copy of `conf_gym` with the toy kind. Python finds it first, from this folder."""
    folder = tmp_path_factory.mktemp("project")
    unneeded = shutil.ignore_patterns("*.nb?", "*.checksum")
    package = shutil.copytree(ROOT / "conf_gym", folder / "conf_gym", ignore=unneeded)
    shutil.copy(FIXTURES / "toy_kind.py", package / "coin.py")
    table = package / "kinds.py"
    table.write_text(table.read_text().replace("KINDS = {\n", f"KINDS = {{\n{LINE}\n"))
    (folder / "coin.toml").write_text("heads = 0.8\nstake = 2")
    (folder / "counting.py").write_text(LEARNER)
    return folder


def test_a_toy_kind_is_scored_and_solved(project):
    lines = python(SCORES, cwd=project).splitlines()
    assert len(lines) == 2
    for line in lines:
        revenue, stderr, *optima = map(float, line.split())
        # Guessing the last toss again wins when two tosses agree.
        assert_near(revenue, stderr, 2 * (0.8**2 + 0.2**2))
        assert 0 < stderr < 0.02 and optima == [1.6, 1.6]


@pytest.mark.slow
def test_a_toy_kind_has_the_commands_and_a_sweep(project):
    def command(words):
        return json.loads(run(sys.executable, "-m", "baselines", *words.split(), cwd=project))

    assert command("solve --config coin.toml --json")["revenue"] == 1.6
    command("benchmark --config coin.toml --agent counting:learn --steps 99 --seeds 1 --json")
    record = read_json(project / "runs/benchmark/runs/coin-seed0.json")
    assert record["steps_used"] == 99
    assert record["score"]["fraction_of_optimum"] == pytest.approx(1)
    assert "coin" in (project / "runs/benchmark/report.html").read_text()
