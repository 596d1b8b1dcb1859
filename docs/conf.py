"""Sphinx's settings. `make docs` builds the manual, and needs no network to build or to read it."""

import sys
from pathlib import Path

import sparc2d

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project, release = "sparc2d", sparc2d.__version__
author = copyright = "The sparc2d developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "generated", "mathml"]
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]  # the form of equation that repository browsers show too
smartquotes = False  # they would turn --options into dashes
highlight_language = "none"
default_role = "code"
autodoc_typehints = "none"

html_theme = "furo"
html_title = f"sparc2d {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
