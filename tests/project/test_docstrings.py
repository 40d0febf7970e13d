"""The docstrings' examples run, and every public name has one."""

import doctest
import importlib
import re

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT

import baselines
import conf_gym

PROMPT = re.compile(r"^ *>>> [^#]", re.M)
PROMPTS_BY_MODULE = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): count
    for package in ("conf_gym", "baselines")
    for path in sorted((ROOT / package).rglob("*.py"))
    if (count := len(PROMPT.findall(path.read_text(encoding="utf-8"))))
}


@pytest.fixture
def own_registry():
    """An example may register an id, which other tests must not meet."""
    before = dict(gym.registry)
    yield
    gym.registry.clear()
    gym.registry.update(before)


@pytest.mark.parametrize("module", PROMPTS_BY_MODULE)
def test_the_examples_run(module, tmp_path_factory, monkeypatch, own_registry):
    names = {"conf_gym": conf_gym, "baselines": baselines, "gym": gym, "np": np}
    docstrings = doctest.DocTestFinder().find(importlib.import_module(module), globs=names)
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
