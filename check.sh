#!/bin/sh
# Installs what the checks need into .venv, then runs them. Arguments go to pytest.
# --slow adds the slowest tests. --examples, given first, also installs the examples' libraries.
set -eu
cd "$(dirname "$0")"

extras=dev
if [ "${1:-}" = --examples ]; then
    extras=dev,examples
    shift
    set -- --slow "$@"
fi

python3 -m venv .venv
.venv/bin/pip install --quiet -c constraints.txt -e ".[$extras]"

.venv/bin/ruff check .
.venv/bin/ruff format --check .
.venv/bin/mypy
.venv/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
