"""The floors, which must stay far from the truth on `ope-v2`."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import conf_gym
from baselines.offline.floors import CandidatesOnly, Constant, MeanReward

FAMILIES = "abtest", "habit", "stars", "insider", "storefront"


def test_each_floor_is_at_least_15_percent_off_on_ope_v2():
    errors = {MeanReward: [], Constant: [], CandidatesOnly: []}
    for family, seed in product(FAMILIES, range(10)):
        task = conf_gym.draw_task(family, seed, version=2)
        for floor, found in errors.items():
            method = floor().for_family(family, 2)
            estimates = method.estimate(task.logs, task.candidates, task.discount, seed)
            found.append(np.abs(estimates - task.true_values).mean() / task.optimum)
    means = {floor: np.mean(found) for floor, found in errors.items()}
    assert min(means.values()) >= 0.15
    # A floor that was fitted badly would pass too, so each must beat the one that knows less.
    assert means[CandidatesOnly] < means[Constant] < 0.3


@pytest.mark.parametrize("floor", [Constant, CandidatesOnly])
@pytest.mark.parametrize("version", [1, 2])
def test_a_tuned_floor_reads_nothing_that_was_logged(floor, version):
    task, method = conf_gym.draw_task("habit", 1000, version), floor().for_family("habit", version)
    arrays = "observations", "actions", "rewards"
    blank = replace(task.logs, **{name: 0 * getattr(task.logs, name) for name in arrays})
    usual, blind = (method.estimate(it, task.candidates, 0.98, 0) for it in (task.logs, blank))
    assert usual.tolist() == blind.tolist()
