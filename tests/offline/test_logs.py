"""What `Logs` takes, and the files that it is saved in."""

import zipfile

import gymnasium as gym
import numpy as np
import pytest
from logs_support import assert_same
from support import FIXTURES

import baselines
from conf_gym import Logs, collect

ID = "conf_gym/ThreeReviews-v0"
SHORT = {"max_episode_steps": 6}


def logs_with(action_space=None, **changes):
    """Those of one episode of two rounds."""
    arrays = {
        "observations": np.zeros((1, 3, 1)),
        "actions": [[0, 2]],
        "rewards": [[1.0, 0.0]],
        "propensities": [[0.5, 1.0]],
    }
    return Logs(
        **arrays | changes,
        observation_space=gym.spaces.Box(0, 1),
        action_space=gym.spaces.Discrete(3) if action_space is None else action_space,
    )


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"actions": [[1, 3]]}, r"actions\[0, 1\]: got 3"),
        ({"actions": [[0.5, 1]]}, "got 0.5"),
        ({"actions": [["a", "b"]]}, "dtype of actions"),
        ({"action_space": gym.spaces.Discrete(3, start=1)}, "got 0"),
        ({"action_space": gym.spaces.Box(-1, 1), "actions": [[[0], [1.2]]]}, "got 1.2"),
        (
            {"action_space": gym.spaces.MultiDiscrete([3, 2]), "actions": [[[2, 1], [1, 2]]]},
            "got 2",
        ),
        ({"action_space": gym.spaces.Text(3)}, "action_space: got"),
        ({"rewards": [[1, np.nan]]}, "rewards.*finite"),
        ({"observations": np.full((1, 3, 1), np.inf)}, "observations.*finite"),
        ({"propensities": [[0.5, 0]]}, "above 0"),
        ({"propensities": np.log([[0.5, 0.2]])}, "above 0"),
        ({"propensities": [[50, 20]]}, "at most 1"),
    ],
)
def test_values_that_cannot_be_right_are_refused(changes, said):
    with pytest.raises(ValueError, match=said):
        logs_with(**changes)


def test_a_density_may_pass_1_and_an_action_may_round_to_its_bound():
    logs = logs_with(gym.spaces.Box(0, 0.7), actions=[[[0], [0.7]]], propensities=[[3, 1]])
    assert logs.transitions()["propensities"].tolist() == [3, 1]


@pytest.mark.parametrize(
    "options", [{}, {"price_levels": 3}, {"price_levels": 3, "window_choices": [3, 4]}]
)
def test_logs_are_saved_without_pickle_and_load_as_they_were(tmp_path, options):
    env = gym.make(ID, **options, **SHORT)
    logs = collect(env, baselines.UniformRandom(env), episodes=3)
    logs.save(tmp_path / "new/logs")
    assert_same(Logs.load(tmp_path / "new/logs"), logs)
    with np.load(tmp_path / "new/logs", allow_pickle=False) as stored:
        assert stored["format"] == 1 and all(each.dtype != object for each in stored.values())


def test_format_1_opens_and_a_bad_file_is_named(tmp_path):
    logs = Logs.load(FIXTURES / "logs-format-1.npz")
    assert logs.observations.shape == (2, 7, 3) and (logs.propensities == 1 / 3).all()
    assert logs.action_space == gym.spaces.Discrete(3) and '"price_levels": 3' in logs.env_spec

    stored = dict(np.load(FIXTURES / "logs-format-1.npz"))
    np.savez(tmp_path / "newer.npz", **stored | {"format": 2})
    np.savez(tmp_path / "uneven.npz", **stored | {"actions": stored["actions"][:1]})
    np.savez(tmp_path / "pickled.npz", **stored | {"rewards": stored["rewards"].astype(object)})
    zipfile.ZipFile(tmp_path / "empty.npz", "w").close()
    (tmp_path / "cut.npz").write_bytes((FIXTURES / "logs-format-1.npz").read_bytes()[:900])
    for name in ("newer", "uneven", "pickled", "empty", "cut", "absent"):
        said = "has format 2" if name == "newer" else "cannot be read as logs"
        with pytest.raises(ValueError, match=f"{name}.npz' {said}"):
            Logs.load(tmp_path / f"{name}.npz")


def test_a_file_that_is_no_zip_is_not_said_to_hold_a_pickle(tmp_path):
    (tmp_path / "logs.csv").write_text("price,sold\n0.5,1\n")
    with pytest.raises(ValueError, match="not a zip file"):
        Logs.load(tmp_path / "logs.csv")


def test_no_flipped_bit_loses_the_propensities_in_silence(tmp_path):
    content, path = (FIXTURES / "logs-format-1.npz").read_bytes(), tmp_path / "logs.npz"
    whole, name = Logs.load(FIXTURES / "logs-format-1.npz"), content.rindex(b"propensities")
    refused = 0
    for place in range(name - 120, name + 16):  # the directory's entry, and the one before
        damaged = bytearray(content)
        damaged[place] ^= 1 << place % 8
        path.write_bytes(damaged)
        try:
            assert_same(Logs.load(path), whole)
        except ValueError:
            refused += 1
    assert refused > 16


def test_a_stored_file_with_a_doubtful_value_opens_whole_with_a_warning(tmp_path):
    stored = dict(np.load(FIXTURES / "logs-format-1.npz"))
    np.savez(tmp_path / "old.npz", **stored | {"propensities": 0 * stored["propensities"]})
    with pytest.warns(UserWarning, match="propensities"):
        assert not Logs.load(tmp_path / "old.npz").propensities.any()
