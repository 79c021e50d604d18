"""A long series is measured in pieces, on as many threads as BLAS is allowed."""

import sys
import threading

import dask.array as da
import numpy as np
import pytest
from helpers import allow_doubt, assert_same_fit, blas_threads
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_limits

from sklearn_sos import SOBIDimension
from sklearn_sos._core.moments import moments
from sklearn_sos._input import series
from sklearn_sos._input.series import ArraySeries, CompleteRows
from sklearn_sos.datasets import make_mixture

pytestmark = allow_doubt


@pytest.fixture
def long(monkeypatch):
    """With pieces this small, it takes four."""
    monkeypatch.setattr(series, "_CELLS_PER_PIECE", 1)
    return make_mixture(20_000, 3, 3, random_state=0)[0]


@pytest.mark.parametrize(
    "params", [{}, {"criterion": "robust"}, {"criterion": "sign_flip"}, {"noise": "shared"}]
)
def test_neither_pieces_nor_threads_change_the_answer(params, long, monkeypatch):
    long[[17, 4999, 5000, 15_001]] = np.nan
    labels, fits = np.searchsorted([300, 10_000, 14_998], np.arange(20_000), side="right"), []
    for n_threads in (1, 2, 3):
        with threadpool_limits(n_threads, "blas"):
            model = SOBIDimension(nan_policy="omit", random_state=0, **params)
            fits.append(model.fit(long, segments=labels))
        if params.get("noise"):  # Its prefilter is fitted with BLAS's threads, which round apart.
            assert_same_fit(fits[-1], fits[0], 1e-10)
        else:
            assert_array_equal(fits[-1].unmixing_, fits[0].unmixing_)
            assert_array_equal(fits[-1].pvalues_, fits[0].pvalues_)
    monkeypatch.setattr(series, "_CELLS_PER_PIECE", 10**9)
    # Sign flips are resampled in single precision.
    rtol = 1e-3 if params.get("criterion") == "sign_flip" else 1e-6
    assert_same_fit(fits[0], model.fit(long, segments=labels), rtol)


@pytest.mark.parametrize("allowed", [1, 2])
def test_it_uses_just_the_threads_that_blas_may(allowed, long, monkeypatch):
    seen, together, measure = set(), threading.Barrier(allowed), moments.lagged_sums

    def watched(*arguments):
        seen.add(threading.get_ident())
        assert blas_threads() == {1}
        together.wait(60)
        return measure(*arguments)

    monkeypatch.setattr(moments, "lagged_sums", watched)
    with threadpool_limits(allowed, "blas"):
        SOBIDimension().fit(long)
        assert len(seen) == allowed
        assert blas_threads() == {allowed}


def test_the_first_bad_row_is_named_and_the_threads_come_back(long):
    long[[9000, 11_000], 2] = np.nan
    with threadpool_limits(2, "blas"):
        with pytest.raises(ValueError, match="at row 9000"):
            SOBIDimension().fit(long)
        assert blas_threads() == {2}


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_progress_of_a_long_pass_and_a_large_rotation(has_tqdm, long, capsys, monkeypatch):
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    wide = make_mixture(2000, 3, 37, random_state=0)[0]
    for X, text in ((long, "20000/20000"), (wide, "Rotation: "), (da.from_array(long), "100%")):
        SOBIDimension().fit(X)
        assert capsys.readouterr().err == ""
        SOBIDimension(verbose=True).fit(X)
        assert text in capsys.readouterr().err
    SOBIDimension(verbose=True).fit(long[:1000])
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("n_rows", [120_001, 200_000])
def test_the_end_of_a_piece_is_no_gap(n_rows):
    """A piece's last window can be shorter than the others."""
    X = np.ones((n_rows, 20))
    X[::17] = np.nan
    expected = np.flatnonzero(~np.isnan(X[:, 0]))
    series = ArraySeries(X, np.empty(0, dtype=int), np.array([1]))
    complete = CompleteRows.of(series, len(expected))
    assert np.array_equal(complete.numbers(np.arange(len(expected))), expected)
