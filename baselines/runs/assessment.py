"""Scoring a trained policy beside the reference policies, and drawing the run's figure."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import gymnasium as gym

from baselines.runs import comparison, episode, figures
from baselines.runs.record import Assessment
from baselines.runs.scores import Comparison, title
from conf_gym.checks import InputError
from conf_gym.core.description import Description


class Assessor:
    """Scores and draws trained policies on one market, beside its reference policies."""

    def __init__(self, env_id: str, market: Description) -> None:
        self._market = market
        self._env = gym.make(env_id, **market.options)  # it has an episode's length, too

    @cached_property
    def _references(self) -> Comparison:
        return comparison.compare(self._env)

    def prepare(self) -> None:
        """Do the work that needs no trained policy."""
        _ = self._references

    def assess(
        self, policy: Any, steps: int, learner: str, heading: str
    ) -> tuple[Assessment, bytes]:
        """The scores of a policy trained for `steps`, and the figure, which calls it `learner`."""
        env, references = self._env, self._references
        score = comparison.score(env, policy)
        curve = []
        with suppress(InputError):  # a checkpoint that gives NaN must not cost the run its score
            curve = comparison.learning_curve(env, policy)
        assessment = Assessment(
            score,
            references,
            curve or [(steps, score.revenue)],
            comparison.profile(env, policy),
            comparison.diagnosis(env, policy, score),
        )
        shown = None
        if self._market.hides:
            rival = references.yardstick.name
            policies = {learner: policy, title(rival): comparison.REFERENCES[rival](env)}
            shown = episode.play(env, policies)
        run = figures.ScoredRun(assessment.curve, assessment.profile)
        return assessment, figures.learner_figure(heading, learner, [run], references, shown)
