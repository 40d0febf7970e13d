"""Telling whether a model's own `predict` applies its training env's normaliser."""

import copy
from typing import Any

import numpy as np

from conf_gym.scoring.adapters.envs import wrappers
from conf_gym.scoring.adapters.envs.stack import EnvStack
from conf_gym.scoring.adapters.policies.actor import Sample
from conf_gym.scoring.adapters.policies.examination import Examiner
from conf_gym.scoring.adapters.policies.state import PolicyState
from conf_gym.scoring.adapters.saved_values import SavedArray

SAMPLES = 23


def normalises_for_itself(policy: Any, training: EnvStack) -> bool:
    """Whether its answers depend on the normaliser's means, which are spoilt for a moment."""
    means = [mean for layer in training.layers for mean in wrappers.running_means(layer)]
    if not means:
        return False
    space = copy.deepcopy(training.space("observation"))
    space.seed(0)
    samples = [Sample(space.sample()) for _ in range(SAMPLES)]
    state, saved = PolicyState(policy), [SavedArray("obs_rms", mean) for mean in means]
    examiner = Examiner(policy, training.space("action"), state, samples, training.size)

    def spoil() -> None:
        for mean in means:
            mean.fill(np.nan)

    try:
        examiner.examine(is_single=False)
        return examiner.depends_on(spoil)
    except Exception:  # if it cannot be called on the env that is scored either, that is told there
        return False
    finally:
        state.release(remembers=True)
        for each in saved:
            each.restore()
