"""A run's `results.json`. Runs of every release are read here, and nowhere else."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from baselines.common import storage
from baselines.common.typed_json import JsonRecord
from baselines.runs.scores import Comparison, Curve, GameScore, Profile, Score
from conf_gym.checks import InputError, UnknownOption
from conf_gym.core.description import Description
from conf_gym.kinds import parse_market

FORMAT = 1
# A learner's score stands under its name in `policies`, but these keep the key of earlier releases.
LISTED_AS = {"recurrent-ppo": "ppo"}
# Every run stores these, by kind. An option that came later takes its default where it is absent.
FIRST_OPTIONS = {
    "pricing": {
        *("quality", "attention", "prior", "estimator", "taste", "ordering", "window_choices"),
        *("cold_start", "history_weight", "self_selection", "price_range", "price_levels"),
        "observe",
    },
    "storefront": {
        *("prices", "qualities", "shares", "appeal"),
        *("taste", "attention", "prior", "estimator"),
    },
}


@dataclass(frozen=True)
class Assessment(JsonRecord):
    """How a trained policy did, and what it is compared with."""

    score: Score
    comparison: Comparison
    curve: Curve
    profile: Profile
    diagnosis: str | None = None

    def to_json(self) -> dict[str, Any]:
        """The comparison's keys stand beside the others."""
        content = super().to_json()
        return content.pop("comparison") | content

    @classmethod
    def from_json(cls, content: Any, path: Path) -> Self:
        return super().from_json(content | {"comparison": content}, path)


@dataclass(frozen=True)
class GameAssessment(JsonRecord):
    """How trained sellers did, beside the `policies` of `solve_game`."""

    score: GameScore
    policies: dict[str, GameScore]
    curve: list[tuple[int, float | None, float | None]]  # steps, profit gain and exploitability


# The assessment of each kind of market that has its own.
ASSESSMENTS: dict[str, Any] = {"game": GameAssessment}


@dataclass(frozen=True, kw_only=True)
class RunRecord(JsonRecord):
    """What was trained and how. It is `complete` once scored, if training used its whole budget."""

    complete: bool
    agent: str = "ppo"  # the first release had no other learner
    agent_saved: bool = True
    env: str
    options: dict[str, Any]
    seed: int
    steps: int
    training_seconds: float
    recipe: dict[str, Any]
    versions: dict[str, str]
    files: list[str] | None = None  # the learner's own files and logs, which --overwrite deletes
    assessment: Assessment | GameAssessment | None = None  # until the policy has been scored

    @property
    def market(self) -> Description:
        return parse_market(self.options)

    @property
    def listed_as(self) -> str:
        """The key of the learner's score under `policies`."""
        return LISTED_AS.get(self.agent, self.agent)

    def to_json(self) -> dict[str, Any]:
        """The record as its file has it: flat, with the learner first among the policies."""
        content = {"format": FORMAT, **super().to_json(), "optimum": None, "policies": {}}
        if assessment := content.pop("assessment", None):
            score = assessment.pop("score")
            content |= assessment
            if self.listed_as in content["policies"]:
                raise InputError(
                    f"Rename the learner {self.agent!r}: a reference policy has that name."
                )
            content["policies"] = {self.listed_as: score, **content["policies"]}
        return content

    @classmethod
    def from_json(cls, content: Any, path: Path) -> Self:
        record = super().from_json(content, path)
        try:
            market = record.market
        except (InputError, UnknownOption) as error:
            raise storage.damaged(path, str(error).rstrip(".")) from error
        if missing := FIRST_OPTIONS.get(market.kind, set()) - record.options.keys():
            raise storage.damaged(path, f"its options lack {', '.join(sorted(missing))}")
        storage.require_keys(path, content, {"policies": dict})
        if not (policies := dict(content["policies"])):
            return record
        scores = {"score": policies.pop(record.listed_as, None), "policies": policies}
        assessment = ASSESSMENTS.get(market.kind, Assessment).from_json(content | scores, path)
        return replace(record, assessment=assessment)

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls.from_json(storage.read_json(path, FORMAT, {}), path)

    def write(self, path: Path) -> None:
        storage.write_json(path, self.to_json())
