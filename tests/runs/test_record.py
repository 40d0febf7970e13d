"""A run's record, read and written."""

import json
from dataclasses import replace

import pytest
from support import FIXTURES, read_json

from baselines.runs.record import RunRecord
from conf_gym.checks import InputError

PATH = FIXTURES / "run-format-1/results.json"
STORED = read_json(PATH)


def test_an_old_record_keeps_every_key_and_gains_those_that_came_later():
    later = {"agent": "ppo", "agent_saved": True, "left_out": {}}
    assert RunRecord.read(PATH).to_json() == STORED | later


@pytest.mark.parametrize(
    ("agent", "key"), [("ppo", "ppo"), ("recurrent-ppo", "ppo"), ("ppo-gamma0", "ppo-gamma0")]
)
def test_the_learners_score_comes_first_under_its_key(tmp_path, agent, key):
    record = replace(RunRecord.read(PATH), agent=agent)
    record.write(tmp_path / "results.json")
    first = next(iter(read_json(tmp_path / "results.json")["policies"].items()))
    assert first == (key, STORED["policies"]["ppo"])
    assert RunRecord.read(tmp_path / "results.json") == record


def test_a_learner_cannot_take_a_reference_policys_place():
    with pytest.raises(InputError, match="Rename the learner"):
        replace(RunRecord.read(PATH), agent="myopic").to_json()


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"steps": True}, "steps"),
        ({"optimum": "0.25"}, "optimum"),
        ({"curve": [[1, 2, 3]]}, "curve"),
        ({"profile": {"rating": [], "price": [None], "time": []}}, "price"),
        ({"policies": STORED["policies"] | {"myopic": {}}}, "revenue"),
    ],
)
def test_a_value_of_the_wrong_type_is_named(tmp_path, change, key):
    (tmp_path / "results.json").write_text(json.dumps(STORED | change))
    with pytest.raises(InputError, match=rf"results\.json is damaged: '{key}'"):
        RunRecord.read(tmp_path / "results.json")
