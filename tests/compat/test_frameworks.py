"""Policies in the forms that frameworks export them in: scored, or shown the plain contract."""

import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import torch
from rollouts import OPTIMUM, assert_refused_with_the_contract, offsetting
from support import make, run

import conf_gym

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit:DeprecationWarning")


def optimal_layer():
    layer = torch.nn.Linear(1, 1)
    torch.nn.init.constant_(layer.weight, 1 / 2)
    torch.nn.init.constant_(layer.bias, -5 / 8)
    return layer


def exported(example, **settings):
    return torch.export.export(optimal_layer(), (example,), **settings).module()


MODULES = {
    "exported": lambda: exported(torch.zeros(3, 1), dynamic_shapes=({0: torch.export.Dim("n")},)),
    "exported for one observation": lambda: exported(torch.zeros(1, 1)),
    "traced": lambda: torch.jit.trace(optimal_layer(), torch.zeros(2, 1)),
    "bfloat16": lambda: optimal_layer().bfloat16(),
    "float16": lambda: optimal_layer().half(),
    "float64": lambda: optimal_layer().double(),
}


@pytest.mark.parametrize("name", MODULES)
def test_a_module_is_scored_exactly(name):
    score = conf_gym.evaluate(make(), MODULES[name]())
    assert (score.exact, score.revenue) == (True, pytest.approx(OPTIMUM))


def test_each_part_of_a_scripted_module_keeps_its_own_mode():
    parts = optimal_layer(), torch.nn.Dropout(0.5), torch.nn.Dropout(0.5).eval()
    module = torch.jit.script(torch.nn.Sequential(*parts))
    assert conf_gym.evaluate(make(), module).revenue == pytest.approx(OPTIMUM)
    assert [each.training for each in module.modules()] == [True, True, True, False]


def test_a_predict_may_have_annotations_that_only_type_checkers_know():
    # Before Python 3.14 they have to be quoted, and nothing evaluates them.
    annotation = "Unimported" if sys.version_info >= (3, 14) else "'Unimported'"
    space = {"offsetting": offsetting}
    exec(f"class Agent:\n def predict(self, seen: {annotation}): return offsetting(seen)", space)
    assert conf_gym.evaluate(make(), space["Agent"]()).revenue == pytest.approx(OPTIMUM)


class SingleFileAgent(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.actor = optimal_layer()

    def get_action_and_value(self, ratings):
        return self.actor(ratings), None, None, None


class ReturnsItsValueToo(SingleFileAgent):
    def forward(self, ratings):
        return self.actor(ratings), torch.zeros(len(ratings), 3)


class Chooses:
    def choose_action(self, ratings):
        return offsetting(ratings)


class Recurrent(torch.nn.Module):
    def forward(self, ratings, hidden=None):
        hidden = ratings if hidden is None else (hidden + ratings) / 2
        return offsetting(hidden), hidden


@pytest.mark.parametrize(
    "build",
    [SingleFileAgent, ReturnsItsValueToo, Chooses, Recurrent, lambda: lambda o: o @ np.ones(4)],
)
def test_a_policy_that_cannot_be_called_is_shown_the_plain_contract(build):
    assert_refused_with_the_contract(make(), build())


@pytest.mark.parametrize("library", ["jax", "onnxruntime", "skrl", "torchrl"])
@pytest.mark.slow
def test_a_policy_of_another_framework(library, tmp_path):
    """In a process of its own, since JAX's threads would not survive other tests' forks."""
    if not find_spec(library):
        pytest.skip(f"{library} is not installed")
    here = Path(__file__).parent
    code = f"import sys; sys.path += {[str(here), str(here.parent)]}; import other_frameworks as o"
    run(sys.executable, "-c", f"{code}; o.check_{library}()", cwd=tmp_path)
