"""A warning for a model that learned behind a normaliser whose statistics are missing here.

SB3 does not save `VecNormalize`'s statistics with a model, and scoring never learns new ones. A
model that is loaded without them sees other numbers than it learned on, and scores poorly with no
error. The only evidence is the last observation that it saw, which SB3 does save.
"""

from typing import Any

import gymnasium as gym
import numpy as np

from conf_gym.compat.envs.setup import EnvSetup
from conf_gym.core.scored import ScoredMarket

# A normaliser that has seen fewer has been reset or tried out, not trained.
FEW_OBSERVATIONS = 100


def noting_lost_statistics(setup: EnvSetup, model: Any) -> EnvSetup:
    applied = [*(setup.statistics or setup.normalisers), *filter(None, [setup.outer_normaliser])]
    untrained = [
        each for each in applied if not any(each.moments) or 0 < each.count < FEW_OBSERVATIONS
    ]
    if len(untrained) == len(applied) and _was_normalised(model, setup.market):
        return setup.noting(
            "The model was trained behind VecNormalize, but its statistics are missing here. "
            "Unless that scaled rewards only, pass an env that has them, from VecNormalize.load."
        )
    if untrained:
        return setup.noting(
            f"{untrained[0].name} is frozen while scored, and has learned from "
            f"{untrained[0].count} observations. If the policy was trained behind another, give "
            "this one its obs_rms."
        )
    doubt = None if applied else _doubt_about_observations(model, setup)
    return setup.noting(doubt) if doubt else setup


def _doubt_about_observations(model: Any, setup: EnvSetup) -> str | None:
    """Give any note for a loaded SB3 model that shows no sure sign of `VecNormalize`."""
    raw, seen = (getattr(model, name, None) for name in ("_last_original_obs", "_last_obs"))
    market = setup.market
    if seen is None:  # as after loading it with an env
        is_unclear = raw is not None
    else:
        if setup.effects or np.shape(seen)[1:] != market.observation_space.shape:
            return None
        if not market.can_show(seen):
            return (
                "The last observations that the model saw are not ones that this env shows. If it "
                "learned behind a normaliser or another wrapper, pass an env that has it."
            )
        # Among continuous observations, only one that was kept raw too is known to be unscaled.
        is_continuous = seen.any() and market.can_show(0.999 * seen)
        has_changed = raw is not None and not np.isin(seen, raw).any()
        # With `clip_obs=1`, say, good ratings look the same with a normaliser as without.
        may_be_clipped = raw is not None and raw.min() > 0 and seen.min() == seen.max()
        is_unclear = ((is_continuous and has_changed) or may_be_clipped) and model.get_env() is None
    if not is_unclear:
        return None
    return (
        "This off-policy model does not show whether its observations were normalised. If they "
        "were, pass an env that has the statistics."
    )


def _was_normalised(model: Any, market: ScoredMarket) -> bool:
    """SB3 saves the last observation that a model saw, and behind VecNormalize a raw one too."""
    raw, seen = (getattr(model, name, None) for name in ("_last_original_obs", "_last_obs"))
    if raw is None or getattr(model, "replay_buffer", None) is None:
        return raw is not None
    # Off-policy models always keep both, so what tells is an observation that no market shows.
    space = model.observation_space
    if not (isinstance(seen, np.ndarray) and isinstance(space, gym.spaces.Box)):
        return False
    if space == market.observation_space:
        return not market.can_show(seen)
    is_rescaled = (raw % 1 == 0).all() and (seen % 1 != 0).all()
    return bool(is_rescaled or ((seen < space.low) | (seen > space.high)).any())
