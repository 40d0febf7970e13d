"""`conf-gym evaluate MODEL.zip`."""

import io
import json
import os
import pickle
import sys
import zipfile
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3 as sb3
import torch
from rollouts import OPTIMUM, linear_model, model_for_signs, revenue_at, standardised
from small_models import play_briefly, small_td3, vec
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize
from support import assert_near, contents, make, mean_and_stderr, read_json

import conf_gym
from baselines.cli.evaluate import open_agent
from baselines.saved_models.archive import load_model

MARKET = "--env", "ReviewPricing"
# Prices run from 1/3 to 5/3. On raw ratings, `model_for_signs` acts −3/8 and −1/8.
WITHOUT_ITS_NORMALISER = revenue_at(3 / 4, 11 / 12)
STRANGE = "not ones that this env shows"


def optimal_model(env):
    return linear_model(env, [1 / 2], -5 / 8)


@pytest.fixture
def normalised(cli):
    envs = standardised(vec())
    envs.training = False
    play_briefly(model_for_signs(envs)).save("model")
    envs.training = True
    envs.save("stats.pkl")


def test_a_zip_earns_its_derived_revenue_and_nothing_else_is_printed_or_written(cli, tmp_path):
    model = play_briefly(optimal_model(make()))
    model.verbose, model.tensorboard_log = 2, "logs"
    model.save("model")
    before = contents(tmp_path)
    score = cli.json("evaluate", "model.zip", *MARKET)
    assert score["revenue"] == pytest.approx(OPTIMUM) and score["exact"]
    assert (score["env"], score["steps"]) == ("conf_gym/ReviewPricing-v0", 8)
    assert score["note"].endswith("played behind none.")
    assert "The PPO model of model.zip" in cli.text("evaluate", "model", *MARKET)
    assert contents(tmp_path) == before and not Path("logs").exists()


@pytest.mark.slow
@pytest.mark.parametrize("recurrent", [False, True], ids=["memoryless", "recurrent"])
def test_the_score_is_what_the_users_own_loop_earns(cli, recurrent):
    """The loop plays the live model, on whole episodes and with SB3's own classes."""
    envs = standardised(DummyVecEnv([lambda: make("ThreeReviews")] * 64))
    envs.training = envs.norm_reward = False
    if recurrent:
        network = {"net_arch": [], "lstm_hidden_size": 4}
        model = sb3_contrib.RecurrentPPO("MlpLstmPolicy", envs, policy_kwargs=network, seed=0)
        with torch.no_grad():  # a new model's price is flat, whatever it sees or remembers
            model.policy.action_net.weight *= 100
            model.policy.action_net.bias.fill_(-0.5)
    else:
        model = linear_model(envs, [0.2, 0.1, 0.1], -0.3)
    model.save("model")
    envs.save("stats.pkl")

    seen, state, starts, rewards = envs.reset(), None, np.ones(64, bool), []
    while not (rewards and starts.all()):
        actions, state = model.predict(seen, state, starts, deterministic=True)
        seen, reward, starts, _ = envs.step(actions)
        rewards.append(reward)
    earned, stderr = mean_and_stderr(np.mean(rewards, axis=0))

    command = "evaluate model.zip --env ThreeReviews --horizon episode --normalizer".split()
    score, without = (cli.json(*command, file) for file in ("stats.pkl", "none"))
    assert earned > 100 * stderr  # a model that never sells would pass too easily
    assert_near(score["revenue"], np.hypot(stderr, score["stderr"]), earned)
    assert abs(without["revenue"] - earned) > 8 * np.hypot(stderr, without["stderr"])


def test_a_score_is_printed_on_an_ascii_console(cli):
    """A simulated score has a ±, and the file's name is not ASCII either."""
    env = make("UnknownMarket")
    linear_model(env, [0.0] * env.observation_space.shape[0], 0.0).save("modèle")
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)) as console:
        cli.text("evaluate", "modèle.zip", "--env", "UnknownMarket")
    printed = console.buffer.getvalue().decode()
    assert printed.isascii() and "+/-" in printed and r"mod\xe8le.zip" in printed


def test_what_is_unknown_or_has_no_meaning_is_not_printed_as_none(cli, monkeypatch):
    optimal_model(make()).save("model")
    absent = dict.fromkeys(["optimum", "fraction_of_optimum", "belief_error"])
    score = replace(conf_gym.evaluate(make(), optimal_model(make())), **absent)
    monkeypatch.setattr(conf_gym, "evaluate", lambda *_, **__: score, raising=False)
    printed = " ".join(cli.text("evaluate", "model.zip", *MARKET).split())
    assert "optimum unknown share of it n/a purchase rate" in printed
    assert "belief error" not in printed and "None" not in printed
    assert cli.json("evaluate", "model.zip", *MARKET)["belief_error"] is None


def test_config_and_set_choose_the_market(cli):
    linear_model(make(), [0.0], 0.0).save("model")
    Path("market.toml").write_text("price_range = [0.5, 1.0]")
    for flags, price in [([], 3 / 4), (["--set", "price_range=[0.5, 1.5]"], 1)]:
        score = cli.json("evaluate", "model.zip", "--config", "market.toml", *flags)
        assert score["revenue"] == pytest.approx(revenue_at(price, price))


def test_an_episode_is_as_long_as_the_scenarios(cli):
    env = make("UnknownMarket")
    linear_model(env, [0.0] * env.observation_space.shape[0], 0.0).save("model")
    assert "of 200 rounds" in cli.json("evaluate", "model.zip", "--env", "UnknownMarket")["note"]


ALGORITHMS = [
    *(getattr(sb3, name) for name in "PPO A2C DQN SAC TD3 DDPG".split()),
    *(
        getattr(sb3_contrib, name)
        for name in "TRPO QRDQN TQC CrossQ ARS RecurrentPPO MaskablePPO".split()
    ),
]


@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda algorithm: algorithm.__name__)
def test_every_algorithm_is_found_and_scored(cli, algorithm):
    """With no weights, and every bias b, a network's outputs are all b or tanh(b)."""
    name = algorithm.__name__
    levels = 5 if name in ("DQN", "QRDQN", "MaskablePPO") else None
    policy, network = "MlpPolicy", {"net_arch": [4]}
    if name == "RecurrentPPO":
        policy, network = "MlpLstmPolicy", {"net_arch": [], "lstm_hidden_size": 2}
    model = algorithm(policy, make(price_levels=levels), policy_kwargs=network, seed=0)
    if name not in ("ARS", "MaskablePPO"):
        play_briefly(model)
    with torch.no_grad():
        for part, values in model.policy.named_parameters():
            values.fill_(-0.25 if "bias" in part else 0.0)
    model.save("model")

    flags = ["--set", "price_levels=5"] if levels else []
    score = cli.json("evaluate", "model.zip", *MARKET, *flags)
    is_squashed = name in ("SAC", "TD3", "DDPG", "TQC", "CrossQ", "ARS")
    # Among equal values, the first level is chosen.
    price = 1 / 3 if levels else 1 + 2 / 3 * (np.tanh(-0.25) if is_squashed else -0.25)
    assert score["algorithm"] == name
    assert score["revenue"] == pytest.approx(
        revenue_at(price, price), abs=1e-5 + 4 * score["stderr"]
    )
    assert ("no action masks" in score["note"]) == (name == "MaskablePPO")


@pytest.mark.slow
@pytest.mark.parametrize("name", "PPO DQN SAC TD3 DDPG TQC CrossQ".split())
def test_sbx_models_are_found_and_earn_what_their_prices_do(cli, name):
    sbx = pytest.importorskip("sbx")
    env = make(price_levels=5 if name == "DQN" else None)
    # JAX compiles each new shape, so all the networks share theirs.
    network = {"net_arch": [1, 1] if name == "DQN" else [1]}
    model = getattr(sbx, name)("MlpPolicy", env, policy_kwargs=network, seed=0)
    model.save("model")
    actions, _ = model.predict(np.array([[0], [1]], np.float32), deterministic=True)
    flags = ["--set", "price_levels=5"] if name == "DQN" else []
    score = cli.json("evaluate", "model.zip", *MARKET, *flags)
    assert score["algorithm"] == name and "today's code" not in score["note"]
    with np.errstate(divide="ignore"):
        expected = revenue_at(*env.unwrapped.action_to_price(actions))
    assert score["revenue"] == pytest.approx(expected, abs=1e-5)
    model.save("model", exclude=["policy"])
    assert "without its policy" in cli.refusal("evaluate", "model.zip", *MARKET, *flags)


def test_the_replay_buffer_is_not_made_again(tmp_path):
    model = sb3.SAC("MlpPolicy", make(), buffer_size=10, policy_kwargs={"net_arch": []})
    model.buffer_size = 10**13
    model.save(tmp_path / "model")
    assert load_model(tmp_path / "model.zip").replay_buffer.observations.size == 1


def test_a_normaliser_is_applied(cli, normalised):
    score = cli.json("evaluate", "model.zip", *MARKET, "--normalizer", "stats.pkl")
    assert score["revenue"] == pytest.approx(OPTIMUM) and score["note"].endswith("stats.pkl alone.")


def test_another_runs_normaliser_is_pointed_out(cli, normalised):
    other = standardised(vec())
    other.obs_rms.mean[:] = 0.3
    other.save("stats.pkl")
    score = cli.json("evaluate", "model.zip", *MARKET, "--normalizer", "stats.pkl")
    assert STRANGE in score["note"]


def test_a_missing_normaliser_is_refused_until_the_user_says_none(cli, normalised):
    assert "--normalizer FILE" in cli.refusal("evaluate", "model.zip", *MARKET)
    score = cli.json("evaluate", "model.zip", *MARKET, "--normalizer", "none")
    assert score["revenue"] == pytest.approx(WITHOUT_ITS_NORMALISER)


def test_a_normaliser_of_rewards_leaves_the_revenue_alone(cli):
    envs = VecNormalize(vec(), norm_obs=False)
    play_briefly(optimal_model(envs)).save("model")
    envs.save("stats.pkl")
    score = cli.json("evaluate", "model.zip", *MARKET, "--normalizer", "stats.pkl")
    assert score["revenue"] == pytest.approx(OPTIMUM)


def test_a_normaliser_that_the_model_never_had_is_pointed_out(cli, normalised):
    play_briefly(model_for_signs(vec())).save("model")
    score = cli.json("evaluate", "model.zip", *MARKET, "--normalizer", "stats.pkl")
    assert "check --normalizer" in score["note"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["ReviewPricing", "FiveStars"])
def test_an_off_policy_model_shows_whether_its_observations_were_normalised(cli, name, seed):
    for norm_obs in (True, False):
        envs = VecNormalize(vec(name), norm_obs=norm_obs)
        play_briefly(small_td3(envs, seed)).save("model")
        code, _, errors = cli.attempt("evaluate", "model.zip", "--env", name)
        assert (code, "--normalizer FILE" in errors) == ((2, True) if norm_obs else (0, False))


@pytest.mark.parametrize(("last_seen", "refused"), [(0.75, False), (0.8, True)])
def test_a_normalised_rating_is_noticed_inside_the_observation_space(cli, last_seen, refused):
    """Five stars are shown as quarters, and the model's last two observations share none."""
    model = small_td3(make("FiveStars"))
    model._last_original_obs, model._last_obs = np.float32([[[0.5] * 3], [[last_seen] * 3]])
    model.save("model")
    code, _, errors = cli.attempt("evaluate", "model.zip", "--env", "FiveStars")
    assert (code, "--normalizer FILE" in errors) == ((2, True) if refused else (0, False))


def test_a_wrapper_that_left_a_trace_is_refused(cli):
    env = gym.wrappers.TransformObservation(make(), lambda seen: seen + 2, None)
    play_briefly(optimal_model(env)).save("model")
    assert "changes observations" in cli.refusal("evaluate", "model.zip", *MARKET)


def test_a_trace_inside_the_observation_space_is_noted_here_and_in_python(cli):
    env = gym.wrappers.TransformObservation(make(), lambda seen: 0.3 + seen / 2, None)
    play_briefly(optimal_model(env)).save("model")
    assert STRANGE in cli.json("evaluate", "model.zip", *MARKET)["note"]
    assert STRANGE in conf_gym.evaluate(make(), sb3.PPO.load("model")).note
    assert STRANGE not in conf_gym.evaluate(env, sb3.PPO.load("model")).note


def test_an_off_policy_model_that_lost_its_last_observation_is_scored_with_a_doubt(cli):
    play_briefly(small_td3(VecNormalize(vec()))).save("model")
    loaded = sb3.TD3.load("model", env=make())
    assert "does not show whether" in conf_gym.evaluate(make(), loaded).note
    loaded.save("model")
    assert "does not show whether" in cli.json("evaluate", "model.zip", *MARKET)["note"]


@pytest.mark.parametrize(
    ("name", "raw", "seen"),
    [
        ("RarePraise", 0, 0),
        ("SelfSelection", 0.3, 0.7),
        ("ReviewPricing", 1, 1),
        ("FiveStars", 1, 0.5),
    ],
)
def test_last_observations_that_prove_nothing_leave_a_doubt(cli, name, raw, seen):
    """A normaliser keeps a constant 0, maps one continuous rating to another, and may clip."""
    model = small_td3(env := make(name))
    ones = np.ones((1, *env.observation_space.shape), np.float32)
    model._last_original_obs, model._last_obs = raw * ones, seen * ones
    model.save("model")
    with open_agent(Path("model.zip"), name, None, None, None) as agent:
        assert "does not show whether" in agent.notes[-1]
    if name == "SelfSelection":
        score = conf_gym.evaluate(env, agent.policy, horizon="episode", runs=2, rounds=2)
        assert "does not show whether" in score.note


@pytest.mark.parametrize(("last_seen", "noted"), [(1, False), (0.65, True)])
def test_an_off_policy_models_lost_statistics_are_noted_behind_other_wrappers(
    cli, last_seen, noted
):
    env = gym.wrappers.FrameStackObservation(make(max_episode_steps=5), 2)
    model = small_td3(env)
    model._last_original_obs, model._last_obs = np.float32([[[[1]] * 2], [[[last_seen]] * 2]])
    model.save("model")
    score = conf_gym.evaluate(env, sb3.TD3.load("model"), horizon="episode", runs=2)
    assert ("statistics are missing" in score.note) == noted


@pytest.mark.parametrize(
    ("env", "space"),
    [
        (lambda: make("ThreeReviews"), "observation_space"),
        (lambda: VecFrameStack(vec(), 2), "observation_space"),
        (lambda: gym.wrappers.NormalizeObservation(make()), "observation_space"),
        (lambda: make(price_levels=5), "action_space"),
        (lambda: gym.wrappers.RescaleAction(make(), np.float32(0), np.float32(1)), "action_space"),
    ],
)
def test_a_model_of_other_spaces_is_refused(cli, env, space):
    sb3.A2C("MlpPolicy", env()).save("model")
    assert f"the model's {space}" in cli.refusal("evaluate", "model.zip", *MARKET)


def test_a_normaliser_of_another_shape_is_refused(cli, normalised):
    VecNormalize(vec("ThreeReviews")).save("stats.pkl")
    errors = cli.refusal("evaluate", "model.zip", *MARKET, "--normalizer", "stats.pkl")
    assert "stats.pkl is from another env" in errors


@pytest.mark.parametrize("name", ["model.zip", "stats.pkl"])
@pytest.mark.parametrize(
    "harm",
    [None, lambda old: b"", lambda old: old[: len(old) // 2], lambda old: pickle.dumps({})],
    ids=["missing", "empty", "truncated", "foreign"],
)
def test_a_damaged_file_is_named(cli, normalised, name, harm):
    path = Path(name)
    path.write_bytes(harm(path.read_bytes())) if harm else path.unlink()
    assert name in cli.refusal("evaluate", "model.zip", *MARKET, "--normalizer", "stats.pkl")


@pytest.mark.parametrize("part", ["data", "policy.pth"])
@pytest.mark.parametrize("content", [None, "{}", "[]"])
def test_a_zip_with_a_damaged_part_is_refused(cli, normalised, part, content):
    with zipfile.ZipFile("model.zip") as whole, zipfile.ZipFile("other.zip", "w") as other:
        for name in whole.namelist():
            if name != part or content:
                other.writestr(name, content if name == part else whole.read(name))
    assert "other.zip" in cli.refusal("evaluate", "other.zip", *MARKET, "--normalizer", "none")


def test_weights_that_are_not_numbers_are_refused(cli):
    linear_model(make(), [np.nan], 0.0).save("model")
    assert "nan" in cli.refusal("evaluate", "model.zip", *MARKET).lower()


def test_a_users_class_is_found_in_the_current_folder_and_never_replaced(cli, monkeypatch):
    source = Path("my_layers.py")
    source.write_text("import torch\nprint('hello')\nclass Flat(torch.nn.Identity): pass")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(Path.cwd())
        network = {"net_arch": [1], "activation_fn": __import__("my_layers").Flat}
    model = sb3.A2C("MlpPolicy", make(), policy_kwargs=network)
    with torch.no_grad():
        first, last = model.policy.mlp_extractor.policy_net[0], model.policy.action_net
        first.weight[:], first.bias[:], last.weight[:], last.bias[:] = 1, 0, 1 / 2, -5 / 8
    model.save("model")

    def attempt():
        sys.modules.pop("my_layers", None)
        return cli.attempt("evaluate", "model.zip", *MARKET, "--json")

    attempt()  # also takes what the import above printed
    assert json.loads(attempt()[1])["revenue"] == pytest.approx(OPTIMUM)
    source.write_text("")
    code, _, errors = attempt()
    assert code == 2 and "policy_kwargs could not be unpickled" in errors and "Flat" in errors
    source.unlink()
    code, _, errors = attempt()
    assert code == 2 and "needs the module my_layers" in errors


EXTRACTOR = """import torch
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

class Reviews(BaseFeaturesExtractor):
    def __init__(self, space):
        super().__init__(space, 1)
        {}

    def forward(self, seen):
        for layer in [*self.children(), *getattr(self, "unregistered", [])]:
            seen = layer(seen)
        return seen
"""
ONE_LAYER = "self.first = torch.nn.Linear(1, 1)"


def write_extractor(layers):
    sys.modules.pop("my_nets", None)
    Path("my_nets.py").write_text(EXTRACTOR.format(layers))


@pytest.fixture
def save_with_extractor(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def save(layers):
        write_extractor(layers)
        network = {"net_arch": [], "features_extractor_class": __import__("my_nets").Reviews}
        sb3.A2C("MlpPolicy", make(), policy_kwargs=network).save("model")

    torch.manual_seed(0)
    yield save
    sys.modules.pop("my_nets", None)


@pytest.mark.parametrize(
    ("layers", "named"),
    [
        ("self.other = torch.nn.Linear(1, 1)", "Unused: features_extractor.first.bias"),
        (f"{ONE_LAYER}; self.more = torch.nn.Linear(1, 1)", "code and libraries that saved it"),
        (
            f"{ONE_LAYER}; self.register_buffer('mean', torch.ones(1))",
            "zip: features_extractor.mean",
        ),
        ("pass", "features_extractor.first.weight"),
        ("self.first = torch.nn.Linear(1, 2)", "size mismatch"),
    ],
    ids=["renamed", "added", "buffer", "removed", "resized"],
)
def test_weights_that_no_longer_fit_the_code_are_refused(cli, save_with_extractor, layers, named):
    save_with_extractor(ONE_LAYER)
    write_extractor(layers)
    assert named in cli.refusal("evaluate", "model.zip", *MARKET)


def test_code_that_the_zip_only_names_is_noted_and_so_is_an_edit(cli, save_with_extractor):
    save_with_extractor(ONE_LAYER)
    note = cli.json("evaluate", "model.zip", *MARKET)["note"]
    assert "today's code of my_nets," in note and "newer" not in note
    write_extractor(f"{ONE_LAYER}; self.squash = torch.nn.Tanh()")
    os.utime("model.zip", (0, 0))
    assert "my_nets.py is newer" in cli.json("evaluate", "model.zip", *MARKET)["note"]


def test_a_layer_that_was_never_saved_is_refused(cli, save_with_extractor):
    save_with_extractor("self.unregistered = [torch.nn.Linear(1, 1)]")
    assert "was not saved" in cli.refusal("evaluate", "model.zip", *MARKET)


def test_a_zip_without_its_networks_settings_is_refused(cli):
    model = sb3.A2C("MlpPolicy", make(), policy_kwargs={"activation_fn": torch.nn.ReLU})
    model.save("model", exclude=["policy_kwargs"])
    assert "without its policy_kwargs" in cli.refusal("evaluate", "model.zip", *MARKET)


def test_a_missing_library_is_named(cli, monkeypatch):
    sb3_contrib.TRPO("MlpPolicy", make()).save("model")
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    errors = cli.refusal("evaluate", "model.zip", *MARKET)
    assert "sb3_contrib" in errors and "conf-gym[train]" in errors


@pytest.mark.parametrize("flags", [[], ["--set", "quality=0.5"], ["--normalizer", "stats.pkl"]])
def test_a_zip_has_no_default_market(cli, normalised, flags):
    assert "--env" in cli.refusal("evaluate", "model.zip", *flags)


@pytest.mark.parametrize("flag", ["--env", "--config", "--set", "--normalizer"])
def test_a_folder_takes_no_flags_that_are_for_zips(cli, flag):
    assert f"{flag}: only for a model's zip" in cli.refusal("evaluate", ".", flag, "x")


def test_the_zip_of_our_own_run_earns_what_the_run_did(cli):
    cli.text("train", "--set", "attention=2", "--steps", 64, "--out", "run")
    saved = read_json(Path("run/results.json"))["policies"]["ppo"]["revenue"]
    for flags in ([], ["--env", "WeakPrior", "--set", "attention=2"]):
        score = cli.json("evaluate", "run/sb3_model.zip", *flags)
        assert score["revenue"] == pytest.approx(saved, abs=1e-6)


def test_the_help_says_that_files_run_code(cli):
    assert "run code" in " ".join(cli.text("evaluate", "--help").split())
