"""d3rlpy's discrete CQL learns from a task's logs, and its policy is scored exactly.

d3rlpy pins an old Gymnasium, so it runs in an environment of its own, and sees only saved arrays:

python3 -m venv d3rlpy-env && d3rlpy-env/bin/pip install -r examples/d3rlpy-requirements.txt
python examples/d3rlpy_cql.py d3rlpy-env/bin/python
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np


def learn(folder: Path) -> None:
    """This half runs beside d3rlpy, with no conf-gym."""
    import d3rlpy

    rows = np.load(folder / "transitions.npz")
    dataset = d3rlpy.dataset.MDPDataset(
        rows["observations"],
        rows["actions"],
        rows["rewards"],
        terminals=rows["terminations"],
        timeouts=rows["truncations"],
        action_size=int(rows["action_size"]),
    )
    d3rlpy.seed(0)
    cql = d3rlpy.algos.DiscreteCQLConfig(
        gamma=float(rows["discount"]),
        learning_rate=1e-3,
        batch_size=128,
        target_update_interval=25,
        alpha=0.02,
        encoder_factory=d3rlpy.models.VectorEncoderFactory([64, 64]),
    ).create()
    quiet = d3rlpy.logging.NoopAdapterFactory()
    cql.fit(dataset, 4000, n_steps_per_epoch=4000, logger_adapter=quiet, show_progress=False)
    np.save(folder / "actions.npy", cql.predict(rows["displays"]))


def main(other_python: str) -> None:
    import conf_gym

    task = conf_gym.draw_task("abtest", seed=1000)
    # The policy comes back as a table, with an action for each display of good and bad reviews.
    bits = (2,) * task.logs.observation_space.shape[0]
    displays = np.array(list(np.ndindex(bits)), np.float32)
    with tempfile.TemporaryDirectory() as name:
        about = {
            "displays": displays,
            "discount": task.discount,
            "action_size": task.logs.action_space.n,
        }
        np.savez(Path(name, "transitions.npz"), **task.logs.transitions(), **about)
        subprocess.run([other_python, __file__, "--learn", name], check=True, stdout=sys.stderr)
        actions = np.load(Path(name, "actions.npy"))

    score = task.evaluate(lambda seen: actions[np.ravel_multi_index(seen.astype(int).T, bits)])
    print(f"The logging policy earns {task.logged_value / task.optimum:.1%}.")
    print(f"d3rlpy's CQL earns {score.fraction_of_optimum:.1%} of the optimum")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--learn", folder]:
            learn(Path(folder))
        case [python]:
            main(python)
        case _:
            sys.exit(__doc__)
