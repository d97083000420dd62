"""Sphinx's settings for the manual. Building it runs the gallery, and needs no network."""

import aspire_ace
from aspire_ace.bridge.quiet import import_aspire_quietly

# Before an example can import ASPIRE, which would take over logging and leave logs/ behind.
import_aspire_quietly()

project = "aspire-ace"
author = "The aspire-ace developers"
copyright = author
release = aspire_ace.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx_gallery.gen_gallery"]
html_theme = "furo"
html_title = f"{project} {release}"

myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "literal"

sphinx_gallery_conf = {
    "examples_dirs": "../gallery",
    "gallery_dirs": "auto_examples",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "capture_repr": (),
    "write_computation_times": False,
}
