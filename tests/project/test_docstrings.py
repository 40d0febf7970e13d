"""The docstrings' examples run, and every public name has one."""

import ast
import dataclasses
import doctest
import importlib
import inspect
import pkgutil
import re
import textwrap

import gymnasium as gym
import numpy as np
import pytest
from public_names import GROUPS, methods
from support import ROOT

import baselines
import conf_gym

PROMPT = re.compile(r"^ *>>> [^#]", re.M)
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): (
        path.read_text(encoding="utf-8")
    )
    for package in ("conf_gym", "baselines")
    for path in sorted((ROOT / package).rglob("*.py"))
}
PROMPTS_BY_MODULE = {
    module: count for module, source in SOURCES.items() if (count := len(PROMPT.findall(source)))
}

PUBLIC = [name for group in GROUPS.values() for name in group]
# A constant has no docstring of its own, so the reference describes it.
REFERENCE = "".join(page.read_text("utf-8") for page in sorted((ROOT / "docs/api").glob("*.md")))
CONSTANTS = dict(re.findall(r"^\.\. py:data:: (.*)\n((?: .*\n|\n)*)", REFERENCE, re.M))
IMPORTED = {"conf_gym": conf_gym, "baselines": baselines, "gym": gym, "np": np}


@pytest.fixture
def own_registry():
    """An example may register an id, which other tests must not meet."""
    before = dict(gym.registry)
    yield
    gym.registry.clear()
    gym.registry.update(before)


@pytest.mark.parametrize("module", PROMPTS_BY_MODULE)
def test_the_examples_run(module, tmp_path_factory, monkeypatch, own_registry):
    docstrings = doctest.DocTestFinder().find(importlib.import_module(module), globs=IMPORTED)
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    report = []
    for docstring in docstrings:
        if docstring.examples:
            monkeypatch.chdir(tmp_path_factory.mktemp("example"))
            runner.run(docstring, out=report.append)
    assert not runner.failures, "".join(report)
    assert runner.tries >= PROMPTS_BY_MODULE[module], "An example is skipped, or cannot be found."


def section(docstring, heading):
    found = re.search(rf"^{heading}:\n((?: .*\n|\n)+)", f"{docstring}\n", re.M)
    return found[1] if found else ""


def entries(docstring, heading):
    return set(re.findall(r"^    \**(\w+):", section(docstring, heading), re.M))


def fields(thing):
    """Those of a result, which a user reads and does not build."""
    if dataclasses.is_dataclass(thing):
        return {field.name for field in dataclasses.fields(thing) if field.name[0] != "_"}
    return set(getattr(thing, "_fields", ()))


def omissions(thing):
    """What the docstring of a function or class leaves out."""
    docstring = inspect.cleandoc(thing.__doc__ or "")
    if not docstring:
        return ["a docstring"]
    missing = ["an example"] if ">>>" not in section(docstring, "Example") else []
    if fields(thing):
        described = entries(docstring, "Attributes") | entries(docstring, "Args")
        return missing + sorted(fields(thing) - described)
    function = thing.__init__ if inspect.isclass(thing) else thing
    function = inspect.unwrap(getattr(function, "__func__", function))
    if not inspect.isfunction(function):  # an exception's own
        return missing
    signature = inspect.signature(function)
    arguments = set(signature.parameters) - {"self", "cls"}
    missing += sorted(arguments - entries(docstring, "Args"))
    missing += [f"{name}, which is no argument" for name in entries(docstring, "Args") - arguments]
    returns = signature.return_annotation not in (None, "None", signature.empty)
    if returns and not section(docstring, "Returns"):
        missing.append("Returns")
    body = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function))))
    if any(isinstance(node, ast.Raise) for node in body) and not section(docstring, "Raises"):
        missing.append("Raises")
    return missing


def test_every_exported_name_and_registered_env_counts_as_public():
    exported = {
        f"{module}.{name}"
        for module, source in SOURCES.items()
        if re.search(r"^__all__\b", source, re.M)
        for name in importlib.import_module(module).__all__
    }
    envs = {
        entry.replace(":", ".")
        for spec in gym.registry.values()
        if spec.namespace == "conf_gym"
        for entry in (spec.entry_point, spec.vector_entry_point)
    }
    assert "conf_gym.evaluate" in exported and envs
    unlisted = (exported | envs) - {*PUBLIC, *SOURCES}
    assert not unlisted, "Add these to docs/tools/public_names.py."


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    thing = pkgutil.resolve_name(name)
    if not callable(thing):
        entry = doctest.DocTestParser().get_doctest(CONSTANTS[name], IMPORTED, name, None, 0)
        failed, tried = doctest.DocTestRunner(verbose=False).run(entry)
        assert tried and not failed
        return
    missing = {name: omissions(thing)}
    if inspect.isclass(thing):
        missing |= {method: omissions(getattr(thing, method)) for method in methods(name)}
    assert not {where: what for where, what in missing.items() if what}


def test_omissions_are_noticed():
    def halve(number: int, *, exactly: bool) -> float:
        """Halve a number.

        Args:
            value: Any.
            exactly: Whether an odd one is refused.
        """
        if exactly and number % 2:
            raise ValueError(number)
        return number / 2

    wanted = ["an example", "number", "value, which is no argument", "Returns", "Raises"]
    assert omissions(halve) == wanted
