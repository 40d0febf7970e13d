import gc
import json
import os
import re

import pytest

# Tests run side by side, so threads would only spin. NumPy reads these on import.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# A worker holds millions of the libraries' objects, and each full collection walks them all.
gc.set_threshold(100_000)

from baselines.cli import main  # noqa: E402

# What an install with no extras lacks.
EXTRAS = (
    *("torch", "stable_baselines3", "sb3_contrib", "tensorboard", "threadpoolctl", "distributed"),
    *("minari", "inspect_ai", "quantecon", "grimp", "hatchling", "sphinx", "psutil", "yaml"),
)
LACKS_AN_EXTRA = re.compile(rf"No module named '?({'|'.join(EXTRAS)})\b|conf-gym\[\w+\]")


def pytest_addoption(parser):
    parser.addoption("--core-only", action="store_true", help="Skip what needs an extra.")


def skip_if_an_extra_is_lacking(node, report):
    """Under `--core-only`, which `check.sh --oldest` gives. It goes by the error alone."""
    if report.failed and node.config.getoption("--core-only"):
        errors = [line for line in report.longreprtext.splitlines() if line.startswith("E ")]
        if LACKS_AN_EXTRA.search("\n".join(errors)):
            report.outcome, report.longrepr = "skipped", (str(node.path), 0, "It needs an extra.")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return skip_if_an_extra_is_lacking(collector, (yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return skip_if_an_extra_is_lacking(item, (yield))


class Cli:
    """The command line, in this process. A traceback fails the test by itself."""

    def __init__(self, capsys):
        self._capsys = capsys

    def attempt(self, *arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *self._capsys.readouterr()

    def text(self, *arguments):
        code, output, errors = self.attempt(*arguments)
        assert code == 0, errors
        return output

    def json(self, *arguments):
        return json.loads(self.text(*arguments, "--json"))

    def refusal(self, *arguments):
        code, output, errors = self.attempt(*arguments)
        assert (code, output) == (2, "")
        return errors


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Cli(capsys)


@pytest.fixture
def few_runs(monkeypatch):
    """Simulated scores take 16 runs, for tests that do not ask how precise they are."""
    from conf_gym.api import evaluation

    check = evaluation.check_size
    monkeypatch.setattr(evaluation, "check_size", lambda runs, *rest: check(runs or 16, *rest))
