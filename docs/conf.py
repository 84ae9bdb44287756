"""Sphinx's settings for the manual, which `make docs` builds."""

import sys
from pathlib import Path

import partmap

sys.path.insert(0, str(Path(__file__).parent))

project = "partmap"
release = partmap.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "site_pages"]

myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only, so that a quoted value can be copied

default_role = "py:obj"  # a name in single backquotes links to its page
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_param = False  # keeps "a, b : type" as one entry
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"  # it uses the reader's own fonts, and loads nothing from other hosts
html_title = f"partmap {release}"
html_copy_source = False
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["tables.css"]
