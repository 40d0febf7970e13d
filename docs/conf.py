"""Sphinx's settings. `sphinx-build docs build/site` builds the manual."""

import sys
from pathlib import Path

import conf_gym

sys.path.insert(0, str(Path(__file__).parent / "tools"))

project = "conf-gym"
author = "The conf-gym developers"
copyright = f"2026, {author}"
release = conf_gym.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    # Ours, in tools/.
    "site_formulas",
    "site_pictures",
    "site_reference",
    "site_source_files",
]
nitpicky = True  # a cross-reference that leads nowhere is a warning, and check.sh allows none

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 4

default_role = "code"  # docstrings put code in single backticks, as Markdown does
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
napoleon_custom_sections = [
    "Action space",
    "Observation space",
    "Reward",
    "Starting state",
    "Episode end",
]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "conf-gym"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False
smartquotes_action = "D"  # dashes only: an id in curled quotes could not be pasted
copybutton_exclude = ".linenos, .gp, .go"
