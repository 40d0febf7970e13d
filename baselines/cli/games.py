"""What `solve`, `train` and `evaluate` do and print for a game between sellers."""

from typing import TYPE_CHECKING, Any

import numpy as np

import conf_gym
from baselines.cli import terminal
from baselines.common import wording
from conf_gym import checks

if TYPE_CHECKING:
    from baselines.runs.record import RunRecord


class SolutionReport:
    """The profits of competitors, of myopic sellers and of a cartel, for `solve`."""

    def __init__(self, env_id: str, game: Any, discount: float | None) -> None:
        self.solution = conf_gym.solve_game(_discounted(game, discount))
        self.table = [
            {
                "outcome": name,
                "seller": agent,
                "profit": float(outcome.profits[seller]),
                "long_run_profit": float(outcome.long_run_profits[seller]),
            }
            for name, outcome in vars(self.solution).items()
            for seller, agent in enumerate(game.agents)
        ]

    def to_json(self) -> dict[str, Any]:
        return {
            name: {
                "profits": outcome.profits.tolist(),
                "long_run_profits": outcome.long_run_profits.tolist(),
            }
            for name, outcome in vars(self.solution).items()
        }

    def print(self) -> None:
        terminal.line(str(self.solution))


def score(env: Any, policies: Any, horizon: str | None, discount: float | None) -> dict[str, Any]:
    """The sellers' score, as `evaluate` gives it in JSON."""
    from baselines.runs.scores import GameScore

    if horizon is not None:
        raise checks.refusal("--horizon", horizon, "left out, since a game has its own discount")
    game = _discounted(env.market, discount)
    return GameScore.of(conf_gym.evaluate_game(game, policies)).to_json()


def print_score(title: str, report: dict[str, Any]) -> None:
    from conf_gym.rivals.wording import profit_table, two_numbers

    profits, best_profits = np.array([report["profits"], report["best_profits"]])
    lines = profit_table({"earns": profits, "could earn": best_profits})
    lines += two_numbers(report["profit_gain"], report["exploitability"])
    terminal.line("\n".join([f"{title}. {report['note']}", *lines]))


def print_comparison(name: str, learner: str, record: "RunRecord") -> None:
    """Print a run's sellers beside the outcomes of `solve_game`, and then their own score."""
    assessment: Any = record.assessment
    rows = [
        (
            policy,
            f"{sum(each.profits):.6f}",
            "n/a" if each.profit_gain is None else f"{each.profit_gain:z.2f}",
            wording.percent(each.exploitability),
        )
        for policy, each in [(learner, assessment.score), *assessment.policies.items()]
    ]
    heading = f"{name}: {record.steps:,} steps in {record.training_seconds:.0f} s."
    terminal.table(heading, ("sellers", "total profit", "profit gain", "exploitability"), rows)
    print_score(learner, assessment.score.to_json())


def _discounted(game: Any, discount: float | None) -> Any:
    return game if discount is None else game.replace(discount=discount)
