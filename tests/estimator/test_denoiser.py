"""SignalDenoiser: the same table, less its noise."""

import json
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import allow_no_signal, autoregression, warnings_of
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from sklearn_sos import SignalDenoiser, SOBIDimension
from sklearn_sos.datasets import make_mixture


def test_the_signals_stay_in_their_units():
    X, sources, mixing = make_mixture(5000, 3, 5, random_state=0)
    units, clean = np.logspace(-6, 6, 8), sources[:, :3] @ mixing[:, :3].T
    denoised = SignalDenoiser().fit_transform((X + 100) * units) / units - 100
    # Each of the 3 x 5 leaks between a signal and a noise has a variance of a few times 1 / n.
    assert np.mean((denoised - clean) ** 2) < 0.01 * np.mean((X - clean) ** 2)


def test_tables_come_back_as_they_came(X):
    frame = pd.DataFrame(X, pd.date_range("2020", periods=len(X)), [3, 1, 4, 15, 9, 2])
    expected = SignalDenoiser().fit_transform(X)
    pd.testing.assert_frame_equal(
        SignalDenoiser().fit_transform(frame), pd.DataFrame(expected, frame.index, frame.columns)
    )
    polars = SignalDenoiser().fit_transform(pl.DataFrame(X, list("abcdef")))
    assert polars.columns == list("abcdef")
    assert_allclose(polars.to_numpy(), expected, atol=1e-8)
    lazy = SignalDenoiser().fit_transform(da.from_array(X, chunks=(400, 6)))
    assert_allclose(lazy.compute(), expected, atol=1e-8)


@allow_no_signal
def test_all_signal_is_unchanged_and_all_noise_becomes_the_mean(rng):
    signals = make_mixture(1000, 6, 0, random_state=0)[0]
    assert_allclose(SignalDenoiser().fit_transform(signals), signals, atol=1e-9)
    noise = rng.normal(5, size=(1000, 6))
    flat = SignalDenoiser().set_params(decomposition__alpha=1e-4).fit_transform(noise)
    assert_allclose(flat, np.tile(noise.mean(axis=0), (1000, 1)))


@pytest.mark.parametrize("shape", [(7, 2), (8, 1), (12, 4), (40, 300)])
@allow_no_signal
def test_short_and_wide_tables_gain_no_variance(shape, rng):
    X = rng.normal(size=shape).cumsum(axis=0)
    denoised = SignalDenoiser().fit_transform(X)
    assert_allclose(denoised.mean(axis=0), X.mean(axis=0), atol=1e-9)
    assert (denoised.var(axis=0) <= X.var(axis=0) * (1 + 1e-9)).all()


@allow_no_signal
def test_segments_reach_the_decomposition(rng):
    """Each pair of rows is equal, which is no autocorrelation if a border parts them."""
    X, labels = rng.normal(size=(500, 3)).repeat(2, axis=0), np.arange(1, 1001) // 2
    denoiser = SignalDenoiser(SOBIDimension(1, alpha=1e-4))
    assert denoiser.fit(X).decomposition_.n_components_ == 3
    assert denoiser.fit(X, segments=labels).decomposition_.n_components_ == 0


def test_the_order_of_the_columns_and_their_signs_change_nothing(X):
    turned = SignalDenoiser().fit_transform(-X[:, ::-1])
    assert_allclose(-turned[:, ::-1], SignalDenoiser().fit_transform(X), atol=1e-3)


def test_faint_directions_that_grow_are_not_magnified(rng):
    """A smooth curve of 20 points has a few loud directions. Later, the faint ones grow."""
    loud = np.column_stack([autoregression(rng, 1000, [phi]) for phi in (0.9, 0.5, 0)])
    faint = rng.normal(size=(1000, 20)) * np.repeat([1e-4, 0.1], 500)[:, None]
    X = loud @ rng.normal(size=(3, 20)) + faint
    denoised = SignalDenoiser().fit(X[:500]).transform(X[500:])
    assert denoised.var() < X[500:].var()
    rebuilt = json.loads(json.dumps(SOBIDimension().get_params()))
    for given, rank in (({}, 3), (rebuilt, 3), ({"rank_tol": 1e-11}, 20)):
        denoiser = SignalDenoiser(SOBIDimension(**given).set_params(lags=4))
        for twin in (denoiser, clone(pickle.loads(pickle.dumps(denoiser)))):
            assert twin.fit(X[:500]).decomposition_.rank_ == rank


@pytest.mark.parametrize("shape", [(300, 40), (150, 400)], ids=str)
@pytest.mark.filterwarnings("ignore:X is far louder")  # Some smooth direction is, by chance.
def test_a_short_table_of_signals_loses_next_to_nothing(shape, rng):
    n_rows, n_columns = shape
    X = np.column_stack([autoregression(rng, n_rows + 500, [0.8]) for _ in range(n_columns)])
    denoiser = pickle.loads(pickle.dumps(SignalDenoiser().fit(X[:n_rows])))
    assert np.var(denoiser.transform(X[n_rows:]) - X[n_rows:]) < 0.03


@pytest.mark.parametrize("shape", [(300, 40), (150, 400)], ids=str)
def test_a_white_rest_is_removed(shape, rng):
    n_rows, n_columns = shape
    clean = make_mixture(n_rows + 500, 3, 0, random_state=rng)[1] @ rng.normal(size=(3, n_columns))
    X = clean + rng.normal(size=clean.shape)
    denoised = SignalDenoiser().fit(X[:n_rows]).transform(X[n_rows:])
    assert np.var(denoised - clean[n_rows:]) < 0.2


def test_signals_beside_a_loud_common_noise_are_not_faint(rng):
    _, sources, mixing = make_mixture(5000, 3, 5, random_state=0)
    mixing[:, -1] *= 1000
    denoiser = SignalDenoiser().fit(sources @ mixing.T)
    assert (denoiser.decomposition_.rank_, denoiser.decomposition_.n_components_) == (8, 3)


def test_a_search_over_the_lags_is_quiet(X):
    pipeline = make_pipeline(SignalDenoiser(), Ridge())
    grid = {"signaldenoiser__decomposition__lags": [1, 12, [1, 24]]}
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(5), error_score="raise")
    assert warnings_of(search.fit, X[:299], X[1:300, 0]) == ""
    assert search.best_estimator_[0].decomposition_.max_rank == "auto"
