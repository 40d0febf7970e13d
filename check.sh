#!/bin/sh
# Installs what the checks need into .venv, then runs them all. Flags may come first:
#   --fast      leaves out the tests marked slow, for everyday work
#   --examples  also installs the libraries that some examples need, so that those run too
#   --oldest    instead runs the fast tests that need no torch, on the oldest libraries allowed
# Any other arguments go to pytest.
set -eu
cd "$(dirname "$0")"

extras=dev
selected=
oldest=
while :; do
    case "${1:-}" in
        --fast) selected="not slow" ;;
        --examples) extras=dev,examples ;;
        --oldest) oldest=yes ;;
        --slow) ;;  # accepted, though every test runs without it
        *) break ;;
    esac
    shift
done

if [ -n "$oldest" ]; then
    python3 -m venv build/oldest
    build/oldest/bin/python - >build/oldest/floors.txt <<'END'
import tomllib
with open("pyproject.toml", "rb") as file:
    for requirement in tomllib.load(file)["project"]["dependencies"]:
        print(requirement.partition(",")[0].replace(">=", "=="))
END
    build/oldest/bin/pip install --quiet -c build/oldest/floors.txt -e . pytest pytest-xdist
    exec build/oldest/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal \
        -m "not slow" --core-only "$@"
fi

python3 -m venv .venv
.venv/bin/pip install --quiet -c constraints.txt -e ".[$extras]"

if [ "$extras" != dev ]; then  # d3rlpy pins an older Gymnasium than ours
    python3 -m venv build/d3rlpy
    build/d3rlpy/bin/pip install --quiet -r examples/d3rlpy-requirements.txt
fi

.venv/bin/ruff check .
.venv/bin/ruff format --check .
.venv/bin/mypy
# A broken link is a warning, and only a fresh build warns of every page's.
.venv/bin/sphinx-build --quiet --fresh-env --fail-on-warning docs build/site
.venv/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal -m "$selected" "$@"
