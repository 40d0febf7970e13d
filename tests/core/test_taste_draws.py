"""A seed meets the same discrete tastes as in earlier releases, which asked NumPy's `choice`."""

import numpy as np
import pytest

from conf_gym.core.taste import FEW_VALUES, Discrete


@pytest.mark.parametrize("count", [1, 2, 5, FEW_VALUES, FEW_VALUES + 1, 300])
def test_discrete_tastes_are_those_that_numpy_would_choose(count):
    values, probs = np.linspace(-1, 1, count), np.random.default_rng(count).dirichlet([1] * count)
    ours, theirs, drawn = np.random.default_rng(0), np.random.default_rng(0), np.empty((7, 999))
    Discrete(tuple(values[::-1]), tuple(probs[::-1])).draw(ours, drawn)
    assert (drawn == theirs.choice(values, drawn.shape, p=probs)).all()
    assert ours.random() == theirs.random()
