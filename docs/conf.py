"""Sphinx settings. The pages are Markdown, so that they also read well on a git host."""

import mixedplatoon

project = "mixedplatoon"
release = mixedplatoon.__version__
html_theme = "furo"
html_title = f"mixedplatoon {release}"
html_show_copyright = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "literal"
napoleon_use_param = napoleon_use_rtype = False  # types are prose here, not cross-references
autodoc_typehints = "none"
