#!/bin/sh
# Installs what the checks need into .venv, then runs them. Arguments go to pytest.
set -eu
cd "$(dirname "$0")"

python3 -m venv .venv
.venv/bin/pip install --quiet -c constraints.txt -e ".[dev]"

.venv/bin/ruff check .
.venv/bin/ruff format --check .
.venv/bin/mypy
.venv/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
