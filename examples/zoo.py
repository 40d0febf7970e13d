"""RL Zoo's own training command, with the hyperparameter file beside this one."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

ENV = "conf_gym/WeakPrior-v0"

with tempfile.TemporaryDirectory() as logs:
    command = f"-m rl_zoo3.train --algo ppo --env {ENV} --gym-packages conf_gym --seed 0"
    silent = "--num-threads 1 --eval-freq -1 --verbose 0"
    files = ["--conf-file", Path(__file__).with_name("zoo_ppo.yml"), "--log-folder", logs]
    subprocess.run([sys.executable, *command.split(), *silent.split(), *files], check=True)

    # The same as `conf-gym evaluate FOLDER --json`, which applies the run's wrappers too.
    (folder,) = Path(logs).glob("ppo/*")
    scoring = [sys.executable, "-m", "baselines", "evaluate", folder, "--json"]
    score = json.loads(subprocess.check_output(scoring))

print(f"{score['fraction_of_optimum']:.1%} of the optimum")
