"""A window of past rows, against rows that are lagged by hand."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import assert_rate, autoregression
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, train_test_split
from sklearn.pipeline import make_pipeline

from sklearn_sos import SignalReducer


def plant(rng, delays=(4, 5, 6, 7), n_rows=1500):
    """The target is the mean of column 2 at some delays."""
    X = np.column_stack([autoregression(rng, n_rows, [0.5]) for _ in range(5)]) + 10
    y = np.mean([np.roll(X[:, 2], delay) for delay in delays], axis=0)
    return X, y + 0.2 * rng.normal(size=n_rows)


def by_hand(model, X, segments):
    """Each row's window, in which the next later row stands in for one that it lacks."""
    features = np.full((len(X), model.n_components_), np.nan)
    for t in np.flatnonzero(~np.isnan(X).any(axis=1)):
        rows = [X[t]]
        for s in range(t - 1, t - model.window_, -1):
            exists = s >= 0 and segments[s] == segments[t] and not np.isnan(X[s]).any()
            rows.append(X[s] if exists else rows[-1])
        features[t] = model.components_ @ np.ravel(rows - model.mean_)
    return features


@pytest.mark.parametrize("window", [2, 3, 8, 11, 50])
@pytest.mark.parametrize("chunk", [None, 7, 400])
def test_features_are_the_components_times_the_window(window, chunk, rng):
    X, y = plant(rng, [1])
    X[rng.random(1500) < 0.1, 1] = np.nan
    segments = np.cumsum(rng.random(1500) < 0.02)
    model = SignalReducer(2, window=window, nan_policy="omit")
    expected = by_hand(model.fit(X, y, segments=segments), X, segments)
    if chunk == 7:  # Blocks that are shorter than the window
        lazy = model.transform(da.from_array(X[:140], (7, 2)), segments=segments[:140])
        assert isinstance(lazy, da.Array)
        assert_allclose(lazy, expected[:140], atol=1e-9)
    else:
        table = X if chunk is None else da.from_array(X, (chunk, 5))
        assert_allclose(model.fit_transform(table, y, segments=segments), expected, atol=1e-6)


def test_a_row_needs_its_window_and_nothing_else(rng):
    X, y = plant(rng)
    model = SignalReducer(window=8).fit(X, y)
    X[100, 0] = 1e200
    batch = model.transform(X)
    for t in (7, 108, 1030, 1499):
        assert_allclose(model.transform(X[t - 7 : t + 1])[-1], batch[t])
    with pytest.raises(ValueError, match="Pass at least 8"):
        model.transform(X[:7])
    assert model.transform(X[200:].astype(np.float32)).dtype == np.float32
    X[1200, 3] = np.nan
    with pytest.raises(ValueError, match="NaN in column 3, at row 1200"):
        model.transform(X)


@pytest.mark.parametrize("frequency", ["h", "B"])
def test_an_index_gives_the_order_and_the_gaps(frequency, rng):
    X, y = plant(rng)
    frame = pd.DataFrame(X, pd.date_range("2020", periods=1500, freq=frequency))
    model = SignalReducer(window=8, nan_policy="omit").set_output(transform="pandas")
    model = pickle.loads(pickle.dumps(model.fit(frame, y)))
    X[700:706] = np.nan
    expected = pd.DataFrame(by_hand(model, X, np.zeros(1500)), frame.index)
    rest = frame.drop(frame.index[700:706])
    given = pd.concat([rest, rest[::50], rest[::100]]).sample(frac=1, random_state=rng)
    assert_allclose(model.transform(given), expected.loc[given.index], atol=1e-9)
    for stop in range(700, 712):  # So few times could not show by themselves which are absent.
        last = model.transform(rest[stop - 8 : stop]).iloc[-1]
        assert_allclose(last, expected.loc[last.name], atol=1e-9)


def test_shuffled_rows_with_times_give_a_usable_fit(rng):
    X, y = plant(rng)
    frame = pd.DataFrame(X, pd.date_range("2020", periods=1500))
    train, _, y_train, _ = train_test_split(frame, y, test_size=0.1, random_state=0)
    model = make_pipeline(SignalReducer(window="auto"), LinearRegression()).fit(train, y_train)
    assert model.score(frame, y) > 0.8


@pytest.mark.parametrize(
    ("delays", "window"), [([0], 1), ([1, 2, 3], 4), (range(4, 16), 16), (range(16, 40), 64)]
)
def test_auto_chooses_the_window_that_holds_the_delays(delays, window, rng):
    models = (SignalReducer(window="auto").fit(*plant(rng, delays)) for _ in range(200))
    assert_rate((model.window_ == window for model in models), at_least=0.8)


def test_where_the_past_does_not_help_auto_loses_nothing(rng):
    X, y = plant(rng, [0])
    assert_allclose(*(SignalReducer(window=one).fit_transform(X, y) for one in (1, "auto")))


def test_a_wide_table_keeps_the_past_of_each_column(rng):
    X, y = plant(rng)
    X = np.hstack([X, rng.normal(size=(1500, 55))])
    model = make_pipeline(SignalReducer(window="auto"), LinearRegression())
    assert model.fit(X[:1000], y[:1000]).score(X[1000:], y[1000:]) > 0.85


def test_without_a_target_the_past_predicts_an_oscillation(rng):
    X = np.column_stack([autoregression(rng, 2000, [0.3, -0.95]), rng.normal(size=(2000, 4))])
    features = SignalReducer(window="auto").fit_transform(X)[:-1]
    assert LinearRegression().fit(features, X[1:, 0]).score(features, X[1:, 0]) > 0.8


@pytest.mark.parametrize("routing", [False, True])
def test_a_search_finds_the_window(routing, rng):
    X, y = plant(rng)
    pipeline = make_pipeline(SignalReducer(), LinearRegression())
    search = GridSearchCV(pipeline, {"signalreducer__window": [4, 8]}, cv=TimeSeriesSplit(3))
    name = "segments" if routing else "signalreducer__segments"
    with sklearn.config_context(enable_metadata_routing=routing):
        search.fit(X, y, **{name: np.arange(1500) // 700})
    assert search.best_params_ == {"signalreducer__window": 8}


def test_the_summary_names_the_column_and_the_delays(rng):
    X, y = plant(rng)
    model = SignalReducer(window=16).fit(pd.DataFrame(X, columns=list("abcde")), y)
    heading, _, first, *_ = model.summary().splitlines()
    assert "window: 16" in heading
    assert first.split()[2:] == ["c", "4-7"]


def test_memory_does_not_grow_with_the_window(rng):
    X, y = plant(rng, n_rows=100_000)
    peaks = []
    for window in (8, 512):
        tracemalloc.start()
        SignalReducer(2, window=window).fit_transform(X, y)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]  # Lagged copies would take 64 times as much.


def test_closer_times_than_those_of_the_fit_are_refused(rng):
    X, y = plant(rng, [0, 4])
    frame = pd.DataFrame(X, pd.date_range("2020", periods=1500, freq="h"))
    with pytest.raises(ValueError, match="closer than those of the fit"):
        SignalReducer(window=4).fit(frame[::4], y[::4]).transform(frame)
