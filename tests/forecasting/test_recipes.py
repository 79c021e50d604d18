"""The recipes of docs/forecasting.md give, in each library, what plain arrays give."""

import re

import numpy as np
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose
from support import forecasters
from support.forecasters import autoregression

PAGE = (ROOT / "docs" / "forecasting.md").read_text(encoding="utf-8")


def run(*headings):
    names = {}
    for heading in ("Forecasting", "statsmodels", *headings):
        exec(re.search(rf"# {heading}\n.*?```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    assert list(names["forecast"]) == list(names["frame"])
    assert names["forecast"].index[0] == names["frame"].index.shift()[-1]
    return names


def expected_errors(names, n_train, horizon):
    """Of least squares autoregressions on the first rows, by running them from every origin."""
    wide = names["wide"].to_numpy()
    return wide - autoregression(wide, n_train, 4)[1][horizon]


def test_statsmodels():
    names = run()
    for horizon in (1, 6):
        expected = expected_errors(names, 500, horizon)[4:]
        assert_allclose(names["residuals"][horizon - 1], expected, atol=1e-8)


def test_statsforecast(monkeypatch):
    pytest.importorskip("statsforecast", reason="needs the forecast extra")
    monkeypatch.setattr(forecasters, "HORIZONS", (1, 3))
    names = run("statsforecast")
    expected = expected_errors(names, 298, 3)[-200:]
    # It fits by maximum likelihood, which differs from least squares by about order / rows.
    assert np.linalg.norm(names["residuals"][2] - expected) < np.linalg.norm(expected) / 10
