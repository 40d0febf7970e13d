"""What is imported when, and what an install holds."""

import graphlib
import shutil
import subprocess
import sys
import zipfile

import grimp
import pytest
from support import NAMES, ROOT, python, run

import conf_gym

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
LINT_IMPORTS = "from importlinter.cli import lint_imports_command; lint_imports_command()"


def lint_imports(folder):
    command = [sys.executable, "-X", "utf8", "-c", LINT_IMPORTS, "--no-cache"]
    return subprocess.run(command, capture_output=True, encoding="utf-8", cwd=folder)


def test_imports_run_one_way():
    done = lint_imports(ROOT)
    assert done.returncode == 0, done.stdout + done.stderr


def test_no_modules_import_each_other_even_for_types():
    graph = grimp.build_graph("conf_gym", "baselines", cache_dir=None)
    imports = {each: graph.find_modules_directly_imported_by(each) for each in graph.modules}
    graphlib.TopologicalSorter(imports).prepare()  # raises with the cycle


def test_no_code_escapes_the_import_contracts():
    """import-linter passes over a folder that is not a package."""
    for package in ("conf_gym", "baselines"):
        for path in (ROOT / package).rglob("*.py"):
            assert path.with_name("__init__.py").exists(), path


def test_the_import_contracts_catch_a_wrong_import_and_a_new_subpackage(tmp_path):
    wrong = {
        "conf_gym.core": "conf_gym.pricing",
        "conf_gym.pricing": "conf_gym.storefront",
        "conf_gym.pricing.exact": "conf_gym.pricing.rules",
        "conf_gym.storefront.exact": "conf_gym.storefront.round",
        "conf_gym.scoring": "conf_gym.compat",
        "conf_gym.compat.envs": "conf_gym.compat.policies",
        "conf_gym.api": "conf_gym.pricing",
        "conf_gym.storefront": "torch",
        "conf_gym": "baselines",
        "baselines.runs": "baselines.cli",
        "baselines.paper": "baselines.cli",
        "baselines.learners": "baselines.runs",
    }
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for package in ("conf_gym", "baselines"):
        unneeded = shutil.ignore_patterns("__pycache__", "*.json", "*.npz")
        shutil.copytree(ROOT / package, tmp_path / package, ignore=unneeded)
        (tmp_path / package / "unplaced").mkdir()
        (tmp_path / package / "unplaced/__init__.py").touch()
    for importer, imported in wrong.items():
        code = f"def late():\n    import {imported}\n"
        tmp_path.joinpath(*importer.split("."), "wrong.py").write_text(code)
    done = lint_imports(tmp_path)
    report = " ".join(done.stdout.split())
    assert done.returncode == 1
    for importer, imported in wrong.items():
        assert f"{importer}.wrong -> {imported} " in report
    assert "conf_gym.unplaced" in report and "baselines.unplaced" in report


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
    shipped = [name for name in names if name.startswith("baselines/learners/pretrained/")]
    # Two learners on the 12 scenarios of frugal and hard, and index on the storefronts.
    by_name = 2 * 12 + len(conf_gym.STOREFRONTS)
    assert len(shipped) == 2 * (len(NAMES) + len(conf_gym.STOREFRONTS) + by_name)
