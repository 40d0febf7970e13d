"""Who is shown what in a storefront. For figures only."""

from typing import Any

import numpy as np

from baselines.runs.scores import Profile
from conf_gym.scoring.markets.storefront_log import rounds_of
from conf_gym.scoring.rollouts.recorder import RolloutSpec
from conf_gym.scoring.rollouts.runs import Runs, affordable_runs
from conf_gym.scoring.steps.adapt_policy import adapt_policy
from conf_gym.scoring.steps.choose_wrappers import choose_wrappers
from conf_gym.scoring.steps.play_trial import play_trial

# Whole episodes are played, about this many rounds in all.
ROUNDS = 80_000
MOST_RUNS = 256


def runs_for(episode_rounds: int) -> int:
    """Episodes enough for a figure, though not for a score."""
    return min(max(ROUNDS // episode_rounds, 2), MOST_RUNS)


def profile(env: Any, policy: Any) -> Profile:
    """The policy is played as `evaluate` plays it, so it may be of any kind that that takes."""
    with adapt_policy(choose_wrappers(env, policy), policy) as adapted:
        trial = play_trial(adapted)
        storefront, episode = adapted.market.description, trial.episodes.longest
        count = affordable_runs(adapted, episode, runs_for(episode))
        shown = np.zeros((storefront.segments, storefront.attention + 1))
        asked = np.zeros(storefront.attention + 1)
        for _, records in Runs(adapted, trial, RolloutSpec(episode), count).passes():
            for record in records:
                played = rounds_of(record.log)
                positives = storefront.positives[played.reviews_before]
                np.add.at(shown, (played.segment, positives), 1)
                np.add.at(asked, positives, np.take(storefront.prices, played.product))
    times = shown.sum(axis=0)
    [met] = times.nonzero()
    return Profile(
        rating=(met / storefront.attention).tolist(),
        price=(asked[met] / times[met]).tolist(),
        time=(times[met] / times.sum()).tolist(),
        shown=(shown / times.sum()).round(6).tolist(),
    )
