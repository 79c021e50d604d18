"""The Sphinx site: these Markdown pages, the docstrings, and a gallery made from examples/."""

import re
from typing import Any

from sklearn_sos import __version__

project, release = "sklearn-sos", __version__
copyright = "2026, the sklearn_sos developers"
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
    "sphinx-mathjax-offline",  # So that the formulas show without a network.
]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "py:obj"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
autodoc_typehints = "none"  # The docstrings give the types in plain words.
numpydoc_class_members_toctree = False
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "ignore_pattern": r"(recordings|separate_file|foetal_heartbeat|eeg_blinks)\.py",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),  # Show only what an example prints or draws.
    "download_all_examples": False,
}
html_theme = "pydata_sphinx_theme"
html_title = f"sklearn-sos {release}"
html_show_sourcelink = False
html_sidebars = {"index": [], "tutorial": []}


def tidy(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    for number, line in enumerate(lines):
        # Inherited docstrings link into scikit-learn's site, which an offline build cannot see.
        line = re.sub(r":(?:ref|term):`([^`<]*?) ?(?:<[^>]*>)?`", r"\1", line)
        # In a shape such as (rank_, n_features), the underscore is no link.
        names, colon, kind = line.partition(" : ")
        lines[number] = names + colon + re.sub(r"_\b", r"\\_", kind)


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", tidy, priority=100)
