"""`benchmark` and `compare` on consoles that lack most letters."""

import io
import json
import sys

import pytest
from sweeps import SWEEP, made_up_sweep, use_learner

from baselines.cli import main


@pytest.fixture(params=["ascii", "cp1252"])
def on_console(request, monkeypatch):
    """Runs a command, and returns its status and what it wrote to each strictly encoded stream."""

    def run(*arguments):
        streams = [io.TextIOWrapper(io.BytesIO(), request.param, write_through=True) for _ in "12"]
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stopped:
            patch.setattr(sys, "stdout", streams[0])
            patch.setattr(sys, "stderr", streams[1])
            main(arguments)
        return stopped.value.code, *(it.buffer.getvalue().decode(request.param) for it in streams)

    return run


@pytest.mark.parametrize("command", ["benchmark", "compare"])
def test_the_help_is_shown(on_console, command):
    code, output, _ = on_console(command, "--help")
    assert code == 0 and "--json" in output


def test_a_sweep_reports_its_scores_failures_and_folder(quick, on_console, monkeypatch):
    def learn(env_id, seed, budget):
        if seed == 1:
            raise RuntimeError("学")
        return lambda seen: 0 * seen

    use_learner(monkeypatch, learn)
    code, output, errors = on_console(*SWEEP, "--out", "習")
    assert code == 1 and r"RuntimeError: \u5b66" in output and r"RuntimeError: \u5b66" in errors
    assert "0.562500" in output and r"Report: \u7fd2" in output
    _, output, _ = on_console(*SWEEP, "--out", "習", "--json")
    assert json.loads(output)["failures"][0]["error"] == "RuntimeError: 学"


def test_a_comparison_names_its_learners_and_refusals(package, home, on_console):
    made_up_sweep(home / "習", "学:learn", lambda place, seed: 0.5)
    code, output, _ = on_console("compare", "習")
    assert code == 0 and r"\u5b66:learn ranks 1 of 1" in output
    [row] = json.loads(on_console("compare", "習", "--json")[1])["ranking"]
    assert (row["agent"], row["source"]) == ("学:learn", "習")
    code, _, errors = on_console("compare", "者")
    assert code == 2 and r"\u8005" in errors
