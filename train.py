"""Train PPO and score it against the optimum. The same as `conf-gym train`."""

import sys

from baselines.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
