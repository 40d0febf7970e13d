"""The compiled cache can neither stop a run nor change its result.

Most tests use a tiny function. Each new entry of it starts from the disk, as a new process would.
"""

import errno
import os
import shutil
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import caching, event
from support import ROOT, contents, python

from conf_gym.core import cache, compiler
from conf_gym.core.compiler import handle_maker

STEP = "import gymnasium as g; e = g.make('conf_gym:conf_gym/WeakPrior-v0'); e.reset(); e.step([0])"
FACTOR = 1234.5678
DOUBLES, INTEGERS = np.array([2.0]), np.array([4])


def scaled(numbers):
    return FACTOR * numbers[0]


def first_scaled(handle):
    return FACTOR * handle[0][0][0]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    # Numba reads its variables again whenever it compiles.
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    numba.config.reload_config()
    yield tmp_path
    monkeypatch.undo()
    numba.config.reload_config()


def compiles(numbers=DOUBLES):
    """Whether a new entry had to compile. Either way, its result must be right."""
    with event.install_recorder("numba:compile") as recorder:
        assert compiler.entry(scaled)(numbers) == FACTOR * numbers[0]
    return bool(recorder.buffer)


def test_code_is_compiled_once_for_each_signature(folder):
    assert [compiles(each) for each in (DOUBLES, INTEGERS) * 2] == [True, True, False, False]


def replace_by_folder(file):
    file.unlink()
    file.mkdir()


DAMAGE = {
    "empty": lambda file: file.write_bytes(b""),
    "cut short": lambda file: file.write_bytes(file.read_bytes()[:-9]),
    "garbage": lambda file: file.write_bytes(np.random.default_rng(0).bytes(999)),
    "missing": Path.unlink,
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc", "checksum"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_mended(folder, suffix, damage):
    assert compiles()
    (file,) = folder.rglob(f"*.{suffix}")
    DAMAGE[damage](file)
    assert compiles()
    assert not compiles()


def test_a_flipped_bit_in_the_machine_code_is_noticed(folder):
    assert compiles()
    (file,) = folder.rglob("*.nbc")
    factor = np.float64(FACTOR).tobytes()
    assert factor in file.read_bytes()
    file.write_bytes(file.read_bytes().replace(factor, np.float64(-FACTOR).tobytes()))
    assert compiles()
    assert not compiles()


@pytest.mark.parametrize("suffix", ["nbi", "nbc", "checksum"])
def test_a_file_that_can_be_neither_read_nor_replaced_is_done_without(folder, suffix):
    assert compiles()
    replace_by_folder(*folder.rglob(f"*.{suffix}"))
    assert compiles()


@pytest.mark.parametrize("failing", [".nbi", ".nbc"])
def test_a_full_disk_costs_no_second_compilation(folder, monkeypatch, failing):
    def replace(source, target, replace=os.replace):
        if str(target).endswith(failing):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    with monkeypatch.context() as patch, event.install_recorder("numba:compile") as recorder:
        patch.setattr(os, "replace", replace)
        assert compiles()
    assert sum(each.is_start for _, each in recorder.buffer) == 1
    assert compiles()
    assert not compiles()


def test_no_folder_need_be_writable(folder, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "makedirs", refuse)
    assert compiles()
    assert not contents(folder)


def test_two_compilations_at_once_cannot_cross_their_entries(folder, monkeypatch):
    """One writes its index, the other saves all from the same empty start, the first goes on."""
    files = caching.IndexDataCacheFile
    save_data = files._save_data

    def overtaken(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(files, "_save_data", save_data)
            patch.setattr(files, "_load_index", lambda _: {})
            assert compiles(INTEGERS)
        save_data(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(files, "_save_data", overtaken)
        assert compiles(DOUBLES)
    assert not compiles(INTEGERS) and not compiles(DOUBLES)


def test_files_that_have_changed_places_are_not_loaded(folder):
    assert compiles(DOUBLES) and compiles(INTEGERS)
    first, second = folder.rglob("*.nbc")
    held = first.read_bytes()
    first.write_bytes(second.read_bytes())
    second.write_bytes(held)
    assert compiles(DOUBLES) and compiles(INTEGERS)


def test_handles_of_different_contents_share_no_code(folder):
    function = compiler.entry(first_scaled)
    for numbers in (DOUBLES, INTEGERS):
        assert function(handle_maker((numbers,))((numbers,))) == FACTOR * numbers[0]
    assert len([*folder.rglob("*first_scaled*.nbi")]) == 2


def test_closures_share_no_code(folder):
    def adding(amount):
        return compiler.entry(lambda number: number + amount)

    assert [adding(amount)(1) for amount in (1, 2)] == [2, 3]
    assert not contents(folder)


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (numba, "__version__", "0.1"),
        (cache.llvm, "get_host_cpu_name", lambda: "another"),
        (cache, "_folder_version", lambda _: "edited"),
    ],
    ids=["numba", "processor", "source"],
)
def test_other_versions_and_processors_have_files_of_their_own(
    folder, monkeypatch, owner, name, value
):
    monkeypatch.setattr(cache, "_toolchain", cache._toolchain.__wrapped__)
    assert compiles()
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, value)
        assert compiles()
    assert len([*folder.rglob("*.nbi")]) == 2
    assert not compiles()


def test_an_entry_follows_every_file_of_its_own_subpackage(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path)
    monkeypatch.setattr(cache, "_folder_version", cache._folder_version.__wrapped__)
    (tmp_path / "storefront").mkdir()
    function = eval(compile("lambda: 0", tmp_path / "storefront/round.py", "eval"))
    before = cache.source_version(function)
    (tmp_path / "storefront/rules.py").write_text("LIMIT = 2")
    assert cache.source_version(function) != before


@pytest.mark.parametrize("edited", ["learner/other.py", "package/storefront/round.py"])
def test_a_function_outside_the_package_follows_its_folder_and_every_round(
    tmp_path, monkeypatch, edited
):
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path / "package")
    monkeypatch.setattr(cache, "_folder_version", cache._folder_version.__wrapped__)
    (tmp_path / edited).parent.mkdir(parents=True)
    (tmp_path / edited).write_text("LIMIT = 1")
    function = eval(compile("lambda: 0", tmp_path / "learner/fit.py", "eval"))
    before = cache.source_version(function)
    (tmp_path / edited).write_text("LIMIT = 2")
    assert cache.source_version(function) != before


FORK = """
import faulthandler, gc, logging, os, signal, threading, time
from llvmlite.binding import ffi
from numba.extending import overload
from conf_gym.core import compiler

faulthandler.dump_traceback_later(100, exit=True)
busy = threading.Event()

def linger():
    busy.set()
    time.sleep(0.3)
    logging.getLogger("new")  # takes a lock that a fork takes too

def slow(): ...

@overload(slow)
def while_compiling():
    linger()
    return lambda: 1

def in_llvm():
    with ffi.lib._lock:
        linger()

for work in (compiler.entry(lambda: slow()), in_llvm):
    busy.clear()
    thread = threading.Thread(target=work)
    thread.start()
    busy.wait()
    if not (child := os.fork()):
        signal.alarm(30)
        os._exit(compiler.entry(lambda number: number + 1)(6) if gc.isenabled() else 1)
    thread.join()
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_while_another_thread_compiles_can_compile():
    assert python(FORK).split() == ["7", "7"]


EVERY_ENTRY = """
import gymnasium as gym, numpy as np, baselines, conf_gym
from conf_gym.core.batch import draw_thriftily
env = gym.make("conf_gym/WeakPrior-v0")
env.reset(seed=0)
print([env.step([-0.2])[1] for _ in range(20)])
print(conf_gym.simulate(env, baselines.FixedPrice(env, 0.4), runs=4, rounds=9).revenue)
draw_thriftily(np.random.default_rng(0), numbers := np.zeros((1, 3)), 0, 1)
print(numbers)
"""


@pytest.mark.slow
def test_a_run_is_the_same_after_its_whole_cache_was_emptied(tmp_path):
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first = python(EVERY_ENTRY, env=settings)
    files = contents(tmp_path)
    for name in ("advance", "run_table", "_join_bits", "_store"):
        assert any(f".{name}_" in file.name for file in files)
    for file in files:
        file.write_bytes(b"")
    assert python(EVERY_ENTRY, env=settings) == first
    assert contents(tmp_path).keys() == files.keys() and all(contents(tmp_path).values())


@pytest.mark.slow
def test_compiled_code_is_cached_elsewhere_if_need_be_and_follows_a_constant(tmp_path):
    install = shutil.copytree(
        ROOT / "conf_gym", tmp_path / "conf_gym", ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in the cache folder's place stops even root from writing there.
    for package in ("core", "pricing"):
        (install / package / "__pycache__").touch()
    settings = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    settings.pop("NUMBA_CACHE_DIR", None)
    first, second = (python(STEP, cwd=tmp_path, env=settings) for _ in range(2))
    assert "data saved" in first
    assert "data loaded" in second and "data saved" not in second

    tastes = install / "core/taste.py"
    tastes.write_text(tastes.read_text().replace("TIE = 1e-12", "TIE = 9.0"))
    sale_at_the_top_price = python(f"{STEP}; print(e.step([1])[4])", cwd=tmp_path, env=settings)
    assert "'sold': True" in sale_at_the_top_price
