"""The recipes of docs/forecasting.md give, in each library, what plain arrays give."""

import re

import numpy as np
import pytest
from forecasters import autoregression
from helpers import ROOT
from numpy.testing import assert_allclose

PAGE = (ROOT / "docs" / "forecasting.md").read_text(encoding="utf-8")


def run(*headings):
    names = {}
    for heading in ("statsmodels", *headings):
        exec(re.search(rf"## {heading}\n.*?```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    assert list(names["forecast"]) == list(names["frame"])
    assert names["forecast"].index[0] == names["frame"].index.shift()[-1]
    return names


def next_row(names):
    """Reconciled by least squares autoregressions, and how far that moves the forecast."""
    wide = names["wide"].to_numpy()
    residuals, forecasts = autoregression(np.vstack([wide, wide[:1]]), len(wide), 4)
    reconciled = names["augmenter"].reconcile(forecasts[1][-1:], residuals)[0]
    return reconciled, np.linalg.norm(reconciled - forecasts[1][-1, :6])


def test_statsmodels():
    names = run("Prediction intervals")
    assert_allclose(names["forecast"].iloc[0], next_row(names)[0])
    assert_allclose(names["interval"].mean(axis=1), names["forecast"]["sensor_0"])


def test_statsforecast():
    pytest.importorskip("statsforecast", reason="needs the forecast extra")
    names = run("statsforecast")
    expected, change = next_row(names)
    # It fits by maximum likelihood, which differs from least squares by about order / rows.
    assert np.linalg.norm(names["forecast"].iloc[0] - expected) < change / 10


def test_sktime():
    pytest.importorskip("sktime", reason="needs the forecast extra")
    from statsmodels.tsa.holtwinters import ExponentialSmoothing

    names = run("sktime")
    fits = [ExponentialSmoothing(column).fit() for column in names["wide"].to_numpy().T]
    forecasts, residuals = np.transpose([f.forecast(3) for f in fits]), [f.resid for f in fits]
    expected = names["augmenter"].reconcile(forecasts, np.transpose(residuals))
    assert_allclose(names["forecast"], expected, atol=1e-6)
