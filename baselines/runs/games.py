"""Scoring the sellers that were trained on a game, and drawing the run's figure."""

from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

import conf_gym
from baselines.runs import figures
from baselines.runs.record import GameAssessment
from baselines.runs.scores import GameScore
from conf_gym.checks import InputError

OUTCOMES = {"competitive": figures.GREEN, "myopic": figures.ORANGE, "cartel": figures.PURPLE}
DEVIATION_ROUNDS = 15


class GameAssessor:
    """Scores and draws a policy for each seller, beside the outcomes of `solve_game`."""

    def __init__(self, game: Any) -> None:
        self._game = game
        # A game that is too large to score is refused here, before any training.
        conf_gym.evaluate_game(game, lambda seen: game.nearest_actions(np.zeros(len(seen))))

    def assess(
        self, policy: Any, steps: int, learner: str, heading: str
    ) -> tuple[GameAssessment, bytes]:
        """The scores of sellers trained for `steps`, and a figure that calls them `learner`."""
        game, references = self._game, {}
        with suppress(conf_gym.NoExactResult):  # no equilibrium was found, as the note will say
            solution = conf_gym.solve_game(game)
            for name in OUTCOMES:
                policies = getattr(solution, name).policies
                references[name] = GameScore.of(conf_gym.evaluate_game(game, policies))

        final = conf_gym.evaluate_game(game, policy)
        checkpoints = (each for each in getattr(policy, "checkpoints", ()) if each[0] < steps)
        scores = {}
        with suppress(InputError):  # a checkpoint that gives NaN must not cost the run its score
            scores = {int(at): conf_gym.evaluate_game(game, then) for at, then in checkpoints}
        scores[steps] = final
        curve = [(at, score.profit_gain, score.exploitability) for at, score in scores.items()]
        assessment = GameAssessment(GameScore.of(final), references, curve)

        figure, [[learning, plane, deviation]] = figures.panels(1, 3, heading)
        _draw_scores(learning, plane, learner, assessment)
        with suppress(conf_gym.NoExactResult):  # the long run was not found
            _draw_deviation(deviation, final)
        return assessment, figures.as_png(figure)


def _draw_scores(learning: Axes, plane: Axes, learner: str, assessment: GameAssessment) -> None:
    """Draw Δ and exploitability against the steps, and then against each other."""
    steps, gain, exploitability = np.array(assessment.curve, float).T
    steps = np.maximum(steps, 1)  # a learner may play no round, and the axis is logarithmic
    learning.plot(steps, gain, ".-", c=figures.BLUE, label="profit gain, Δ")
    learning.plot(steps, exploitability, ".-", c=figures.INK, label="exploitability")
    learning.axhline(0, c=figures.GREY, lw=0.6)
    learning.set_title("Learning")
    learning.legend(fontsize=8)
    figures.step_axis(learning)

    for name, score in (assessment.policies | {learner: assessment.score}).items():
        x, y = np.array([score.profit_gain, score.exploitability], float)
        plane.plot(x, y, "o", c=OUTCOMES.get(name, figures.BLUE))
        offset = (0, 6) if name in OUTCOMES else (0, -13)  # a learner may end at one of them
        plane.annotate(name, (x, y), offset, textcoords="offset points", ha="center", size=8)
    plane.set(title="Collusion: high Δ, low exploitability", xlabel="profit gain, Δ")
    plane.set_ylabel("exploitability")
    plane.yaxis.set_major_formatter(PercentFormatter(1))
    plane.margins(0.15)


def _draw_deviation(panel: Axes, score: Any) -> None:
    """Draw each seller's mean price, where the first deviates for one round."""
    paths = score.deviation(seller=0, rounds=DEVIATION_ROUNDS)
    for seller in range(len(score.profits)):
        panel.plot(paths[f"price_{seller}"], ".-", label=f"seller_{seller}")
    panel.set(title="If seller_0 deviates in round 1", xlabel="round", ylabel="mean price")
    panel.set_xticks(range(0, DEVIATION_ROUNDS + 1, 5))
    panel.legend(fontsize=8)
