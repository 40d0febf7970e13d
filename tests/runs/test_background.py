"""Scoring in a second process changes no result, and can fail no run."""

import pytest

import baselines
from baselines.runs import background
from baselines.runs.assessment import Assessor
from conf_gym import SCENARIOS
from conf_gym.market import Market

ENV_ID = "conf_gym/WeakPrior-v0"
MARKET = Market.parse(SCENARIOS[ENV_ID])
AGENT = baselines.load_pretrained(ENV_ID)
LABELS = 1000, "PPO", "A run"


@pytest.fixture(scope="module")
def expected():
    return Assessor(ENV_ID, MARKET).assess(AGENT, *LABELS)


@pytest.fixture
def assessor(monkeypatch):
    monkeypatch.setattr(background, "_cores", lambda: 2)
    with background.BackgroundAssessor(ENV_ID, MARKET, background.FEWEST_STEPS) as entered:
        yield entered
    assert entered._process.returncode is not None


def test_the_second_process_gives_the_same_scores_and_figure(expected, assessor, monkeypatch):
    monkeypatch.delattr(Assessor, "assess")  # so this process cannot have done it
    assert assessor.assess(AGENT, *LABELS) == expected


def test_the_work_is_done_here_if_that_process_dies(expected, assessor):
    assessor._process.kill()
    assert assessor.assess(AGENT, *LABELS) == expected


def test_the_work_is_done_here_if_the_policy_cannot_be_sent(expected, assessor):
    assessment, _ = assessor.assess(lambda seen: AGENT.predict(seen)[0], *LABELS)
    assert assessment.score.revenue == pytest.approx(expected[0].score.revenue)


def test_a_checkpoint_that_gives_nan_costs_a_run_only_its_curve(expected):
    def policy(seen):
        return AGENT.predict(seen)[0]

    policy.checkpoints = [(10, lambda seen: seen * float("nan"))]
    assessment, _ = Assessor(ENV_ID, MARKET).assess(policy, *LABELS)
    assert assessment.curve == [(1000, pytest.approx(expected[0].score.revenue))]
