"""A few wild rows are left out of a default fit, and the spikes of a source are not."""

import numpy as np
import pytest
from helpers import assert_rate, autoregression
from numpy.testing import assert_allclose
from support.imperfect import KINDS
from support.noises import NOISES

from sklearn_sos import SOBIDimension
from sklearn_sos._core.glitches import find_glitches
from sklearn_sos._input.table import Table
from sklearn_sos.datasets import make_mixture
from sklearn_sos.inspection import source_stability

ROWS = [0, 100, 101, 700, 1100, 1499]


def assert_as_if_missing(model, glitched, rows=ROWS):
    missing = glitched.copy()
    missing[rows] = np.nan
    policy = "impute" if model.nan_policy == "impute" else "omit"
    expected = SOBIDimension(**model.get_params() | {"nan_policy": policy}).fit(missing)
    model.fit(glitched)
    assert model.n_samples_seen_ == expected.n_samples_seen_
    assert_allclose(model.mean_, expected.mean_, atol=1e-9)
    assert_allclose(model.components_, expected.components_, atol=1e-6)


@pytest.mark.parametrize("size", [15, 1e3, 1e12, 1e300])
@pytest.mark.parametrize("cells", [slice(2, 3), slice(None)], ids=str)
@pytest.mark.parametrize(
    "options",
    [{}, {"refine": True}, {"noise": "shared"}, {"max_rank": 4}, {"lags": "auto"}],
    ids=str,
)
def test_they_count_as_missing(options, cells, size, X):
    X = X / X.std(axis=0)
    X[ROWS, cells] += size * np.linspace(1, 2, 6)[:, None]
    assert_as_if_missing(SOBIDimension(**options), X)


def test_a_small_error_shows_among_close_columns(X, rng):
    X = np.column_stack([X, X[:, 0] + 0.01 * rng.normal(size=len(X))])
    X[ROWS, 0] += 0.5
    assert_as_if_missing(SOBIDimension(), X)


def test_they_spoil_no_filled_cell(X, rng):
    X = np.where(rng.random(X.shape) < 0.1, np.nan, X)
    X[ROWS, 1] = np.linspace(1e30, 2e30, 6)
    assert_as_if_missing(SOBIDimension(nan_policy="impute"), X)


@pytest.mark.parametrize("shape", [(100, 400), (100_000, 6)], ids=["wide", "long"])
def test_they_are_found_in_any_shape_of_table(shape, rng):
    X = rng.normal(size=shape) + autoregression(rng, shape[0], [0.8])[:, None]
    X[[7, 50], [1, 3]] = 1e4
    assert_as_if_missing(SOBIDimension(max_rank="auto"), X, [7, 50])


def test_the_summary_names_them_and_stability_skips_them(X):
    X = X.copy()
    X[700, 1] = 1e6
    model = SOBIDimension(n_components=3).fit(X)
    assert "glitches in column 1: row 700" in model.summary()
    assert source_stability(model, X, n_halves=2).stability.min() > 0.9


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["Promotions of height 30", "Spikes every 63 rows", "Rainfall"])
def test_a_spiky_signal_stays(kind, rng):
    X = KINDS[kind](rng)[0]
    assert SOBIDimension(n_components=2).fit(X).n_samples_seen_ == len(X)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["Gaussian", "Cauchy", "Spikes in 1% of rows", "Shared burst"])
def test_so_does_the_tail_of_a_noise(kind, rng):
    _, sources, mixing = make_mixture(2000, random_state=rng)
    sources[:, 3:] = NOISES[kind](rng, (2000, 5))
    assert SOBIDimension().fit(sources @ mixing.T).n_samples_seen_ == 2000


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_so_do_a_rare_flag_and_a_single_long_event(rng):
    X = make_mixture(20_000, random_state=rng)[0]
    X[5000:5040] += 100 * np.hanning(40)[:, None] * rng.normal(size=8)
    model = SOBIDimension().fit(np.column_stack([X, np.arange(20_000) == 9]))
    assert (model.n_samples_seen_, model.rank_) == (20_000, 9)


@pytest.mark.parametrize("shape", [(24, 4), (60, 30)])
def test_a_short_gaussian_table_has_none(shape, rng):
    def has_any():
        rows = rng.normal(size=shape) @ rng.normal(size=(shape[1], shape[1]))
        return len(find_glitches(Table.read(rows, rows, None, None))) > 0

    assert_rate((has_any() for _ in range(3000)), at_most=0.01)
