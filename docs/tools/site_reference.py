"""Two directives that write the reference from the code, so that it cannot fall behind.

`public-names GROUP` documents a group of public names, and `commands` the command line.
"""

import builtins
import inspect
import pkgutil
import re
from collections.abc import Iterator
from typing import Any

import typer.main
from docutils import nodes
from public_names import GROUPS, methods
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx.util.typing import ExtensionMetadata

from baselines.cli import app as command_line

# Errors that a docstring may name, though this site has no entry for them.
UNLISTED_ERRORS = {*dir(builtins), "InputError", "ResetNeeded", "UnknownOption"}


class PublicNames(SphinxDirective):
    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        # Functions first: the classes are mostly their results.
        names = sorted(
            (name for name in GROUPS[self.arguments[0]] if callable(pkgutil.resolve_name(name))),
            key=lambda name: inspect.isclass(pkgutil.resolve_name(name)),
        )
        entries = [overview(names)] if len(names) > 1 else []
        return self.parse_text_to_nodes("\n\n".join([*entries, *map(autodoc_entry, names)]))


def overview(names: list[str]) -> str:
    """A table of the names, each with the opening of its docstring."""
    rows = [".. list-table::\n"]
    for name in names:
        opening = (pkgutil.resolve_name(name).__doc__ or "").partition("\n\n")[0]
        rows.append(f"   * - :py:obj:`~{name}`\n     - {' '.join(opening.split())}")
    return "\n".join(rows)


def autodoc_entry(name: str) -> str:
    if not inspect.isclass(pkgutil.resolve_name(name)):
        return f".. autofunction:: {name}"
    members = (f"\n\n   .. automethod:: {method}" for method in methods(name))
    return f".. autoclass:: {name}{''.join(members)}"


class Commands(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        group: Any = typer.main.get_command(command_line)
        lines = (line for entry in group.commands.items() for line in command_section(*entry))
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def command_section(name: str, command: Any) -> Iterator[str]:
    shown = [each for each in command.params if not getattr(each, "hidden", False)]
    arguments = [each for each in shown if each.param_type_name == "argument"]
    usage = " ".join(["conf-gym", name, "[OPTIONS]", *map(placeholder, arguments)])
    yield f"## conf-gym {name}\n\n```text\n{usage}\n```\n\n{as_text(command.help)}\n"
    for each in shown:
        is_flag = getattr(each, "is_flag", False)
        words = [] if each in arguments else [", ".join(each.opts)]
        words += [] if is_flag else [placeholder(each)]
        default = "" if is_flag or each.default is None else f" Default: `{each.default}`."
        yield f"`{' '.join(words)}`\n: {as_text(each.help or '')}{default}\n"


def placeholder(parameter: Any) -> str:
    return parameter.metavar or parameter.name.upper()


def as_text(help_text: str) -> str:
    """Help is plain text, in which nothing but a flag is to be marked up."""
    escaped = re.sub(r"([*_<\[$])", r"\\\1", help_text)
    return re.sub(r"(?<![\w`])--[a-z][a-z-]*", r"`\g<0>`", escaped)


def unlisted_type(app: Sphinx, env: Any, node: nodes.Element, text: nodes.Node) -> Any:
    """Sphinx links each error and each field's type. Those with no entry here stay plain text."""
    if node["reftype"] == "exc":
        return text if node["reftarget"].rpartition(".")[2] in UNLISTED_ERRORS else None
    return text if node["reftype"] in ("class", "obj", "data") and is_in_a_field(node) else None


def is_in_a_field(node: nodes.Element | None) -> bool:
    return node is not None and (isinstance(node, nodes.field) or is_in_a_field(node.parent))


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_directive("public-names", PublicNames)
    app.add_directive("commands", Commands)
    app.connect("missing-reference", unlisted_type)
    return {"parallel_read_safe": True}
