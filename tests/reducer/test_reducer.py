"""SignalReducer, against plain regressions and planted directions."""

import pickle
import pickletools
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_rate, autoregression, warnings_of
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import scale

from sklearn_sos import LoadingsDisplay, SignalReducer, SOBIDimension
from sklearn_sos._input.table import Table
from sklearn_sos._reducer.blocks import Design, gather
from sklearn_sos._reducer.targets import Target
from sklearn_sos.datasets import make_mixture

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


@pytest.mark.parametrize("chunk", [None, 37])
def test_the_blocks_have_the_products_of_each_row_and_its_future(chunk, rng):
    X = rng.normal(size=(600, 3))
    y = rng.normal(size=600)
    X[rng.random(600) < 0.1] = np.nan
    y[rng.random(600) < 0.1] = np.nan
    segments = np.cumsum(rng.random(600) < 0.1)
    rows = X if chunk is None else da.from_array(X, chunks=(chunk, 3))
    table = Table.read(rows, rows, segments, None)
    usable = np.flatnonzero(~np.isnan(X[:, 0] + y))
    beside = np.column_stack([np.full(600, np.nan), y])
    beside[usable, 0] = usable % 8
    target = Target(0, 1, np.empty(0), np.empty(0), np.ones(1), is_labels=False)
    design = Design(np.zeros(3), np.ones(3), 1, [target], [1, 4], np.eye(3)[:, :1], [1])
    blocks = gather(table.with_beside(beside), design)

    def later(series, t, lag, stand_in):
        exists = t + lag < 600 and segments[t + lag] == segments[t]
        return series[t + lag] if exists and not np.isnan(series[t + lag]) else stand_in

    plain = np.array(
        [
            [1, *X[t], y[t], later(y, t, 1, y[t]), later(y, t, 4, y[t]), later(X[:, 0], t, 1, 0)]
            for t in usable
        ]
    )
    for number, block in enumerate(blocks):
        own = plain[usable % 8 == number]
        assert len(block) < len(own)
        assert_allclose(block[:, :4].T @ block, own[:, :4].T @ own, atol=1e-8)
        assert_allclose(np.sum(block**2, axis=0), np.sum(own**2, axis=0))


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
        ({"n_components": 0}, None, "'auto' or an integer of at least 1"),
        ({"window": 0}, None, "window must be 'auto' or an integer of at least 1"),
        ({"window": 2000}, None, "window of 2000 rows"),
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
    modules = [word for word in words if word.startswith(("sklearn_sos", "pandas."))]
    assert modules == [SignalReducer.__module__]
    assert_array_equal(pickle.loads(stored).transform(X), model.transform(X))
    assert model.transform(X).columns[0] == "signalreducer0"


def test_x_is_not_copied(rng):
    X = rng.normal(size=(600_000, 20))
    X[1:, 0] += X[:-1, 0]
    peaks = []
    for model in (SOBIDimension(), SignalReducer()):
        tracemalloc.start()
        warnings_of(model.fit, X[:-1], X[1:, 0])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + X.nbytes / 2  # It holds a few numbers for each row.


def test_no_dask_block_is_copied(rng):
    X = rng.normal(size=(400_000, 20))
    X[1:, 0] += X[:-1, 0]
    blocks = da.from_array(X, (200_000, 20))
    with dask.config.set(scheduler="synchronous"):
        tracemalloc.start()
        lazy = SignalReducer(1).fit(blocks)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < X.nbytes / 2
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

    assert_allclose(weights(-8765, -876), weights(np.nan, np.nan))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_first_feature_rises_with_the_target(sign, task):
    X, y = task
    assert np.corrcoef(SignalReducer().fit_transform(X, sign * y)[:, 0], sign * y)[0, 1] > 0.5


@pytest.mark.parametrize("window", [1, 8])
def test_the_inverse_is_the_least_squares_map_to_the_present_row(window, task):
    X, y = task
    model = SignalReducer(4, window=window)
    features = model.fit_transform(X + 100, y)
    expected = (
        LinearRegression().fit(features[window - 1 :], X[window - 1 :] + 100).predict(features)
    )
    assert_allclose(model.inverse_transform(features), expected, atol=0.01 * X.std())
    with pytest.raises(ValueError, match="takes the 4 features"):
        model.inverse_transform(X)

    display = LoadingsDisplay.from_estimator(model)
    correlations = np.corrcoef(X[window - 1 :].T, features[window - 1 :].T)[:12, 12:]
    assert_allclose(display.loadings, correlations, atol=0.01)
    assert display.axes_[0].get_ylabel().startswith("feature 0")


def test_without_a_target_it_keeps_as_many_features_as_there_are_signals(rng):
    counts = (
        SignalReducer().fit(make_mixture(1000, 3, 57, random_state=rng)[0]) for _ in range(300)
    )
    assert_rate((model.n_components_ == 3 for model in counts), at_least=0.85)


@pytest.mark.parametrize("n_classes", [15, 30, 60])
def test_classes_may_be_numbers(n_classes, rng):
    y = rng.permutation(np.tile(np.arange(n_classes), 8)).repeat(10)
    X = rng.normal(size=(n_classes, 20))[y] + rng.normal(size=(len(y), 20))
    half = len(y) * 3 // 4
    model = make_pipeline(SignalReducer(), KNeighborsClassifier(15))
    as_text, as_numbers = (
        model.fit(X[:half], one[:half]).score(X[half:], one[half:]) for one in (y.astype(str), y)
    )
    assert as_numbers > 0.98 * as_text > 0.6


def test_counts_are_not_classes(rng):
    X, signals = mixture(rng)
    counts = rng.poisson(np.exp(2 + signals[:, 0] / 2))
    first, other = (
        SignalReducer().fit_transform(X, y) for y in (counts, counts + rng.random(1500))
    )
    assert np.corrcoef(first[:, 0], other[:, 0])[0, 1] > 0.999


@pytest.mark.parametrize("kind", [str, int])
@pytest.mark.parametrize("n_classes", [2, 8])
def test_classes_may_each_be_recorded_in_one_run(n_classes, kind, rng):
    y = np.arange(n_classes).repeat(300)
    centres = rng.normal(size=(n_classes, 20))[y]
    features = SignalReducer().fit_transform(
        centres + rng.normal(size=centres.shape), y.astype(kind)
    )
    assert LogisticRegression().fit(scale(features), y).score(scale(features), y) > 0.95


def test_holes_in_many_targets_cost_no_rows(rng):
    X, signals = mixture(rng, 3000, n_noises=17)
    Y = signals[:, :1] + 0.3 * rng.normal(size=(3000, 30))
    Y[rng.random(Y.shape) < 0.15] = np.nan
    features = SignalReducer(nan_policy="omit").fit_transform(X, Y)
    assert explained(features[:, :1], signals[:, 0]) > 0.99


@pytest.mark.parametrize("container", [lambda one: one, lambda one: pa.table({"y": one})])
def test_a_null_in_an_arrow_dictionary_is_no_class(container, task):
    X, y = task
    labels = pa.array([None, *np.where(y[1:] > 0, "a", "b").tolist()]).dictionary_encode()
    with pytest.raises(ValueError, match="y contains NaN at row 0"):
        SignalReducer().fit(X, container(labels))


def test_a_difference_of_wandering_columns_is_as_exact_as_by_least_squares(rng):
    def is_close():
        X = (rng.normal(size=(600, 20)) + 0.1).cumsum(axis=0)
        y = X[:, 0] - X[:, 1] + 0.1 * rng.normal(size=600)
        models = make_pipeline(SignalReducer(), LinearRegression()), LinearRegression()
        ours, plain = (1 - m.fit(X[:420], y[:420]).score(X[420:], y[420:]) for m in models)
        return ours < 2 * plain

    assert_rate((is_close() for _ in range(200)), at_least=0.8)


@pytest.mark.filterwarnings(f"ignore:{NOTHING}")
def test_a_short_wide_table_predicts_better_than_the_mean(rng):
    def gains():
        factors = np.column_stack([autoregression(rng, 600, [0.6]) for _ in range(12)])
        X = factors * 0.7 ** np.arange(12) @ rng.normal(size=(12, 200)) + rng.normal(
            size=(600, 200)
        )
        y = factors[:, 0] + 1.3 * rng.normal(size=600)
        model = make_pipeline(SignalReducer(), LinearRegression()).fit(X[:100], y[:100])
        return model.score(X[100:], y[100:]) > 0.15  # The truth would give 0.37.

    assert_rate((gains() for _ in range(200)), at_least=0.7)


def test_the_limit_is_on_the_smaller_of_rows_and_inputs(rng):
    X = rng.normal(size=(60, 4100))
    assert warnings_of(SignalReducer().fit, X, rng.normal(size=60)).startswith(NOTHING)
    with pytest.raises(ValueError, match="up to 3,000 inputs"):
        SignalReducer().fit(np.broadcast_to(np.nan, (4300, 4200)))


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_its_advice_on_nan_can_be_followed(share, task, rng):
    X, y = task
    try:
        told = warnings_of(
            SignalReducer(nan_policy="omit").fit,
            np.where(rng.random(X.shape) < share, np.nan, X),
            y,
        )
    except ValueError as error:
        told = str(error)
    assert "an imputer before" in told


def test_a_dask_array_need_not_know_its_length_and_each_block_gets_its_own_targets(task):
    X, y = task
    lazy = da.from_array(X, (400, 12))
    unknown = lazy[lazy[:, 0] < np.inf]
    assert_allclose(
        SignalReducer().fit(unknown, y).components_, SignalReducer().fit(X, y).components_
    )
    series = Table.read(lazy, lazy, None, None).with_beside(y[:, None])
    assert series.reduce(lambda piece: len(piece.beside), max) == 400


def test_a_target_that_starts_late_is_kept_beside_the_others(rng):
    X = np.column_stack([autoregression(rng, 2000, [0.95]) for _ in range(8)])
    Y = X @ rng.normal(size=(8, 3)) + 0.05 * rng.normal(size=(2000, 3))
    holed = Y[:1500].copy()
    holed[:1200, 0] = np.nan
    features = SignalReducer(3, nan_policy="omit").fit(X[:1500], holed).transform(X[1500:])
    assert explained(features, Y[1500:, 0]) > 0.99


def test_the_summary_names_a_glitch(task):
    X, y = task
    X[70, 0] = 8765
    assert "glitches in column 0: row 70" in SignalReducer().fit(X, y).summary()
