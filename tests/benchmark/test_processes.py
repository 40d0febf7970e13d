"""Starting and ending a run's process. Other systems' parts are checked against stand-ins only."""

import os
import signal
import subprocess
import sys
from unittest.mock import Mock

import pytest

from baselines.benchmark.running import processes


def test_a_death_is_described_alike_on_every_system(monkeypatch):
    found = map(processes.cause_of_death, (3, 0xC0000005, -signal.SIGKILL, -999))
    assert list(found) == ["exit status 3", "exit status 0xC0000005", "Killed", "signal 999"]
    monkeypatch.setattr(signal, "strsignal", lambda number: "Killed: 9")  # as on macOS
    assert processes.cause_of_death(-9) == "Killed"


@pytest.mark.parametrize("has_standard_error", [True, False])
def test_what_a_program_prints_goes_to_standard_error_if_any(
    capfd, monkeypatch, has_standard_error
):
    if not has_standard_error:
        monkeypatch.setattr(sys, "__stderr__", None)
    with processes.started([sys.executable, "-S", "-c", "print(7)"], dict(os.environ)) as process:
        assert process.wait(60) == 0
    assert capfd.readouterr() == ("", "7\n" * has_standard_error)


@pytest.mark.parametrize("status", [None, 0])
def test_on_windows_ctrl_c_is_kept_away_and_a_running_tree_is_ended(monkeypatch, status):
    child = Mock(pid=42, **{"poll.return_value": status})
    library = Mock(CREATE_NEW_PROCESS_GROUP=0x200, DEVNULL=subprocess.DEVNULL)
    library.Popen.return_value = child
    monkeypatch.setattr(processes, "subprocess", library)
    monkeypatch.setattr(processes, "sys", Mock(platform="win32", __stderr__=None))
    with processes.started(["program"], {}):
        settings = library.Popen.call_args.kwargs
        assert settings["creationflags"] == 0x200 and "process_group" not in settings
    commands = [call.args[0] for call in library.run.call_args_list]
    assert commands == ([["taskkill", "/F", "/T", "/PID", "42"]] if status is None else [])
    child.wait.assert_called_once()
