"""SignalDenoiser: the same table, less its noise."""

import json
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import allow_no_signal, assert_rate, autoregression, warnings_of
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


@allow_no_signal
@pytest.mark.parametrize("shape", [(60, 6), (200, 6), (100, 30), (500, 20)], ids=str)
@pytest.mark.parametrize("slopes", [[0.5], [0.2], [0.3, -0.3]], ids=str)
def test_a_table_without_noise_stays(shape, slopes, rng):
    n_rows, n_columns = shape

    def stays():
        sources = [autoregression(rng, n_rows, [one]) for one in np.resize(slopes, n_columns)]
        X = np.transpose(sources) @ rng.normal(size=(n_columns, n_columns))
        return np.var(SignalDenoiser().fit_transform(X) - X) < 0.05 * X.var(axis=0).mean()

    assert_rate((stays() for _ in range(200)), at_least=0.8)


ROWS = np.arange(1000)


@pytest.mark.parametrize(
    "column",
    [
        lambda rng: 10 * (ROWS % 24 == 0) + 0.3 * rng.normal(size=1000),
        lambda rng: 10 * (ROWS % 140 == 0) + 0.3 * rng.normal(size=1000),
        lambda rng: rng.random(1000) < 0.1,
    ],
    ids=["daily peak", "rare peak", "flag"],
)
def test_peaks_and_flags_stay_while_the_noise_goes(column, rng):
    X, sources, mixing = make_mixture(1000, 3, 5, random_state=rng)
    own = column(rng)
    denoised = SignalDenoiser().fit_transform(np.column_stack([X, own]))
    clean = sources[:, :3] @ mixing[:, :3].T
    assert np.var(denoised[:, -1] - own) < 0.05 * np.var(own)
    assert np.var(denoised[:, :-1] - clean) < 0.5 * np.var(X - clean)


def test_a_faint_spread_between_prices_stays(rng):
    spreads = np.column_stack([autoregression(rng, 1000, [0.9]) for _ in range(8)])
    prices = 10 * rng.normal(size=(1000, 1)).cumsum(axis=0) + 0.3 * spreads
    X = np.hstack([prices, rng.normal(size=(1000, 2))])
    change = SignalDenoiser().fit_transform(X) - X
    assert np.var(change[:, 0] - change[:, 1]) < 0.05 * np.var(X[:, 0] - X[:, 1])


@pytest.mark.filterwarnings("ignore:X is constant")
@pytest.mark.parametrize("shape", [(1000, 8), (300, 60)], ids=str)
def test_a_column_that_was_constant_comes_back_as_it_is(shape, rng):
    n_rows, n_columns = shape
    X = make_mixture(n_rows, 3, 0, random_state=rng)[1] @ rng.normal(size=(3, n_columns))
    X += rng.normal(size=shape)
    denoiser = SignalDenoiser().fit(np.where(np.arange(n_columns) == 2, 7, X))
    assert_allclose(denoiser.transform(X)[:, 2], X[:, 2])


def test_the_inverse_returns_its_input(X):
    denoiser = SignalDenoiser().fit(X)
    assert denoiser.inverse_transform(X) is X
    with pytest.raises(ValueError, match="5 columns"):
        denoiser.inverse_transform(X[:, :5])


def test_a_glitch_is_not_magnified(rng):
    for _ in range(5):
        X = make_mixture(1500, 3, 3, random_state=rng)[1] @ rng.normal(size=(6, 6))
        X[700, 2] += 50
        lengths = np.linalg.norm(
            [X, SignalDenoiser().fit_transform(X)] / X[:700].std(axis=0), axis=2
        )
        assert lengths[1, 700] < 1.3 * lengths[0, 700]


@pytest.mark.parametrize("n_rows", [500, 5000])
def test_a_precise_column_among_noisy_ones_gets_no_worse(n_rows, rng):
    clean = make_mixture(n_rows, 2, 0, random_state=rng)[0] @ rng.normal(size=(2, 6))
    clean /= clean.std(axis=0)
    X = clean + [0.001, 0.5, 0.5, 0.5, 0.5, 0.5] * rng.normal(size=clean.shape)
    ratios = (SignalDenoiser().fit_transform(X) - clean).var(axis=0) / (X - clean).var(axis=0)
    assert ratios[0] == pytest.approx(1)
    assert ratios[1:].max() < 1
