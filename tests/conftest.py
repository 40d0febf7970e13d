import json

import pytest

from baselines.cli import main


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


# Whole runs from start to exit, which would take the usual check past ten minutes on two cores.
SLOW = (
    "paper/test_paper.py",
    "benchmark/test_manual.py",
    "test_an_example_learns[sb3_",
    "test_the_example_learner_enters_the_benchmark",
    "test_a_market_that_hides_something_gets_an_agent_with_memory",
    "test_other_kinds_of_market_train_and_reload[--env SelfSelection",
    "test_an_interrupt_saves_the_run_as_incomplete[15]",
    "test_ppo_learns_to_use_the_window",
    "test_the_same_seed_gives_the_same_run_in_a_new_folder",
    "test_a_snippet_of_commands_runs[training-0]",
    "test_a_snippet_of_commands_runs[benchmark-1]",
    "test_a_python_snippet_runs[other-libraries-0]",
    "test_a_shipped_agent_is_a_serious_baseline[RisingQuality]",
    "test_a_stopped_sweep_leaves_no_run_on_the_cluster",
    "test_commands_work_without_torch[list]",
    "test_a_python_snippet_runs[README-0]",
    "test_compiled_code_is_cached_elsewhere",
    "test_a_stopped_sweep_leaves_no_process_and_resumes",
    "test_a_run_that_kills_its_worker_does_not_fail_its_neighbour",
    "test_a_cluster_runs_an_awkward_learner_too",
    "test_a_shipped_agent_is_a_serious_baseline[ColdStart]",
    "test_ppo_in_a_sweep_is_the_ppo_of_train",
    "test_other_kinds_of_market_train_and_reload[--env ChooseWindow",
    "test_results_do_not_depend_on_the_number_of_threads",
    "test_an_interrupt_saves_the_run_as_incomplete[2]",
)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the slowest tests")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if not config.getoption("--slow") and any(name in item.nodeid for name in SLOW):
            item.add_marker(pytest.mark.skip(reason="slow: run sh check.sh --slow"))
