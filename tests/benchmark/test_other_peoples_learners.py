"""The runner, in real processes, on this machine and on a Dask cluster."""

import io
import json
import os
import shutil
import signal
import subprocess
import sys
import zipfile
from contextlib import contextmanager, suppress

import psutil
import pytest
from support import COMMAND, FIXTURES, contents, read_json, run, wait_for
from sweeps import REVENUES, SWEEP, calls, revenues

from baselines.benchmark.running import code_archive, workers
from baselines.benchmark.suites import Scenario, Task

# It prints in every way, is no plain function, needs the files beside it, and starts processes.
AWKWARD = {
    "awkward.py": """
import atexit, functools, importlib, os, pathlib
print("on import")
os.write(1, b"beneath Python")
atexit.register(print, "on exit")

def _learn(env_id, seed, budget, helper):
    from parts.inner import learn
    assert pathlib.Path(__file__).with_name("price.txt").read_text() == "0.6"
    assert importlib.import_module(helper).READY
    return learn(env_id, seed, budget)

learn = functools.partial(_learn, helper="beside")
""",
    "beside.py": "READY = True",
    "parts/inner.py": "from learners import in_processes as learn",
    "price.txt": "0.6",
    "mine.toml": "quality = 0.5",
}
AWKWARD_SWEEP = "benchmark --agent awkward:learn --config mine.toml --seeds 1 --out awkward".split()


@pytest.fixture
def awkward(home):
    (home / "parts").mkdir()
    for name, text in AWKWARD.items():
        (home / name).write_text(text)


def assert_scored_but_not_counted(results):
    assert revenues(results) == pytest.approx(REVENUES[:1])
    [record] = results["scenarios"][0]["runs"]
    assert (record["steps_used"], record["regret"]) == (None, None)


@contextmanager
def started(*command, **settings):
    with subprocess.Popen(command, **settings) as process:
        try:
            yield process
        finally:
            process.kill()


def hanging(home):
    """The hanging run's process, and its child."""
    wait_for(lambda: list(home.glob("hanging-*")))
    [note] = home.glob("hanging-*")
    note.unlink()
    return [psutil.Process(int(number)) for number in note.name.split("-")[1:]]


def have_ended(*processes):
    try:
        return all(not each.is_running() or each.status() == "zombie" for each in processes)
    except psutil.NoSuchProcess:
        return have_ended(*processes)


def test_an_awkward_learner_runs_subproc_vec_env_and_leaves_the_json_whole(awkward, home):
    (home / "parts/inner.py").write_text("from learners import in_subproc_vec_env as learn")
    assert_scored_but_not_counted(json.loads(run(*COMMAND, *AWKWARD_SWEEP, "--json")))


@pytest.mark.slow
def test_a_run_has_thread_limits_any_console_and_children_that_know_its_market(
    home, cli, monkeypatch
):
    limits = "OMP_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "MKL_NUM_THREADS"
    for name in limits:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("MKL_NUM_THREADS", "7")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    monkeypatch.setattr("joblib.cpu_count", lambda: 6)
    (home / "mine.toml").write_text("quality = 0.5")
    command = "benchmark --agent learners:by_every_start_method --config mine.toml --seeds 1"
    assert_scored_but_not_counted(cli.json(*command.split(), "--jobs", 2))
    seen = json.loads((home / "limits").read_text())
    assert [seen[name] for name in limits] == ["3", "3", "3", "7"]


UNRULY = """
import json, os, pathlib, random, signal, sys, threading, time
import gymnasium as gym, numpy as np
import conf_gym

gym.make_vec("conf_gym/ReviewPricing-v0", 3).reset()
SEEDS = []

def learn(env_id, seed, budget):
    SEEDS.append(seed)
    conf_gym.left_behind = [*getattr(conf_gym, "left_behind", []), seed]
    state = [SEEDS, conf_gym.left_behind, threading.active_count(), sys.stdin.read()]
    noted = {"state": state, "server": os.getppid(), "drawn": [random.random(), np.random.rand()]}
    pathlib.Path(f"{seed}.json").write_text(json.dumps(noted))
    threading.Thread(target=time.sleep, args=[200], daemon=True).start()
    if seed == 1:
        os.kill(os.getpid(), signal.SIGKILL)
    if seed == 2:
        os._exit(3)
    if seed == 4:
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(200)
    env = gym.make(env_id)
    env.reset(seed=0)
    for _ in range(budget):
        env.step([0.0])
    return lambda seen: 0 * seen
"""


@pytest.mark.skipif(not workers.CAN_FORK, reason="seed 4 would kill the tests' own process")
def test_runs_share_nothing_and_a_crash_fails_that_run_alone(home, cli):
    (home / "unruly.py").write_text(UNRULY)
    more = "--agent unruly:learn --seeds 6 --jobs 1 --json".split()
    code, output, _ = cli.attempt(*SWEEP, *more)
    results = json.loads(output)
    assert code == 1
    assert {each["seed"]: each["error"] for each in results["failures"]} == {
        1: "The run's process died (Killed).",
        2: "The run's process died (exit status 3).",
        4: "The run's process died (Killed).",
    }
    noted = [read_json(home / f"{seed}.json") for seed in range(6)]
    assert [each["state"] for each in noted] == [[[seed], [seed], 1, ""] for seed in range(6)]
    assert len({number for each in noted for number in each["drawn"]}) == 12
    assert len({each["server"] for each in noted[:5]}) == 1
    # The module's three resets count in every run, and the same customers pay the same.
    finished = [run for run in results["scenarios"][0]["runs"] if not run["error"]]
    [(steps, episodes, _)] = {(it["steps_used"], it["episodes"], it["regret"]) for it in finished}
    assert (steps, episodes) == (99, 4)


@pytest.mark.parametrize("ending", ["raise SystemExit(0)", "import os; os._exit(0)"])
def test_a_module_that_ends_its_process_is_refused(home, cli, ending):
    (home / "script.py").write_text(ending)
    assert "cannot import" in cli.refusal("benchmark", "--agent", "script:learn")
    assert not (home / "runs").exists()


@pytest.mark.slow
def test_a_stopped_sweep_leaves_no_process_and_resumes(quick, cli):
    cli.text(*SWEEP, "--seeds", 1)
    for number, status in ((signal.SIGTERM, 143), (signal.SIGKILL, -9)):
        (quick / "hang").touch()
        with started(*COMMAND, *SWEEP, "--jobs", "1") as sweep:
            learner, child = hanging(quick)
            sweep.send_signal(number)
            assert sweep.wait(60) == status
        wait_for(lambda: have_ended(learner, child), 60)  # noqa: B023
    assert revenues(cli.json(*SWEEP)) == pytest.approx(REVENUES)
    assert [call.split()[1] for call in calls(quick)] == ["0", "1", "1", "1", "2"]


def listening_hosts():
    """Those of this process and its descendants."""
    hosts = set()
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            hosts |= {it.laddr.ip for it in process.net_connections() if it.status == "LISTEN"}
    return hosts


def names_in(archive):
    return zipfile.ZipFile(io.BytesIO(archive)).namelist()


def test_only_what_a_learner_names_is_sent_to_a_cluster(awkward, home):
    (home / "parts/env").mkdir()
    # The source has the words "helper" and "os", but means neither file.
    for name in ("helper.py", "notes.txt", "os.py", "parts/env/pyvenv.cfg", "parts/env/big.py"):
        (home / name).touch()
    task = Task("classic", "awkward:learn", Scenario("conf_gym/ReviewPricing-v0", {}, 1), 0)
    packed = names_in(workers.Worker().answer(workers.Request("pack", task)).files[workers.CODE])
    assert set(packed) == {*AWKWARD, "learners.py"} - {"mine.toml"}


def test_linked_folders_are_sent_under_each_name_and_cycles_are_not(tmp_path, monkeypatch):
    for name in ("home/linking/__init__.py", "home/unrelated.py", "a/one.py", "b/two.py"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    links = {
        "home/linking/first": "a",
        "home/linking/second": "a",
        "home/linking/up": "home",
        "home/linking/broken": "absent",
        "home/linking/itself": "home/linking/itself",
        "a/to_b": "b",
        "b/to_a": "a",
    }
    for link, target in links.items():
        (tmp_path / link).symlink_to(tmp_path / target)
    monkeypatch.syspath_prepend(tmp_path / "home")
    assert sorted(names_in(code_archive.pack("linking"))) == [
        "linking/__init__.py",
        "linking/first/one.py",
        "linking/first/to_b/two.py",
        "linking/second/one.py",
        "linking/second/to_b/two.py",
    ]


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    """The worker is a daemon with two threads, and none of the user's files."""
    import dask
    from distributed import LocalCluster

    elsewhere, notes = tmp_path_factory.mktemp("workers"), tmp_path_factory.mktemp("link") / "notes"
    variables = os.environ | {"LEARNER_NOTES": str(notes)}
    # A task is given up at the first worker that dies under it, in place of the fourth.
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        scheduler = LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            protocol="tcp://",
            processes=False,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        )
    worker = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
    worker += "--nthreads 2 --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0".split()
    with scheduler, subprocess.Popen(worker, cwd=elsewhere, env=variables) as nanny:
        try:
            wait_for(lambda: scheduler.scheduler.workers)
            assert listening_hosts() == {"127.0.0.1"}
            yield scheduler.scheduler_address, notes
        finally:
            nanny.terminate()
    assert not contents(elsewhere)


@pytest.fixture
def cluster(shared_cluster, home):
    """Its address. Its learners leave their notes in this test's folder."""
    address, notes = shared_cluster
    notes.unlink(missing_ok=True)
    notes.symlink_to(home)
    return address


@pytest.mark.slow
def test_a_cluster_runs_an_awkward_learner_too(awkward, cluster, cli):
    assert_scored_but_not_counted(cli.json(*AWKWARD_SWEEP, "--scheduler", cluster))


@pytest.mark.slow
def test_a_stopped_sweep_leaves_no_run_on_the_cluster(quick, cluster, cli):
    cli.text(*SWEEP, "--seeds", 1)
    (quick / "hang").touch()
    with started(*COMMAND, *SWEEP, "--seeds", "2", "--scheduler", cluster) as sweep:
        learner, child = hanging(quick)
        sweep.terminate()
        wait_for(lambda: have_ended(learner, child), 60)


@pytest.mark.slow
def test_a_run_that_kills_its_worker_does_not_fail_its_neighbour(home, cluster, cli):
    shutil.copytree(FIXTURES / "sweep-format-1", home / "runs/benchmark")  # for its references
    shutil.rmtree(home / "runs/benchmark/runs")
    settings = home / "runs/benchmark/settings.json"
    settings.write_text(settings.read_text().replace("by_seed", "worker_killer"))
    more = "--agent learners:worker_killer --seeds 2 --json --scheduler".split()
    code, output, _ = cli.attempt(*SWEEP, *more, cluster)
    innocent, guilty = json.loads(output)["scenarios"][0]["runs"]
    assert code == 1 and "KilledWorker" in guilty["error"]
    assert innocent["score"]["revenue"] == pytest.approx(REVENUES[0])
