name: check

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11" # the one that constraints.txt pins for
          cache: pip
          cache-dependency-path: constraints.txt
      # PyPI's torch brings gigabytes of CUDA. check.sh keeps this one, and adds what it depends on.
      - name: Install the CPU build of torch
        run: |
          python3 -m venv .venv
          .venv/bin/pip install --no-deps -c constraints.txt --index-url https://download.pytorch.org/whl/cpu torch
      - run: sh check.sh
