"""Makes each picture a link to itself, since a wide chart is hard to read at the page's width."""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata


def fit_to_page(app: Sphinx, doctree: nodes.document) -> None:
    for picture in doctree.findall(nodes.image):
        picture.setdefault("width", "100%")  # Sphinx links a resized picture to the original


def setup(app: Sphinx) -> ExtensionMetadata:
    app.connect("doctree-read", fit_to_page)
    return {"parallel_read_safe": True}
