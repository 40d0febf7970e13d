"""No two commands share a folder, and `--overwrite` touches only what a run wrote."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import FIXTURES, contents, read_json

from baselines.common import storage
from baselines.learners.interface import TrainingRequest
from baselines.runs import folders, training
from conf_gym.checks import InputError
from conf_gym.kinds import parse_market

TRAIN = "train --agent tabular --steps 100 --out".split()
SWEEP = "benchmark --agent tabular --env ReviewPricing --seeds 1 --steps 100 --out".split()
LOG = "tensorboard/events.out.tfevents.1.host"
HOLDER = """
import os, pathlib, sys
from baselines.common import outputs
with outputs.locked(pathlib.Path(sys.argv[1])):
    if not os.fork():
        print("held", flush=True)
    sys.stdin.read()
    os._exit(0)
"""


def write(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)


def replace_run(folder, *names):
    with folders.claim(folder, overwrite=True) as workplace:
        write(workplace, "results.json", *names)


@pytest.fixture
def old_run(tmp_path):
    """PPO's, with a record that lists no files."""
    folder = shutil.copytree(FIXTURES / "run-format-1", tmp_path / "run")
    write(folder, LOG, "sb3_model.zip")
    return folder


def change_record(folder, **changes):
    storage.write_json(folder / "results.json", read_json(folder / "results.json") | changes)


def test_a_lock_keeps_others_out_until_its_holder_dies_though_a_fork_lives_on(cli, tmp_path):
    command = [sys.executable, "-c", HOLDER, "busy"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"held\n"
        for rival in ([*TRAIN, "busy", "--overwrite"], [*SWEEP, "busy"]):
            assert "in use" in cli.refusal(*rival)
        holder.kill()
        assert holder.wait() == -signal.SIGKILL
        with folders.claim(tmp_path / "busy", overwrite=False):
            pass
    assert not any((tmp_path / "busy").iterdir())


def test_runs_that_start_together_get_different_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [folders.unused_folder("a") for _ in "12"] == [Path("runs/a"), Path("runs/a-2")]


@pytest.mark.parametrize("name", [LOG, "notes.txt", "results.json", "figure.png"])
def test_a_folder_that_holds_no_run_is_not_overwritten(cli, tmp_path, name):
    write(tmp_path / "mine", name)
    assert "holds no run" in cli.refusal(*TRAIN, "mine", "--overwrite")
    assert contents(tmp_path / "mine") == {tmp_path / "mine" / name: name.encode()}


def test_a_sweep_is_not_overwritten(cli, tmp_path):
    before = contents(shutil.copytree(FIXTURES / "sweep-format-1", tmp_path / "sweep"))
    assert "holds no run" in cli.refusal(*TRAIN, "sweep", "--overwrite")
    assert contents(tmp_path / "sweep") == before


def test_the_old_runs_files_go_and_the_users_stay(old_run):
    mine = "notes.txt", "tensorboard/notes.txt", "tensorboard/other/events.out.tfevents.2.host"
    write(old_run, *mine)
    replace_run(old_run)
    assert folders.files_in(old_run) == {"results.json", *mine}


def test_a_record_lists_what_its_learner_wrote(tmp_path):
    request = TrainingRequest("conf_gym/ReviewPricing-v0", parse_market({}), 0, 64)
    training.train("ppo", request, tmp_path)
    write(tmp_path, LOG)
    replace_run(tmp_path)
    assert folders.files_in(tmp_path) == {"results.json", LOG}


def test_a_record_cannot_have_a_file_elsewhere_deleted(old_run, tmp_path):
    write(tmp_path, "mine")
    change_record(old_run, files=["../mine", str(tmp_path / "mine"), "sb3_model.zip"])
    replace_run(old_run)
    assert (tmp_path / "mine").exists()


@pytest.mark.parametrize(
    ("change", "name"), [({"files": []}, "sb3_model.zip"), ({"agent_saved": False}, "agent.json")]
)
def test_a_users_file_with_a_runs_name_is_found_before_training(old_run, change, name):
    change_record(old_run, **change)
    before = contents(old_run)
    with pytest.raises(InputError, match=f"{name}' is in the way"), folders.claim(old_run, True):
        pytest.fail("training began")
    assert contents(old_run) == before


def test_a_clash_that_shows_only_after_training_loses_neither_side(old_run):
    (old_run / "table.csv").write_text("mine")
    before = contents(old_run)
    with pytest.raises(InputError, match="The new run is in"):
        replace_run(old_run, "table.csv")
    assert before.items() < contents(old_run).items()
    assert [path.read_text() for path in old_run.glob("*/table.csv")] == ["table.csv"]


def test_a_run_that_died_before_its_record_can_be_replaced(tmp_path):
    with pytest.raises(KeyboardInterrupt), folders.claim(tmp_path, overwrite=False):
        write(tmp_path, LOG, "notes.txt")
        raise KeyboardInterrupt
    replace_run(tmp_path)
    assert folders.files_in(tmp_path) == {"results.json", "notes.txt"}
