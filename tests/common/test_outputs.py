"""The lock and the rule that every command keeps when it writes."""

import errno
import os

import pytest
from support import contents

from baselines.common import extras, outputs, storage
from baselines.runs import folders
from conf_gym.checks import InputError


def save(folder, content, **settings):
    with outputs.saving(folder, ["table.csv"], **settings) as save_file:
        save_file("table.csv", content)


def failing(number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_file_is_replaced_only_while_it_is_as_it_was_saved(tmp_path):
    save(tmp_path, "first")
    save(tmp_path, "second")
    assert (tmp_path / "table.csv").read_text() == "second"
    (tmp_path / "table.csv").write_text("edited")
    with pytest.raises(InputError, match=r"table\.csv"):
        save(tmp_path, "third", is_older_output=lambda path: True)
    assert (tmp_path / "table.csv").read_text() == "edited"


def test_a_users_file_that_comes_during_the_work_stays(tmp_path):
    with outputs.saving(tmp_path, ["table.csv"]) as save_file:
        (tmp_path / "table.csv").write_text("mine")
        with pytest.raises(InputError, match=r"table\.csv"):
            save_file("table.csv", "ours")
    assert contents(tmp_path) == {tmp_path / "table.csv": b"mine"}


@pytest.mark.parametrize("command", ["reproduce switching --out", "train --agent tabular --out"])
def test_a_locked_folder_is_refused(cli, tmp_path, monkeypatch, command):
    monkeypatch.setattr(outputs, "LOCK_WAIT_SECONDS", 0)
    with outputs.locked(tmp_path / "busy"):
        assert "in use" in cli.refusal(*command.split(), "busy")


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_drive_with_no_locks_is_written_to_with_a_warning(tmp_path, monkeypatch, number):
    monkeypatch.setattr("fcntl.flock", failing(number))
    with pytest.warns(UserWarning, match="on-nfs"):
        save(tmp_path / "on-nfs", "ours")
    assert folders.files_in(tmp_path / "on-nfs") == {"table.csv", outputs.CHECKSUMS}


@pytest.mark.parametrize("name", [".DS_Store", "._results.json", "Thumbs.db", "desktop.ini"])
def test_the_systems_own_files_are_in_no_runs_way(tmp_path, name):
    (tmp_path / name).touch()
    with pytest.raises(KeyboardInterrupt), folders.claim(tmp_path, overwrite=False):
        (tmp_path / "notes.txt").touch()
        raise KeyboardInterrupt
    with folders.claim(tmp_path, overwrite=True) as draft:
        (draft / name).touch()
        (draft / "results.json").touch()
    assert {path.name for path in tmp_path.iterdir()} == {name, "notes.txt", "results.json"}


def test_a_full_disk_keeps_the_old_file_and_names_it(tmp_path, monkeypatch):
    storage.write(tmp_path / "file", "old")
    monkeypatch.setattr("os.fsync", failing(errno.ENOSPC))
    with pytest.raises(OSError) as raised:
        storage.write(tmp_path / "file", "new")
    assert (raised.value.errno, raised.value.filename) == (errno.ENOSPC, str(tmp_path / "file"))
    with pytest.raises(InputError, match="No space"), outputs.locked(tmp_path):
        pytest.fail("work began")
    assert contents(tmp_path) == {tmp_path / "file": b"old"}


def test_a_users_module_that_ours_hides_is_pointed_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert extras.note_on_hidden("baselines") == ""
    (tmp_path / "baselines.py").touch()
    assert str(tmp_path / "baselines.py") in extras.note_on_hidden("baselines.mine")
