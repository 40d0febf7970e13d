"""`conf-gym evaluate` on the run folders of RL Zoo."""

import json
import re
import shutil
from collections import OrderedDict
from importlib.util import find_spec
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import yaml
from rollouts import ID, OPTIMUM, linear_model, model_for_signs, revenue_at, standardised
from small_models import play_briefly, small_td3, vec
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecFrameStack, VecNormalize
from support import FIXTURES, assert_near, contents, make, mean_and_stderr, python

from baselines.cli.evaluate import open_agent

NAME = "conf_gym-ReviewPricing-v0"
RUN = Path("logs/ppo") / f"{NAME}_1"


def write_run(model, config=(), **arguments):
    """The files that the Zoo's training command leaves."""
    (RUN / NAME).mkdir(parents=True, exist_ok=True)
    model.save(RUN / f"{NAME}.zip")
    if normalizer := model.get_vec_normalize_env():
        normalizer.save(RUN / NAME / "vecnormalize.pkl")
    files = {
        "args.yml": {"env": ID, "env_kwargs": None, "gym_packages": ["conf_gym"], **arguments},
        "config.yml": {"policy": "MlpPolicy", **dict(config)},
    }
    for name, content in files.items():
        (RUN / NAME / name).write_text(yaml.dump(OrderedDict(sorted(content.items()))))


def notes_on_run():
    with open_agent(RUN, None, None, None, None) as agent:
        return " ".join(agent.notes)


class Shift(gym.ObservationWrapper):
    def __init__(self, env, by=1):
        super().__init__(env)
        self.by = by
        print("Shifting")

    def observation(self, observation):
        return observation + self.by


class Double(VecEnvWrapper):
    def reset(self):
        return 2 * self.venv.reset()

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return 2 * observations, *rest


class Centre(gym.ObservationWrapper):
    """A normaliser of the user's own."""

    mean = 0.0

    def observation(self, observation):
        self.mean += (observation - self.mean) / 1000
        return observation - self.mean


def normalise_and_clip(env):
    inner = gym.wrappers.NormalizeObservation(env)
    return gym.wrappers.TransformObservation(inner, lambda o: o.clip(0, 1), env.observation_space)


def normalise_and_double(envs):
    return Double(VecNormalize(envs))


@pytest.fixture
def normalised(cli):
    write_run(model_for_signs(standardised(vec())), {"normalize": True})


def test_every_kind_of_wrapper_is_applied_in_the_zoos_order(cli, tmp_path):
    """Ratings of 0 and 1 are shifted to 3 and 4, doubled to 6 and 8, and normalised to ∓1."""
    envs = VecNormalize(vec())
    envs.obs_rms.mean[:], envs.obs_rms.var[:] = 7, 1
    config = {
        "env_wrapper": [Shift, {f"{__name__}.Shift": {"by": 2}}],
        "vec_env_wrapper": f"{__name__}.Double",
        "normalize": "dict(norm_reward=False)",
        "frame_stack": 2,
        "policy": ActorCriticPolicy,
    }
    write_run(model_for_signs(VecFrameStack(envs, 2)), config)
    before = contents(tmp_path)
    score = cli.json("evaluate", RUN)
    assert score["revenue"] == pytest.approx(OPTIMUM)
    assert (score["env"], score["algorithm"]) == (ID, "PPO")
    assert contents(tmp_path) == before


def test_a_normaliser_of_rewards_leaves_the_revenue_alone(cli):
    model = linear_model(VecNormalize(vec(), norm_obs=False), [1 / 2], -5 / 8)
    write_run(model, {"normalize": {"norm_obs": False}})
    assert cli.json("evaluate", RUN)["revenue"] == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    ("in_command", "price"),
    [(None, 3 / 4), ({"price_range": [0.5, 0.75]}, 5 / 8), ({"render_mode": "human"}, 1)],
)
def test_the_commands_env_kwargs_replace_the_configs(cli, in_command, price):
    config = {"env_kwargs": {"price_range": [0.5, 1.0]}}
    write_run(linear_model(vec(), [0.0], 0.0), config, env_kwargs=in_command)
    assert cli.json("evaluate", RUN)["revenue"] == pytest.approx(revenue_at(price, price))


def test_env_kwargs_set_the_episodes_length(cli):
    write_run(linear_model(vec(), [0.0], 0.0), env_kwargs={"max_episode_steps": 7})
    assert "episode of 7 rounds" in cli.json("evaluate", RUN, "--horizon", "episode")["note"]


def test_a_package_in_the_current_folder_registers_the_runs_id(cli, monkeypatch):
    monkeypatch.setitem(gym.registry, "zoo_shop/Stall-v0", gym.spec(ID))  # to have it removed
    del gym.registry["zoo_shop/Stall-v0"]
    code = "import conf_gym; conf_gym.register('zoo_shop/Stall-v0', {'price_range': [0.5, 1.0]})"
    Path("zoo_shop.py").write_text(code)
    write_run(linear_model(vec(), [0.0], 0.0), env="zoo_shop/Stall-v0", gym_packages=["zoo_shop"])
    assert cli.json("evaluate", RUN)["revenue"] == pytest.approx(revenue_at(3 / 4, 3 / 4))


def test_another_zip_of_the_run_gets_its_wrappers(cli, normalised, monkeypatch):
    linear_model(vec(), [1 / 4], -1 / 4).save(RUN / "best_model")
    expected = pytest.approx(revenue_at(2 / 3, 1))
    assert cli.json("evaluate", RUN / "best_model.zip")["revenue"] == expected
    Path("link.zip").symlink_to(RUN / "best_model.zip")
    assert cli.json("evaluate", "link.zip")["revenue"] == expected
    (RUN / f"{NAME}.zip").unlink()
    assert "best_model.zip" in cli.refusal("evaluate", RUN)
    monkeypatch.chdir(RUN)
    assert cli.json("evaluate", "best_model.zip")["revenue"] == expected


def test_a_zip_of_the_run_takes_another_market_or_normaliser(cli, normalised):
    model = RUN / f"{NAME}.zip"
    # Its actions are −5/8 and −1/8.
    score = cli.json("evaluate", model, "--env", ID, "--set", "price_range=[0.5, 1.5]")
    assert score["revenue"] == pytest.approx(revenue_at(11 / 16, 15 / 16))
    (RUN / NAME / "vecnormalize.pkl").rename("stats.pkl")
    score = cli.json("evaluate", model, "--normalizer", "stats.pkl")
    assert score["revenue"] == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("inner", ["site", "model", NAME])
def test_another_programs_config_does_not_make_a_run(cli, inner):
    folder = Path(f"{inner}_1")
    (folder / inner).mkdir(parents=True)
    (folder / inner / "config.yml").write_text("policy: MlpPolicy")
    (folder / inner / "args.yml").write_text("port: 8000")
    linear_model(vec(), [1 / 2], -5 / 8).save(folder / f"{inner}.zip")
    score = cli.json("evaluate", folder / f"{inner}.zip", "--env", ID)
    assert score["revenue"] == pytest.approx(OPTIMUM)


def test_a_run_of_ours_is_never_opened_as_the_zoos(cli, normalised):
    shutil.copytree(FIXTURES / "run-format-1", RUN, dirs_exist_ok=True)
    assert cli.json("evaluate", RUN) == cli.json("evaluate", FIXTURES / "run-format-1")


@pytest.mark.parametrize("name", ["args.yml", "config.yml", "vecnormalize.pkl", f"../{NAME}.zip"])
@pytest.mark.parametrize("harm", [None, lambda old: b"", lambda old: old[:70], lambda old: b"[]"])
def test_a_damaged_run_names_the_file(cli, normalised, name, harm):
    path = RUN / NAME / name
    path.write_bytes(harm(path.read_bytes())) if harm else path.unlink()
    assert path.name in cli.refusal("evaluate", RUN)


@pytest.mark.parametrize(
    ("config", "arguments", "message"),
    [
        ({"env_wrapper": "gymnasium.wrappers.NormalizeObservation"}, {}, "does not save"),
        ({"vec_env_wrapper": VecNormalize}, {}, "does not save"),
        ({"env_wrapper": normalise_and_clip}, {}, "does not save"),
        ({"vec_env_wrapper": normalise_and_double}, {}, "does not save"),
        ({"env_wrapper": "absent.wrappers.Mine"}, {}, "needs the module absent"),
        ({"env_wrapper": "gymnasium.wrappers.Mine"}, {}, "Mine"),
        ({"frame_stack": 3}, {}, "does not fit"),
        ({}, {"gym_packages": ["absent"]}, "needs the module absent"),
        ({}, {"env": "shop/Unknown-v0"}, "shop"),
        ({}, {"env_kwargs": {"atention": 2}}, "atention"),
    ],
)
def test_an_env_that_cannot_be_made_again_is_refused(cli, config, arguments, message):
    write_run(linear_model(vec(), [0.0], 0.0), config, **arguments)
    assert message in cli.refusal("evaluate", RUN)


def test_a_normaliser_that_the_config_does_not_ask_for_is_not_ignored(cli):
    write_run(model_for_signs(standardised(vec())))
    assert "--normalizer FILE" in cli.refusal("evaluate", RUN)


@pytest.mark.parametrize("off_policy", [False, True], ids=["on-policy", "off-policy"])
def test_a_continued_run_is_refused_if_it_shows_the_normaliser_that_it_took_over(cli, off_policy):
    def write(envs):
        model = small_td3(envs) if off_policy else linear_model(envs, [0.0], 0.0)
        config = {"env_wrapper": Shift}
        write_run(play_briefly(model), config, trained_agent="earlier/model.zip")

    write(VecNormalize(DummyVecEnv([lambda: Shift(make())])))
    (RUN / NAME / "vecnormalize.pkl").unlink()
    code, _, errors = cli.attempt("evaluate", RUN)
    assert code == 2 and "--normalizer FILE" in errors
    write(DummyVecEnv([lambda: Shift(make())]))
    note = notes_on_run()
    assert "continued earlier/model.zip" in note and "last observations" not in note


def test_a_wrapper_that_scales_rewards_only_needs_no_statistics(cli):
    model = play_briefly(linear_model(VecNormalize(vec(), norm_obs=False), [1 / 2], -5 / 8))
    name = "stable_baselines3.common.vec_env.VecNormalize"
    write_run(model, {"vec_env_wrapper": {name: {"norm_obs": False}}})
    (RUN / NAME / "vecnormalize.pkl").unlink()
    assert cli.json("evaluate", RUN)["revenue"] == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(("wrapper", "learns"), [(Centre, True), (Shift, False)])
def test_a_users_wrapper_is_noted_and_so_is_one_that_learns(cli, wrapper, learns):
    write_run(linear_model(vec(), [0.0], 0.0), {"env_wrapper": wrapper})
    note = notes_on_run()
    assert f"today's code of {__name__}," in note
    assert ("learned in training was not saved" in note) == learns


def test_a_run_on_another_kind_of_env_is_refused(cli):
    write_run(PPO("MlpPolicy", "CartPole-v1"), env="CartPole-v1")
    assert "conf-gym" in cli.refusal("evaluate", RUN)


ZOO_SESSION = f"""
import dataclasses, json, pathlib, sys, torch
from rl_zoo3.enjoy import enjoy
from rl_zoo3.train import train
from stable_baselines3 import PPO
import conf_gym
from baselines.cli.evaluate import open_agent

shared = "zoo --algo ppo --env {ID} --gym-packages conf_gym --seed 0 -f logs".split()
sys.argv = shared + "--conf-file ppo.yml --eval-freq -1 --env-kwargs max_episode_steps:100".split()
train()

# So brief a training leaves a flat price, on which no wrapper would have any effect.
saved = "{RUN.as_posix()}/{NAME}.zip"
model = PPO.load(saved, custom_objects=dict(learning_rate=0, lr_schedule=None))
with torch.no_grad():
    model.policy.action_net.weight[:] = torch.tensor([0.1, 0, 0, 0, 0.1, -0.4, 0, 0])
    model.policy.action_net.bias[:] = -0.4
model.save(saved)

sys.argv = shared + "--no-render -n 10000".split()
enjoy()
with open_agent(pathlib.Path(saved).parent, None, None, None, None) as agent:
    score = conf_gym.evaluate(agent.env, agent.policy, horizon="episode", runs=50)
print("The score:", json.dumps(dataclasses.asdict(score) | dict(notes=agent.notes)))
"""


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("rl_zoo3"), reason="rl_zoo3 is not installed")
def test_a_real_run_scores_what_the_zoos_enjoy_script_earns(tmp_path):
    """In another process, since importing rl_zoo3 patches Gymnasium."""
    config = {
        "policy": "MlpPolicy",
        "policy_kwargs": "dict(net_arch=[])",
        "n_timesteps": 256,
        "n_steps": 128,
        "learning_rate": "lin_0.001",
        "env_wrapper": [{"rl_zoo3.wrappers.HistoryWrapper": {"horizon": 2}}],
        "vec_env_wrapper": "stable_baselines3.common.vec_env.VecCheckNan",
        "normalize": True,
        "frame_stack": 2,
    }
    (tmp_path / "ppo.yml").write_text(yaml.dump({"default": config}))
    printed = python(ZOO_SESSION, cwd=tmp_path)
    rewards = np.array(re.findall(r"Episode Reward: (\S+)", printed), float)
    mean, stderr = mean_and_stderr(rewards / 100)
    score = json.loads(printed.partition("The score:")[2])
    assert len(rewards) == 100 and score["notes"][-1].endswith(f"run in {RUN}.")
    assert_near(score["revenue"], np.hypot(stderr, score["stderr"]), mean)
