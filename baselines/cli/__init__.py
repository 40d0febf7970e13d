"""The `conf-gym` command. Commands import what they need as they run, so that `--help` is quick."""

import sys
from collections.abc import Sequence

import typer

from baselines.cli import benchmark, compare, evaluate, markets, reproduce, solve, terminal, train
from conf_gym.checks import InputError, UnknownOption

app = typer.Typer(
    help="Price a product whose bad reviews linger, and score the result against the optimum.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("train")(train.train)
app.command("evaluate")(evaluate.evaluate)
app.command("diagnose")(evaluate.diagnose)
app.command("list")(markets.list_scenarios)
app.command("solve")(solve.solve)
app.command("benchmark")(benchmark.benchmark)
app.command("compare")(compare.compare)
app.command("reproduce")(reproduce.reproduce)


def main(arguments: Sequence[str] | None = None) -> None:
    terminal.accept_any_text()
    try:
        app(arguments, prog_name="conf-gym")
    except (InputError, UnknownOption, OSError) as error:
        terminal.say(f"Error: {error}")
        sys.exit(2)
