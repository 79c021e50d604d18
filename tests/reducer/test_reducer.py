"""SignalReducer, against plain regressions and planted directions."""

import pickle
import pickletools
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_rate, autoregression, blas_threads, warnings_of
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import scale

from sklearn_sos import SignalReducer, SOBIDimension
from sklearn_sos._core.settings import SourceLimits
from sklearn_sos._core.whitening.tables import measure, whiten
from sklearn_sos._input.columns import FiniteCheck
from sklearn_sos._input.table import Table
from sklearn_sos._reducer.regression import _sum_in_blocks

NOTHING = "No direction of X clearly predicts"


def mixture(rng, n_rows=1500, n_noises=9, loudness=1):
    signals = np.column_stack([autoregression(rng, n_rows, [a]) for a in (0.9, 0.7, -0.6)])
    sources = np.column_stack([signals, loudness * rng.normal(size=(n_rows, n_noises))])
    return sources @ rng.normal(size=(3 + n_noises,) * 2), signals


def explained(features, series):
    return LinearRegression().fit(features, series).score(features, series)


@pytest.fixture
def task(rng):
    X, signals = mixture(rng)
    return X[:-1], signals[1:, 1]


@pytest.mark.parametrize("has_target", [False, True])
@pytest.mark.parametrize("chunk", [None, 37])
def test_the_sums_are_those_of_each_row_and_its_future(has_target, chunk, rng):
    X = rng.normal(size=(300, 3))
    y = rng.normal(size=(300, 2))
    X[rng.random(300) < 0.1, 1] = np.nan
    y[rng.random(300) < 0.1, 0] = np.nan
    segments = np.cumsum(rng.random(300) < 0.1)
    lags = [1, 4]
    rows = X if chunk is None else da.from_array(X, chunks=(chunk, 3))
    limits = SourceLimits(None, 0, None, 1e-10)
    table = Table.read(rows, rows, segments, FiniteCheck(range(X.shape[1]), omit=True))
    data, _ = whiten(measure(table, lags, limits), limits)
    padded = np.vstack([np.full((4, 2), np.nan), y])

    def targets(window):
        return padded[4 + window.start - window.overlap :][: len(window.values)].copy()

    sums = _sum_in_blocks(data, targets if has_target else None)

    z = (X - data.whitening.mean) @ data.whitening.whitener
    series = y if has_target else z
    products = []
    for t in np.flatnonzero(~np.isnan(np.hstack([z, series])).any(axis=1)):
        future = [y[t]] if has_target else []
        for later in t + np.array(lags):
            exists = later < 300 and segments[later] == segments[t]
            exists = exists and not np.isnan(series[later]).any()
            value = series[later] if exists else series[t] * has_target
            future.append(value / np.sqrt(2) if has_target else value)
        products.append(np.outer([*z[t], 1], np.hstack([z[t], 1, *future])))
    blocks = np.split(np.array(products), np.arange(1, 8) * len(products) // 8)
    assert_allclose(sums, [block.sum(axis=0) for block in blocks], atol=1e-9)


def test_the_first_feature_is_the_source_that_the_target_follows(rng):
    X, signals = mixture(rng, loudness=10)
    model = SignalReducer().fit(X[:-1], signals[1:, 1])
    features = model.transform(X)
    assert explained(features[:, :1], signals[:, 1]) > 0.95
    assert model.n_components_ <= 4
    assert_allclose(features, (X - model.mean_) @ model.components_.T, atol=1e-9)
    assert_allclose(features[:-1, 0].std(), 1)
    assert model.predictable_ratio_[0] > 0.8
    assert 0.995 <= model.predictable_ratio_.sum() <= 1 + 1e-12
    assert (features[:, 1:].std(axis=0) < 0.5).all()


def test_a_white_table_adds_no_features_to_those_of_the_target(rng):
    X = rng.normal(size=(2000, 20))
    assert SignalReducer(lags=1).fit(X, X.sum(axis=1)).n_components_ <= 2  # y has two times.


def test_neighbours_do_far_better_than_on_all_columns(rng):
    X, signals = mixture(rng, n_noises=30)
    y = signals[1:, 0]
    models = make_pipeline(SignalReducer(), KNeighborsRegressor(10)), KNeighborsRegressor(10)
    reduced, whole = (1 - m.fit(X[:1000], y[:1000]).score(X[1000:-1], y[1000:]) for m in models)
    assert reduced < 0.6 * whole


@pytest.mark.parametrize("loudness", [3, 100])
def test_quiet_signals_are_found_without_a_target(loudness, rng):
    X, signals = mixture(rng, 3000, loudness=loudness)
    # The penalty gives up a tenth of the best gain, and a standard error.
    assert explained(SignalReducer(3).fit_transform(X), signals) > 0.8
    assert explained(PCA(3).fit_transform(scale(X)), signals) < 0.3


def test_loud_factors_come_before_a_smoother_quiet_one(rng):
    loud, smooth = (autoregression(rng, 2000, [a]) for a in (0.7, 0.98))
    X = np.column_stack([loud[:, None] + 0.3 * rng.normal(size=(2000, 20)), smooth])
    assert explained(SignalReducer(1).fit_transform(X), loud) > 0.95


def test_the_column_that_decides_gets_the_weight(rng):
    """Among many that correlate with it, and in a table with more columns than rows."""
    X = rng.normal(size=(100, 1)) + rng.normal(size=(100, 150))
    weights = SignalReducer(1).fit(X, X[:, 7]).components_[0]
    assert weights[7] ** 2 > 0.9 * np.sum(weights**2)


def test_a_late_lag_is_seen_only_if_asked_for(rng):
    X = rng.normal(size=(2000, 6))
    X[20:, 1] += 2 * X[:-20, 0]
    assert explained(SignalReducer(1, lags=[20]).fit_transform(X), X[:, 0]) > 0.95
    y = X[:, 1] + X[:, 2]
    assert explained(SignalReducer(2, lags=[20]).fit_transform(X, y), X[:, 0]) > 0.9
    assert explained(SignalReducer(1).fit_transform(X, y), X[:, 0]) < 0.1


def test_copies_share_their_weight(task):
    X, y = task
    model = SignalReducer().fit(np.column_stack([X, X[:, 0]]), y)
    assert_allclose(model.components_[:, 0], model.components_[:, -1], atol=1e-8)


def test_every_count_up_to_the_rank_gives_independent_features(task):
    X, _ = task
    features = SignalReducer(12, lags=1).fit_transform(X, X[:, 0])
    assert explained(scale(features), X) > 0.999
    with pytest.raises(ValueError, match="n_components=13 exceeds 12, the rank"):
        SignalReducer(13).fit(np.hstack([X, X]))


def test_several_targets_count_alike(rng):
    X, signals = mixture(rng)
    Y = signals[1:, 1:] * [1e6, 1e-6]
    features = SignalReducer(2).fit_transform(X[:-1], Y)
    assert explained(features, signals[:-1, 1:]) > 0.95
    for frame in (pd.DataFrame(Y), pl.DataFrame(Y), da.from_array(Y), Y.tolist()):
        assert_allclose(SignalReducer(2).fit_transform(X[:-1], frame), features, atol=1e-9)


@pytest.mark.parametrize(
    "coded",
    [
        lambda codes: codes,
        lambda codes: np.array(["low", "mid", "high"])[codes],
        lambda codes: pd.Series(codes, dtype="category"),
        lambda codes: pd.Series(codes).shift(-1).shift(),
        lambda codes: pd.Series([*map(str, codes[:-1]), None], dtype="string"),
        lambda codes: pl.Series([*map(str, codes[:-1]), None]),
    ],
)
def test_class_labels_have_no_order(coded, rng):
    """As a number, the code says nothing of the column that sets the middle class apart."""
    codes = rng.integers(3, size=1500)
    X = rng.normal(size=(1500, 10))
    X[:, 0] += 4 * (codes == 1)
    X[:, 1] += 2 * (codes - 1)
    features = SignalReducer(2, nan_policy="omit").fit_transform(X, coded(codes))
    assert explained(features, X[:, :2]) > 0.95
    assert LogisticRegression().fit(features, codes).score(features, codes) > 0.9


def test_rows_without_a_target_are_left_out(task):
    X, y = task
    late = np.where(np.arange(len(y)) < 1200, np.nan, y)
    scattered = np.where(np.arange(len(y)) % 5, np.nan, y)
    expected = SignalReducer(1).fit_transform(X, y)
    masked = np.ma.masked_array(np.nan_to_num(late, nan=1e9), np.isnan(late))
    for holed in (late, scattered, masked, pd.Series(late, dtype="Float64")):
        features = SignalReducer(1, nan_policy="omit").fit_transform(X, holed)
        assert explained(features, expected) > 0.8


def test_nothing_is_paired_across_segments(rng):
    """Each segment's first row repeats the last one before it, which is all there is to predict."""
    X = rng.normal(size=(3000, 4))
    X[3::3, 0] = X[2:-1:3, 0]
    assert NOTHING not in warnings_of(SignalReducer(lags=1).fit, X)
    assert NOTHING in warnings_of(SignalReducer(lags=1).fit, X, segments=np.arange(3000) // 3)


@pytest.mark.parametrize("memory", [0, 0.8])
def test_a_target_that_nothing_predicts_gets_a_warning_and_one_feature(memory, rng):
    def is_noticed():
        model = SignalReducer()
        text = warnings_of(model.fit, mixture(rng, 500)[0], autoregression(rng, 500, [memory]))
        return NOTHING in text and model.n_components_ == 1

    assert_rate((is_noticed() for _ in range(400)), at_least=0.9)


def test_a_target_that_is_weakly_predicted_gets_none(rng):
    def is_silent():
        X, signals = mixture(rng, 2000)
        return not warnings_of(SignalReducer().fit, X, signals[:, 1] + 3 * rng.normal(size=2000))

    assert_rate((is_silent() for _ in range(400)), at_least=0.9)


@pytest.mark.parametrize("value", [1.5, "one class"])
def test_a_constant_target_is_one_that_nothing_predicts(value, task):
    X, y = task
    model = SignalReducer()
    assert NOTHING in warnings_of(model.fit, X, [value] * len(y))
    assert_allclose(model.transform(X).std(axis=0), [1])


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"n_components": 0}, None, "'auto' or a positive integer"),
        ({"nan_policy": "impute"}, None, "imputers before"),
        ({"lags": [5000]}, None, "leaves no pair"),
        ({}, lambda y: y[1:], r"y has 1,498 rows.*X\[:-h\]"),
        ({}, lambda y: pd.Series(y).shift(-3), "y contains NaN at row 1496.*'omit'"),
        ({}, lambda y: np.append(y[1:], np.inf), "y contains infinity"),
        ({}, lambda y: y.astype(str), "distinct labels.*convert"),
        ({}, lambda y: y + 1j, "real numbers or class labels"),
        ({}, lambda y: y[:, None, None], "shape"),
        ({"nan_policy": "omit"}, lambda y: y * np.nan, "free of NaN and have a target"),
    ],
)
def test_refusals(options, change, message, task):
    X, y = task
    with pytest.raises(ValueError, match=message):
        SignalReducer(**options).fit(X, change(y) if change else y)


def test_every_container_gives_the_same_features(task):
    X, y = task
    expected = SignalReducer().fit_transform(X, y)
    for table in (pd.DataFrame(X), pl.DataFrame(X), da.from_array(X, chunks=(400, 5))):
        assert_allclose(np.asarray(SignalReducer().fit_transform(table, y)), expected, atol=1e-8)


def test_a_pickle_holds_plain_values(task):
    X, y = task
    model = SignalReducer().set_output(transform="pandas").fit(pd.DataFrame(X), pd.Series(y))
    stored = pickle.dumps(model)
    words = [word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)]
    modules = [word for word in words if word.startswith(("sklearn_sos.", "pandas."))]
    assert modules == [SignalReducer.__module__]
    assert_array_equal(pickle.loads(stored).transform(X), model.transform(X))
    assert model.transform(X).columns[0] == "signalreducer0"


def test_neither_x_nor_y_is_copied(rng):
    X = rng.normal(size=(600_000, 20))
    X[1:, 0] += X[:-1, 0]
    peaks = []
    for model in (SOBIDimension(), SignalReducer()):
        tracemalloc.start()
        warnings_of(model.fit, X[:-1], X[1:, 0])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + X[:, 0].nbytes * max(blas_threads()) / 2


def test_no_dask_block_is_copied(rng):
    X = rng.normal(size=(400_000, 20))
    X[1:, 0] += X[:-1, 0]
    blocks = da.from_array(X, (200_000, 20))
    with dask.config.set(scheduler="synchronous"):
        tracemalloc.start()
        lazy = SignalReducer(1).fit(blocks)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < X.nbytes / 4
    assert_allclose(lazy.components_, SignalReducer(1).fit(X).components_, atol=1e-8)


def test_a_target_with_a_heavy_tail_has_no_glitches(rng):
    X = np.column_stack([autoregression(rng, 3000, [0.9]), rng.normal(size=(3000, 3))])
    assert not warnings_of(SignalReducer().fit, X, np.exp(X[:, 0] + rng.normal(size=3000)))


def test_without_a_target_loud_noises_add_no_features(rng):
    signals = [autoregression(rng, 1500, [slope]) for slope in (0.9, 0.6)]
    X = np.column_stack([*signals, 3 * rng.normal(size=(1500, 18))]) @ rng.normal(size=(20, 20))
    assert SignalReducer().fit(X).n_components_ == 2


def test_a_glitch_in_X_or_in_y_counts_as_missing(task):
    def weights(in_X, in_y):
        X, y = (part.copy() for part in task)
        X[70, 0], y[101] = in_X, in_y
        return SignalReducer(nan_policy="omit").fit(X, y).components_

    assert_allclose(weights(-9999, -999), weights(np.nan, np.nan))
