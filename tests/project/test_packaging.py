"""What is imported when, and what an install holds."""

import ast
import subprocess
import sys
import zipfile

import pytest
from support import NAMES, ROOT, python, run

WITHOUT_TORCH = """
import sys
class Absent:
    def find_spec(self, name, path=None, target=None):
        if name in ("torch", "stable_baselines3", "tensorboard", "distributed"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
from baselines.cli import main
main(sys.argv[1:])
"""
STEP = "import gymnasium as g; e = g.make('conf_gym:conf_gym/WeakPrior-v0'); e.reset(); e.step([0])"

# What each part of the core may import from the others.
LAYERS = {
    "market": set(),
    "dynamics": {"market"},
    "envs": {"market", "dynamics"},
    "exact": {"market"},
    "scoring": {"market", "dynamics", "exact"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_imports_run_one_way():
    for path in (ROOT / "conf_gym").rglob("*.py"):
        for package, *inner in imports(path):
            assert package not in ("baselines", "torch", "stable_baselines3"), path
            layer = path.parent.name
            if package == "conf_gym" and layer in LAYERS and inner[0] in LAYERS:
                assert inner[0] in {layer, *LAYERS[layer]}, path


def test_help_loads_neither_torch_nor_numba():
    command = [sys.executable, "-X", "importtime", "-m", "baselines", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "reproduce" in done.stdout and "typer" in loaded
    assert not loaded & {"torch", "numba"}


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("list", "0.358146"),
        ("solve", "0.250000"),
        ("reproduce 6.3 --quick", "holds"),
        (f"evaluate {ROOT / 'tests/fixtures/run-format-1'}", "Exact"),
    ],
    ids=["list", "solve", "reproduce", "evaluate"],
)
@pytest.mark.slow
def test_commands_work_without_torch(tmp_path, command, shown):
    assert shown in run(sys.executable, "-c", WITHOUT_TORCH, *command.split(" ", 2), cwd=tmp_path)


def test_training_without_torch_says_what_to_install(tmp_path):
    command = [sys.executable, "-c", WITHOUT_TORCH, "train"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2
    assert "conf-gym[train]" in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_users_own_baselines_folder_does_no_harm(tmp_path):
    (tmp_path / "baselines").mkdir()
    (tmp_path / "baselines/__init__.py").write_text("raise RuntimeError('not ours')")
    code = "import conf_gym; print(conf_gym.evaluate({}, lambda seen: 0 * seen).revenue)"
    assert float(python(f"{STEP}; {code}", cwd=tmp_path)) == pytest.approx(4 / 9)


def test_the_wheel_holds_the_files_that_are_not_code(tmp_path):
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert {"conf_gym/py.typed", "baselines/py.typed"} <= set(names)
    assert "baselines/benchmark/reports/page.html.jinja" in names
    assert sum(name.startswith("baselines/learners/pretrained/") for name in names) == 2 * len(
        NAMES
    )
