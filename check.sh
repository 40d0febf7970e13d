#!/bin/sh
# Installs what the checks need into .venv, then runs them all. Two flags may come first:
#   --fast      leaves out the tests marked slow, for everyday work
#   --examples  also installs the libraries that some examples need, so that those run too
# Any other arguments go to pytest.
set -eu
cd "$(dirname "$0")"

extras=dev
selected=
while :; do
    case "${1:-}" in
        --fast) selected="not slow" ;;
        --examples) extras=dev,examples ;;
        --slow) ;;  # accepted, though every test runs without it
        *) break ;;
    esac
    shift
done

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
