"""Conformance with scikit-learn, and life inside its meta-estimators."""

import os
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from helpers import allow_no_signal, assert_same_fit, warnings_of
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_sos import (
    AMUSEDimension,
    Ladle,
    SignalAugmenter,
    SignalDenoiser,
    SignalReducer,
    SOBIDimension,
    VolatilityDimension,
)

# In scikit-learn 1.6 this import fails without the variable if array-api-compat is installed.
with mock.patch.dict(os.environ, SCIPY_ARRAY_API="1"):
    from sklearn.utils import estimator_checks

# The checks feed in a few rows of white noise or sorted clusters, which deserve warnings.
quiet = pytest.mark.filterwarnings("ignore::UserWarning")


CHECKED = [
    SOBIDimension(),
    AMUSEDimension(),
    SOBIDimension(n_components=1),
    AMUSEDimension(n_components=1),
    SOBIDimension(min_components=1, nan_policy="omit"),
    SignalAugmenter(),
    SignalDenoiser(),
    SignalDenoiser(AMUSEDimension(nan_policy="omit")),
    SignalAugmenter(AMUSEDimension(nan_policy="omit"), n_principal=1),
    SignalReducer(nan_policy="omit"),
    SignalReducer(1),
    SignalReducer(),
    VolatilityDimension(min_components=1, random_state=0),
    VolatilityDimension(nan_policy="omit", random_state=0),
]


@quiet
@pytest.mark.parametrize(
    ("estimator", "check"),
    [pair for model in CHECKED for pair in estimator_checks.estimator_checks_generator(model)],
    ids=lambda value: value.func.__name__ if hasattr(value, "func") else repr(value),
)
def test_estimator_checks(estimator, check):
    check(estimator)


@quiet
@pytest.mark.parametrize("estimator", CHECKED[:4] + CHECKED[5:7] + CHECKED[-3:-1], ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_set_output_transform_polars",
    ],
)
def test_name_and_output_checks(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, clone(estimator))


def test_search_over_every_kind_of_lag_set(X):
    lag_sets = [3, [3, 1, 2, 2], (1, 2, 3), range(3, 0, -1), np.array([1, 2, 3]), [5]]
    pipeline = Pipeline([("sobi", SOBIDimension(n_components=2)), ("ridge", Ridge())])
    search = GridSearchCV(
        pipeline, {"sobi__lags": lag_sets}, cv=TimeSeriesSplit(3), n_jobs=2, error_score="raise"
    )
    scores = search.fit(X[:-1], X[1:, 0]).cv_results_["mean_test_score"]
    assert_allclose(scores[1:5], scores[0])
    assert scores[5] != scores[0]


def test_clone_leaves_parameters_as_given(X):
    model = SOBIDimension([3, 1, 1], criterion=Ladle(n_resamples=5)).fit(X)
    copy = clone(model).set_params(criterion__block_length=40)
    assert copy.lags == model.lags == [3, 1, 1]
    assert model.lags_.tolist() == [1, 3]
    assert (model.criterion.block_length, copy.criterion.block_length) == (20, 40)
    assert not hasattr(copy, "components_")
    with pytest.raises(ValueError, match=r"criterion=Ladle\(\)"):
        SOBIDimension(criterion="ladle").set_params(criterion__block_length=40)


@pytest.mark.parametrize("method", ["transform", "transform_noise", "inverse_transform", "score"])
def test_use_before_fit(Estimator, method, X):
    with pytest.raises(NotFittedError):
        getattr(Estimator(), method)(X)


@pytest.mark.parametrize("container", ["pandas", "polars"])
def test_frames_come_out_of_both_transforms(container, X):
    frame = pd.DataFrame(X, pd.date_range("2020", periods=len(X)), list("abcdef"))
    frame = frame if container == "pandas" else pl.from_pandas(frame)
    model = clone(SOBIDimension(n_components=4).set_output(transform=container)).fit(frame)
    kept, noise = model.transform(frame), model.transform_noise(frame)
    assert type(kept) is type(noise) is type(frame)
    assert [*kept.columns, *noise.columns] == [f"sobidimension{i}" for i in range(6)]
    assert_allclose(noise.to_numpy(), (X - model.mean_) @ model.unmixing_[4:].T, atol=1e-12)
    assert_allclose(model.inverse_transform(kept), model.inverse_transform(kept.to_numpy()))
    if container == "pandas":
        assert noise.index.equals(frame.index)


def test_inverse_transform_refuses_other_columns(X):
    model = SOBIDimension(n_components=3).set_output(transform="pandas").fit(X)
    for wrong in (model.transform(X).iloc[:, ::-1], model.transform_noise(X), X):
        with pytest.raises(ValueError, match="kept sources"):
            model.inverse_transform(wrong)


@pytest.mark.parametrize("routing", [False, True])
def test_segments_reach_the_fit_through_pipeline_and_search(Estimator, routing, X):
    labels, y = np.arange(len(X)) // 10, X[:, 0]
    expected = Estimator(n_components=2).fit(X, segments=labels)
    pipeline = Pipeline([("sos", Estimator(n_components=2)), ("ridge", Ridge())])
    passed = {"segments" if routing else "sos__segments": labels}
    cv = {"cv": TimeSeriesSplit(2), "error_score": "raise"}
    with sklearn.config_context(enable_metadata_routing=routing):
        assert_same_fit(pipeline.fit(X, y, **passed)["sos"], expected)
        search = GridSearchCV(pipeline, {"sos__alpha": [0.05]}, **cv).fit(X, y, **passed)
        assert_same_fit(search.best_estimator_["sos"], expected)
        alone = GridSearchCV(Estimator(n_components=2), {}, **cv).fit(X, segments=labels)
    assert_same_fit(alone.best_estimator_, expected)
    fold = Estimator(n_components=2).fit(X[:1000], segments=labels[:1000])
    # Only routing hands segments to `score`.
    score = fold.score(X[1000:], segments=labels[1000:] if routing else None)
    assert alone.cv_results_["split1_test_score"][0] == pytest.approx(score)


def test_column_transformer(Estimator, X):
    frame = pd.DataFrame(X, columns=list("abcdef")).assign(holiday=0)
    columns = ColumnTransformer(
        [("sos", Estimator(n_components=2), list("abcdef"))], remainder="passthrough"
    )
    result = columns.set_output(transform="pandas").fit_transform(frame)
    prefix = f"sos__{Estimator.__name__.lower()}"
    assert list(result) == [f"{prefix}0", f"{prefix}1", "remainder__holiday"]
    assert_allclose(result.iloc[:, :2], Estimator(n_components=2).fit_transform(X), atol=1e-9)


@pytest.mark.parametrize("count", [1, 3])
def test_transformed_target_needs_check_inverse_off(Estimator, count, X):
    model = TransformedTargetRegressor(
        LinearRegression(), transformer=Estimator(n_components=count)
    )
    with pytest.warns(UserWarning, match="not strictly inverse"):
        model.fit(X[:-1], X[1:])
    model.set_params(check_inverse=False).fit(X[:-1], X[1:])
    sources = model.transformer_.transform(X[1:])
    forecast = LinearRegression().fit(X[:-1], sources).predict(X[:5])
    assert_allclose(model.predict(X[:5]), model.transformer_.inverse_transform(forecast))


@allow_no_signal
def test_a_later_step_needs_min_components_on_noise(X, rng):
    noise = rng.permutation(X)
    pipeline = Pipeline([("sobi", SOBIDimension(alpha=1e-4)), ("ridge", Ridge())])
    with (
        pytest.warns(UserWarning, match="min_components=1"),
        pytest.raises(ValueError, match="0 f"),
    ):
        pipeline.fit(noise, X[:, 0])
    pipeline.set_params(sobi__min_components=1).fit(noise, X[:, 0])
    assert_array_equal(pipeline["ridge"].coef_.shape, [1])


def test_a_pipeline_is_scored_under_routing(Estimator, X):
    pipeline = make_pipeline(StandardScaler(), Estimator()).fit(X)
    expected = pipeline.score(X)
    with sklearn.config_context(enable_metadata_routing=True):
        assert pipeline.score(X) == expected
        assert pipeline.score(X, segments=np.arange(1500) // 10) < expected
    with pytest.raises(ValueError, match="cannot weight rows"):
        Estimator().fit(X).score(X, sample_weight=np.ones(1500))


def test_each_step_gives_each_warning_once(rng):
    X = np.column_stack([rng.normal(size=(300, 4)), np.ones(300)])
    steps = [(name, SOBIDimension(alpha=1e-6), [0, 1, 4]) for name in ("first", "second")]
    given = warnings_of(ColumnTransformer(steps).fit, X)
    assert given.count("No signal found") == given.count("X is constant") == 2
