"""A folder's runs are never shown in silence as those of a learner that has changed."""

import functools
import sys
import threading

import gymnasium as gym
import numpy as np
import pytest
from support import contents, read_json, script
from sweeps import REVENUES, SWEEP, calls

import baselines
from baselines.benchmark.protocols.base import protocol_of
from baselines.benchmark.running import user_learner
from baselines.benchmark.suites import Scenario, Task
from baselines.common import storage

NOTEBOOK = """
import baselines, gymnasium as gym, numpy as np
PRICE = 0.6
class Seller:
    def __init__(self, env_id, price):
        self.action = gym.make(env_id).unwrapped.price_to_action(price)
    def __call__(self, seen):
        return np.tile(self.action, (len(seen), 1))
def learn(env_id, seed, budget, rise):
    return Seller(env_id, PRICE + rise * seed)
def sweep():
    settings = {"rise": np.float64(0.1)}
    return baselines.run_sweep(learn, out="mine", settings=settings, env=["ReviewPricing"], seeds=2)
print(*sweep().revenue, *sweep().revenue)
PRICE = 0.7
try:
    sweep()
except ValueError as error:
    print(error)
"""


@pytest.mark.slow
def test_a_notebooks_function_is_swept_resumed_and_refused_once_changed(tmp_path):
    revenues, refusal = script(NOTEBOOK, tmp_path).splitlines()
    assert [*map(float, revenues.split())] == pytest.approx(2 * REVENUES[:2])
    assert "another __main__:learn, whose code or values differ" in refusal


CELL = """
import re, types, numba, numpy as np, pandas as pd
from math import sqrt
labelled, pattern = pd.Series([0.0], index=["good"]), re.compile("word")
frozen, names = types.MappingProxyType({"key": "value"}), {"w", "x", "y", "z"}
@numba.njit
def compiled(): return "fast"
first, second = [0], [0.0]
shared = [first, second, first]
options, sizes, weights, shape = types.SimpleNamespace(rate=1), [[2, 3], [4]], np.ones(5), 0
class Base:
    @staticmethod
    def scale(): return 6
class Model(Base):
    @property
    def size(self): return {"a": 7}
def others(): return sqrt, labelled, pattern, frozen, names, compiled, shared
def at(step):
    return lambda _: [Model().scale() * options.rate * step for _ in (sizes, weights.shape, others)]
learn = at(8)
"""


def test_a_fingerprint_follows_code_and_values():
    def changes(old, new):
        cells = [{"__name__": "__main__"} for _ in range(2)]
        exec(CELL, cells[0])
        exec(CELL.replace(old, new), cells[1])
        return user_learner.differ(*(user_learner.pack(it["learn"]).fingerprint for it in cells))

    edits = [(digit, "9") for digit in "1235678"] + [(", 3], [", "], [3, "), ("* step", "+ step")]
    edits += [(word, "other") for word in ("good", "word", "value", "fast")]
    edits += [("from math", "from cmath"), ("second, first]", "second, second]")]
    assert [edit for edit in edits if not changes(*edit)] == []
    assert not changes("), 0", "), 9") and not changes("class Base", "\nclass Base")
    lock = threading.Lock()
    with pytest.raises(ValueError, match="cannot be sent"):
        user_learner.pack(lambda *_: lock)


def test_a_fingerprint_is_the_same_in_another_process(tmp_path):
    here = {"__name__": "__main__"}
    exec(CELL, here)
    program = f"{CELL}from {user_learner.__name__} import pack; print(pack(learn).fingerprint)"
    assert script(program, tmp_path).strip() == user_learner.pack(here["learn"]).fingerprint


def sweep(price, **options):
    """ReviewPricing's revenues at a fixed price, from a function that cannot be imported."""

    def learn(env_id, seed, budget):
        action = gym.make(env_id).unwrapped.price_to_action(price)
        return lambda seen: np.tile(action, (len(seen), 1))

    return list(baselines.run_sweep(learn, out="mine", env="ReviewPricing", **options).revenue)


def test_a_changed_learner_is_refused_kept_or_run_again(quick, capsys):
    sweep(0.6, seeds=2)
    (quick / "mine/runs/notes.txt").write_text("mine")
    before = contents(quick / "mine")
    with pytest.raises(ValueError, match=r"overwrite=True.*same_learner=True"):
        sweep(0.7, seeds=2)
    with pytest.raises(ValueError, match="only one"):
        sweep(0.7, overwrite=True, same_learner=True)
    assert contents(quick / "mine") == before

    assert sweep(0.7, seeds=2, same_learner=True) == pytest.approx([REVENUES[0]] * 2)
    assert "stale" not in capsys.readouterr().err
    assert sweep(0.7, seeds=2) == pytest.approx([REVENUES[0]] * 2)  # it need be said only once
    assert "stale" in capsys.readouterr().err
    sweep(0.7, seeds=1, first_seed=5)  # the result has the earlier seeds too
    assert "stale" in capsys.readouterr().err
    assert sweep(0.8, seeds=1, overwrite=True) == pytest.approx([REVENUES[2]])  # seed 1 is gone
    assert (quick / "mine/runs/notes.txt").exists()


def learn_unless(is_broken, env_id, seed, budget):
    assert not is_broken
    return lambda seen: 0 * seen


def test_a_learner_whose_runs_all_failed_may_be_mended(quick):
    options = {"out": "mine", "env": "WeakPrior", "seeds": 1}
    with pytest.warns(UserWarning, match="failed"):
        baselines.run_sweep(functools.partial(learn_unless, True), **options)
    runs = baselines.run_sweep(functools.partial(learn_unless, False), **options)
    assert runs.score.notna().all()


def test_an_earlier_releases_fingerprint_is_not_held_against_a_learner(quick):
    sweep(0.6, seeds=1)
    path, old = quick / "mine/settings.json", f"{sys.implementation.cache_tag} 0123456789abcdef"
    storage.write_json(path, read_json(path) | {"code": old})
    assert sweep(0.6, seeds=1) == pytest.approx(REVENUES[:1])


def test_a_modules_runs_come_with_a_notice_and_can_be_made_again(quick, cli):
    assert "stale" not in cli.attempt(*SWEEP)[2]
    assert "--overwrite" in cli.attempt(*SWEEP)[2] and len(calls(quick)) == 3
    assert "stale" not in cli.attempt(*SWEEP, "--overwrite")[2] and len(calls(quick)) == 6
    assert "--agent" in cli.refusal(*SWEEP, "--agent", "learners:priced", "--overwrite")


def test_a_helper_that_other_processes_cannot_load_is_named(monkeypatch):
    cell = {"__name__": "__main__"}
    exec("import functools\n@functools.cache\ndef grid(): pass\nlearn = lambda *_: grid()", cell)
    with monkeypatch.context() as notebook:
        notebook.setattr(sys.modules["__main__"], "grid", cell["grid"], raising=False)
        packed = user_learner.pack(cell["learn"])
    task = Task("classic", packed.agent, Scenario("a/B-v0", {}, 1), 0, pickled=packed.pickled)
    with pytest.raises(ValueError, match=r"'grid'.*move it to a module"):
        protocol_of("classic").load(task)
