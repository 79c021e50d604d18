"""Data moves one way through the package, and the manual states the options' conflicts."""

import ast
import re

import pytest
from helpers import ROOT

from sklearn_sos import SOBIDimension
from sklearn_sos._core.settings import CONFLICTS

PACKAGE = ROOT / "sklearn_sos"
# From the top down. Whatever is not listed is a small helper, below all of these.
LAYERS = [
    "__init__ _augmenter _forecasting _displays inspection _description",
    "_wrappers _volatility _stability _reducer",
    "_sobi _amuse _estimator",
    "_method _cut _auto_lags",
    "_preparation",
    "_criteria _imputation",
    "_separation _input _settings _seasons",
    "_moments",
]
# Old pickles look for the forecaster and the augmenter in these two.
SHIMS = {PACKAGE / "_wrappers" / name for name in ("augmenter.py", "forecaster.py")}


def depth(name):
    return next((k for k, layer in enumerate(LAYERS) if name in layer.split()), len(LAYERS))


def test_no_file_imports_from_above():
    upward = []
    for path in set(PACKAGE.rglob("*.py")) - SHIMS:
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                target = node.module.split(".")[0]
                if "_compat" not in (parts[0], target) and depth(target) < depth(parts[0]):
                    upward.append((parts, target))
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
