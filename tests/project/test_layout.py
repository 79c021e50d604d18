"""Data moves one way through the package, and the manual states the options' conflicts."""

import ast
import graphlib
import re

import pytest
from helpers import ROOT

from sklearn_sos import SOBIDimension
from sklearn_sos._core.settings import CONFLICTS

PACKAGE = ROOT / "sklearn_sos"
# From the top down. Each imports only from those after it.
LAYERS = [
    "__init__",
    "_forecasting",
    "inspection",
    "_denoiser",
    "_reducer",
    "_volatility",
    "_sobi",
    "_amuse",
    "_estimator",
    "_compat",
    "_criteria",
    "_core",
    "_input",
    "datasets",
    "metrics",
    "_utils",
]


def imports_of(path):
    """The package's modules that a file imports, each as the parts of its path."""
    parts = path.relative_to(PACKAGE).with_suffix("").parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level and node.module:
            yield (*parts[: -node.level], *node.module.split("."))


def test_imports_go_one_way():
    graph = {
        path.relative_to(PACKAGE).with_suffix("").parts: set(imports_of(path))
        for path in PACKAGE.rglob("*.py")
    }
    graphlib.TopologicalSorter(graph).prepare()  # It raises if modules form a circle.
    upward = [
        (source, target)
        for source, targets in graph.items()
        for target in targets
        if LAYERS.index(target[0]) < LAYERS.index(source[0])
    ]
    assert upward == []


def test_the_manual_lists_the_conflicts_that_the_code_refuses():
    page = (ROOT / "docs" / "data.md").read_text(encoding="utf-8").replace('"', "'")
    table = page.split("## Options that do not go together")[1].split("\n## ")[0]
    listed = {
        (situation.replace("`", "").lower(), option)
        for situation, options in re.findall(r"^\| (.+) \| (`.+) \|$", table, re.MULTILINE)
        for option in re.findall("`(.+?)`", options)
    }
    assert listed == {
        (one.situation.lower(), option) for one in CONFLICTS for option in one.options
    }


@pytest.mark.parametrize(
    ("situation", "option"),
    [(one.situation, option) for one in CONFLICTS for option in one.options],
)
def test_each_conflict_is_refused_by_name(situation, option, X):
    import dask.array

    model = eval(f"SOBIDimension({option})", {"SOBIDimension": SOBIDimension})
    holed = X.copy()
    holed[5, 0] = float("nan")
    attempts = {
        "partial_fit": lambda: model.partial_fit(X),
        "a Dask array": lambda: model.fit(dask.array.from_array(X)),
        "noise='shared'": lambda: model.set_params(noise="shared").fit(X),
        "cells to impute": lambda: model.set_params(nan_policy="impute").fit(holed),
    }
    with pytest.raises(ValueError, match=re.escape(option)):
        attempts[situation]()
