"""The sums of the clipped rows, which come from corrections, against those formed row by row."""

import dask.array as da
import numpy as np
import pytest
from helpers import assert_rate
from numpy.testing import assert_allclose

from sklearn_sos import SOBIDimension
from sklearn_sos._core.separation import prepared
from sklearn_sos._core.separation.prefilter import fit_prefilter
from sklearn_sos._core.settings import SourceLimits
from sklearn_sos._core.whitening.tables import measure, whiten
from sklearn_sos._input.table import Table
from sklearn_sos.datasets import make_mixture

LAGS = [2, 3, 11]
N_PARTS = 31


@pytest.mark.parametrize("first_lags", [LAGS, [1]], ids=["measured", "not measured"])
@pytest.mark.parametrize("wrap", [np.asarray, lambda X: da.from_array(X, (7001, 2))])
@pytest.mark.parametrize("n_rows", [900, 50_000])
def test_they_equal_those_of_rows_that_are_clipped_first(n_rows, wrap, first_lags, rng):
    X = 50 + rng.lognormal(size=(n_rows, 4)) @ rng.normal(size=(4, 4))
    X[rng.random(n_rows) < 0.1] = np.nan
    labels = np.arange(n_rows) // 333
    limits = SourceLimits(None, 0, None, 1e-10)
    table = Table.read(X, wrap(X), labels, None)
    data = whiten(measure(table, first_lags, limits, n_parts=N_PARTS), limits)[0]
    data = type(data)(table.series(LAGS), data.moments, data.whitening)
    prefilter = fit_prefilter(data, coloured=False)
    found = prepared.prepare(data, prefilter)

    rows = (X - data.whitening.mean) @ data.whitening.whitener @ prefilter.basis - prefilter.centre
    rows *= np.minimum(prefilter.radius / np.linalg.norm(rows, axis=1, keepdims=True), 1)
    rows = (rows - np.nanmean(rows, axis=0)) @ np.linalg.solve(prefilter.basis, found.directions)
    for lag, matrix in zip(LAGS, found.matrices, strict=True):
        products = rows[lag:, :, None] * rows[:-lag, None, :]
        products = (products + products.swapaxes(1, 2)) / 2
        products[labels[lag:] != labels[:-lag]] = np.nan
        assert_allclose(matrix, np.nanmean(products, axis=0), atol=1e-9)
        if lag == LAGS[0] and n_rows > 900:
            parts = np.arange(lag, n_rows) % N_PARTS
            sums = [np.nansum(products[parts == part] - matrix, axis=0) for part in range(N_PARTS)]
            assert_allclose(found.parts, sums, atol=1e-6)


@pytest.mark.parametrize("size", [1e4, 1e9])
def test_a_burst_of_any_size_leaves_the_count_as_it_is(size, rng):
    def is_right():
        X = make_mixture(3000, 2, 2, random_state=rng)[0]
        X[1000:1100] = size * rng.normal(size=(100, 4))
        X[1100:1200] = -X[1000:1100][rng.permutation(100)]  # So the mean stays where it was.
        return SOBIDimension().fit(X).signal_dimension_ == 2

    assert_rate((is_right() for _ in range(600)), at_least=0.9)
