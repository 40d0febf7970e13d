"""`conf-gym list` reads stored optima, which must be the solvers'.

`PYTHONPATH=tests python tests/cli/test_stored_optima.py` rewrites them.
"""

import json

import pytest
from support import read_json

import conf_gym
from baselines.cli.markets import STORED_OPTIMA
from conf_gym.api.evaluation import known_optimum

IDS = [*conf_gym.SCENARIOS, *conf_gym.STOREFRONTS, *conf_gym.GAMES]


def solved(env_id):
    if env_id in conf_gym.GAMES:
        game = conf_gym.solve_game(env_id)
        totals = {name: getattr(game, name).profits.sum() for name in ("competitive", "cartel")}
        return {"optimum": None, "attainable": False, **totals}
    optimum, attainable = known_optimum(env_id)
    found = {"optimum": optimum, "attainable": attainable}
    if env_id in conf_gym.STOREFRONTS:
        found["lower"] = conf_gym.solve(env_id).lower
    return found


@pytest.mark.parametrize("env_id", IDS)
def test_the_stored_optimum_is_the_solvers(env_id):
    stored, found = read_json(STORED_OPTIMA)[env_id], solved(env_id)
    if not found["attainable"]:
        # It is simulated, with costs from a programme that may have several solutions.
        assert stored.pop("lower", 0) == pytest.approx(found.pop("lower", 0), abs=2e-3)
    assert stored == pytest.approx(found, abs=1e-7)


if __name__ == "__main__":
    STORED_OPTIMA.write_text(json.dumps({each: solved(each) for each in IDS}, indent=2) + "\n")
