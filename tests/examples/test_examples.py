"""Each example runs against the real library, where that is installed."""

import json
import re
import sys
from importlib.util import find_spec

import pytest
from support import COMMAND, ROOT, run, script

EXAMPLES = ROOT / "examples"
D3RLPY = ROOT / "build/d3rlpy/bin/python"
ONE_SELLER = sorted(path.stem for path in EXAMPLES.glob("*.py") if "game" not in path.stem)
LIBRARIES = {
    "zoo": "rl_zoo3",
    "torchrl_ppo": "torchrl",
    "tianshou_dqn": "tianshou",
    "minari_dataset": "jax",  # which Minari's DataCollector needs
    "skrl_ppo": "skrl",
    "sbx_ppo": "sbx",
}


@pytest.mark.parametrize("name", ONE_SELLER)
@pytest.mark.slow
def test_an_example_learns(name, tmp_path):
    if name in LIBRARIES and not find_spec(LIBRARIES[name]):
        pytest.skip(f"{LIBRARIES[name]} is not installed")
    if name == "d3rlpy_cql":
        if not D3RLPY.exists():
            pytest.skip("d3rlpy is not installed")
        output = run(sys.executable, EXAMPLES / f"{name}.py", D3RLPY, cwd=tmp_path)
    else:
        output = script(EXAMPLES / f"{name}.py", tmp_path)
    # On WeakPrior, myopic prices earn 79% of the optimum. The logger of d3rlpy's task earns 48%.
    assert float(re.search(r"([\d.]+)% of the optimum\n$", output)[1]) > 85


@pytest.mark.skipif(not find_spec("supersuit"), reason="supersuit is not installed")
@pytest.mark.slow
def test_self_play_through_supersuit_is_less_exploitable_than_myopic_or_cartel_prices(tmp_path):
    output = script(EXAMPLES / "game_supersuit.py", tmp_path)
    # Theirs are 55.5% and 27.9%.
    assert float(re.search(r"Exploitability: ([\d.]+)%\n$", output)[1]) < 27.8


@pytest.mark.slow
def test_a_trained_best_response_comes_near_the_exact_one_from_below(tmp_path):
    output = script(EXAMPLES / "game_best_response.py", tmp_path)
    assert "earns 0.2099" in output
    assert 85 < float(re.search(r"([\d.]+)% of that.\n$", output)[1]) <= 100


@pytest.mark.slow
def test_the_example_learner_enters_the_benchmark(tmp_path):
    arguments = "--config boutique.toml --agent own_learner:learn --seeds 2 --json".split()
    results = json.loads(run(*COMMAND, "benchmark", *arguments, "--out", tmp_path, cwd=EXAMPLES))
    assert results["aggregate"]["fraction_of_optimum"]["iqm"] > 0.99
