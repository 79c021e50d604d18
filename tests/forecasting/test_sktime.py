"""Composition with sktime, and the trap that the manual describes."""

import numpy as np
import pandas as pd
import pytest
from helpers import driven_by_one_white_column
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from sklearn_sos import SignalReducer, SOBIDimension

naive = pytest.importorskip("sktime.forecasting.naive", reason="needs the forecast extra")


@pytest.fixture
def frame(X):
    return pd.DataFrame(X.copy(), pd.period_range("2020", periods=1500, freq="D"), list("abcdef"))


def test_a_product_forecasts_the_sources_and_maps_back(Estimator, frame):
    forecaster = Estimator(min_components=1) * naive.NaiveForecaster("last")
    forecast = forecaster.fit(frame).predict([1, 2])
    model = Estimator().fit(frame)
    assert list(forecast) == list(range(6))  # sktime loses the names when the width changes.
    assert_allclose(forecast, model.inverse_transform(model.transform(frame.iloc[[-1, -1]])))


def test_a_power_reduces_the_exogenous_series(Estimator, frame):
    from sktime.forecasting.auto_reg import AutoREG

    y, past, future = frame["a"].shift(1).fillna(0).iloc[:-2], frame[:-2], frame[-2:]
    forecast = (Estimator(min_components=1) ** AutoREG(1)).fit(y, past).predict([1, 2], future)
    model = Estimator().set_output(transform="pandas").fit(past)
    expected = AutoREG(1).fit(y, model.transform(past)).predict([1, 2], model.transform(future))
    assert_allclose(forecast, expected)


def test_interval_bounds_are_inverted_one_by_one(frame):
    """Weights of opposite sign cancel, where the widths should add in squares. And of the
    channels, only as many come back as there are sources."""
    forecaster = (SOBIDimension() * naive.NaiveForecaster("last")).fit(frame)
    widths = np.diff(forecaster.predict_interval([1]).to_numpy().reshape(-1, 2)).ravel()
    model = SOBIDimension().set_output(transform="pandas").fit(frame)
    alone = naive.NaiveForecaster("last").fit(model.transform(frame)).predict_interval([1])
    source_widths = np.diff(alone.to_numpy().reshape(-1, 2)).ravel()
    assert_allclose(widths, (model.mixing_ @ source_widths)[: model.n_components_])
    assert widths.min() < 0


def test_the_reducer_sees_the_target_only_inside_the_regressor(rng):
    from sktime.forecasting.compose import YfromX

    y, exog = driven_by_one_white_column(rng)
    errors = []
    for model in (
        SignalReducer() ** YfromX(Ridge()),
        YfromX(make_pipeline(SignalReducer(), Ridge())),
    ):
        forecasts = model.fit(y[:-50], exog[:-50]).predict(np.arange(1, 51), exog[-50:])
        errors.append((forecasts - y[-50:]).var() / y.var())
    assert errors[0] > 0.5
    assert errors[1] < 0.05
