"""Runs the tutorial, and writes what it prints and draws back into the manual.

python docs/tools/run_tutorial.py
"""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from pictures import FIGURES, save_small

TUTORIAL = Path(__file__).parents[1] / "tutorial.md"
# A snippet, and the block below it that shows its output, if it has one.
STEP = re.compile(r"```python\n(?P<code>.*?)```(?:\n\n```text\n(?P<shown>.*?)```)?", re.S)


def run(code: str, names: dict[str, Any]) -> str:
    """What a snippet prints. It reads and adds to the `names` of those before it."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


def main() -> None:
    names: dict[str, Any] = {}

    def with_output(step: re.Match[str]) -> str:
        printed = run(step["code"], names)
        for file in Path().glob("*.png"):
            save_small(plt.gcf(), FIGURES / "tutorial" / file.name)
            file.unlink()
        return f"```python\n{step['code']}```" + (f"\n\n```text\n{printed}```" if printed else "")

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = STEP.sub(with_output, TUTORIAL.read_text(encoding="utf-8"))
    TUTORIAL.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
