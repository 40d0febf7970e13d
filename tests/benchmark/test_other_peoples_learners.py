"""The runner, in real processes, on this machine and on a Dask cluster."""

import io
import json
import signal
import subprocess
import sys
import zipfile
from contextlib import contextmanager

import psutil
import pytest
from support import COMMAND, contents, run, wait_for
from sweeps import REVENUES, SWEEP, calls, revenues

from baselines.benchmark.running import processes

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


def test_a_crash_fails_that_run_alone(home, cli):
    (home / "crash").touch()
    code, output, _ = cli.attempt(*SWEEP, "--seeds", 2, "--jobs", 2, "--json")
    [failure] = json.loads(output)["failures"]
    assert code == 1 and failure["seed"] == 1 and "process died (Killed)" in failure["error"]
    assert [call.split()[1] for call in calls(home)] == ["0", "1"]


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


def test_only_what_a_learner_names_is_sent_to_a_cluster(awkward, home):
    (home / "parts/env").mkdir()
    # The source has the words "helper" and "os", but means neither file.
    for name in ("helper.py", "notes.txt", "os.py", "parts/env/pyvenv.cfg", "parts/env/big.py"):
        (home / name).touch()
    packed = zipfile.ZipFile(io.BytesIO(processes.vet("awkward:learn", pack=True))).namelist()
    assert set(packed) == {*AWKWARD, "learners.py"} - {"mine.toml"}


@pytest.fixture
def cluster(home, tmp_path_factory):
    """Its address. The worker is a daemon with two threads, and none of the user's files."""
    import dask
    from distributed import LocalCluster

    elsewhere = tmp_path_factory.mktemp("workers")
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
    with scheduler, subprocess.Popen(worker, cwd=elsewhere) as nanny:
        try:
            yield scheduler.scheduler_address
        finally:
            nanny.terminate()
    assert not contents(elsewhere)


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
    more = "--agent learners:worker_killer --seeds 2 --json --scheduler".split()
    code, output, _ = cli.attempt(*SWEEP, *more, cluster)
    innocent, guilty = json.loads(output)["scenarios"][0]["runs"]
    assert code == 1 and "KilledWorker" in guilty["error"]
    assert innocent["score"]["revenue"] == pytest.approx(REVENUES[0])
