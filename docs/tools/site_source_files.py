"""Gives each file or folder outside docs/ that the manual links to a page of its own.

A relative link such as `../examples/sb3_ppo.py` then works on the site as it does on GitHub.
"""

import html
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from pygments.lexers import find_lexer_class_for_filename
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
BINARY = {".npz", ".png", ".zip"}


def page_of(path: Path) -> str:
    # Web servers hide names that start with a dot.
    return f"source/{path.relative_to(ROOT).as_posix()}".replace("/.", "/dot-")


def link(app: Sphinx, doctree: nodes.document) -> None:
    """A target that does not exist is left alone, for MyST to warn of."""
    page = app.env.docname
    linked = app.env.metadata[page]["source_files"] = set()
    for node in [
        *doctree.findall(addnodes.download_reference),
        *doctree.findall(addnodes.pending_xref),
    ]:
        if node.get("reftype") != "myst":
            continue
        written = node["reftarget"]
        if node.get("refdomain") == "doc":
            if written in app.env.found_docs:
                continue
            written += ".md"  # MyST took it for a page of the site
        target = ((DOCS / page).parent / written).resolve()
        if target.exists() and ROOT in target.parents and target.suffix not in BINARY:
            linked.add(target)
            address = app.builder.get_relative_uri(page, page_of(target))
            node.replace_self(nodes.reference("", "", *node[0].children, refuri=address))


def pages(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    waiting = set().union(*(each.get("source_files", ()) for each in app.env.metadata.values()))
    done = set()
    while waiting:
        path = waiting.pop()
        done.add(path)
        if path.is_dir():
            children = sorted(each for each in path.iterdir() if each.name != "__pycache__")
            waiting |= {each for each in children if each.suffix not in BINARY} - done
            body = f"<ul>{''.join(list_item(app, path, each) for each in children)}</ul>"
        else:
            lexer = find_lexer_class_for_filename(path.name)
            language = lexer.aliases[0] if lexer else "text"
            text = path.read_text(encoding="utf-8")
            body = app.builder.highlighter.highlight_block(text, language, force=True)
        title = html.escape(path.relative_to(ROOT).as_posix())
        heading = f'<h1 style="font-size: 1.5em; overflow-wrap: anywhere">{title}</h1>'
        yield page_of(path), {"title": title, "body": heading + body}, "page.html"


def list_item(app: Sphinx, folder: Path, child: Path) -> str:
    name = html.escape(child.name)
    if child.suffix in BINARY:
        return f"<li>{name}</li>"
    address = app.builder.get_relative_uri(page_of(folder), page_of(child))
    return f'<li><a href="{address}">{name}</a></li>'


def setup(app: Sphinx) -> ExtensionMetadata:
    app.connect("doctree-read", link, priority=400)  # before Sphinx collects files to download
    app.connect("html-collect-pages", pages)
    return {"parallel_read_safe": True}
