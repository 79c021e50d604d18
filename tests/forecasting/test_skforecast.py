"""Composition with skforecast, and the traps that the manual describes."""

import pandas as pd
import pytest
from helpers import allow_no_signal, driven_by_one_white_column
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from sklearn_sos import SignalReducer, SOBIDimension

recursive = pytest.importorskip("skforecast.recursive", reason="needs the forecast extra")
advice = pytest.mark.filterwarnings(
    "ignore::skforecast.exceptions.InputTypeWarning",
    "ignore::skforecast.exceptions.DataTransformationWarning",
)


@pytest.fixture
def frame(X):
    return pd.DataFrame(X.copy(), pd.date_range("2020", periods=1500), list("abcdef"))


def test_transformer_exog(Estimator, frame):
    y, past, future = frame["a"].iloc[:-2], frame[:-2], frame[-2:]
    wrapped = recursive.ForecasterRecursive(
        Ridge(), 2, transformer_exog=Estimator(min_components=1)
    )
    wrapped.fit(y, exog=past)
    model = Estimator().set_output(transform="pandas").fit(past)
    by_hand = recursive.ForecasterRecursive(Ridge(), 2)
    by_hand.fit(y, exog=model.transform(past))
    assert_allclose(
        wrapped.predict(2, exog=future), by_hand.predict(2, exog=model.transform(future))
    )


@advice
@allow_no_signal
def test_target_transformers_see_one_column_at_a_time(frame):
    single = recursive.ForecasterRecursive(
        Ridge(), 2, transformer_y=SOBIDimension(min_components=1)
    )
    single.fit(frame["a"])
    many = recursive.ForecasterRecursiveMultiSeries(
        Ridge(), 2, transformer_series=SOBIDimension(min_components=1)
    )
    many.fit(frame)
    fitted = [single.transformer_y, *(many.transformer_series_[name] for name in frame)]
    assert [model.n_features_in_ for model in fitted] == [1] * 7


@advice
def test_shared_exogenous_rows_count_once_though_the_multi_series_forecaster_stacks_them(frame):
    many = recursive.ForecasterRecursiveMultiSeries(Ridge(), 2, transformer_exog=SOBIDimension())
    many.fit(frame[["a", "b", "c"]].add_prefix("y_"), exog=frame, suppress_warnings=True)
    assert many.transformer_exog.n_samples_seen_ == 1500 - 2
    assert many.transformer_exog.n_components_ == 3


def test_the_reducer_sees_the_target_only_inside_the_regressor(rng):
    y, exog = driven_by_one_white_column(rng)
    errors = []
    for options in (
        {"estimator": Ridge(), "transformer_exog": SignalReducer()},
        {"estimator": make_pipeline(SignalReducer(), Ridge())},
    ):
        model = recursive.ForecasterRecursive(lags=2, **options)
        model.fit(y[:-50], exog=exog[:-50])
        errors.append((model.predict(50, exog=exog[-50:]) - y[-50:]).var() / y.var())
    assert errors[0] > 0.5
    assert errors[1] < 0.05
