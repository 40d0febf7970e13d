import gc
import json
import os

import pytest

# Tests run side by side, so threads would only spin. NumPy reads these on import.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# A worker holds millions of the libraries' objects, and each full collection walks them all.
gc.set_threshold(100_000)

from baselines.cli import main  # noqa: E402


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
