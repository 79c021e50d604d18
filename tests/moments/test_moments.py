"""The kernels and the merging of moments, against sums taken pair by pair."""

import numpy as np
import pytest
from helpers import allow_no_signal, assert_same_fit, plain_autocovariances
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_sos import SOBIDimension
from sklearn_sos._core.moments.kernels import (
    autocovariances,
    cosine_sums,
    direct_sums,
    lagged_sums,
    prefers_cosine,
)
from sklearn_sos._core.moments.precision import find_origin
from sklearn_sos._input.series import ArraySeries


def check_kernel(kernel, X, lags, labels):
    series = ArraySeries(X, np.flatnonzero(np.diff(labels)) + 1, np.array(lags))
    missing = np.zeros(X.shape[1], dtype=np.int64)
    sums = kernel(series, find_origin(X)[0], missing)
    expected, counts = plain_autocovariances(X, lags, labels)
    assert_allclose(sums[:, -1, -1], counts, atol=1e-7)
    assert_allclose(autocovariances(sums), expected, atol=1e-11)
    assert_array_equal(missing, np.isnan(X).sum(axis=0))


@pytest.mark.parametrize("kernel", [direct_sums, cosine_sums])
@settings(max_examples=60)
@given(
    n=st.integers(400, 9000),
    p=st.integers(1, 40),
    lags=st.sets(st.integers(1, 40), min_size=1, max_size=8).map(sorted),
    n_segments=st.sampled_from([1, 2, 4]),
    gap_share=st.sampled_from([0, 0.2]),
    seed=st.integers(0, 1000),
)
def test_kernels_match_plain_sums(kernel, n, p, lags, n_segments, gap_share, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 100
    X[rng.random(n) < gap_share, 0] = np.nan
    check_kernel(kernel, X, lags, np.sort(rng.integers(n_segments, size=n)))


@pytest.mark.parametrize("kernel", [direct_sums, cosine_sums])
@pytest.mark.parametrize(
    ("n", "p", "lags", "n_segments"),
    [
        (5000, 3, [1, 24, 168, 900], 1),
        (3000, 130, [1, 2, 3], 1),
        (6000, 4, [1, 5, 12], 700),
        (4000, 130, [1, 90], 1),
    ],
    ids=["long lags", "wide", "segments shorter than the lag", "spectrum in bands"],
)
def test_kernels_at_the_extremes(kernel, n, p, lags, n_segments, rng):
    labels = np.sort(rng.integers(n_segments, size=n))
    check_kernel(kernel, rng.normal(size=(n, p)), lags, labels)


@pytest.mark.parametrize(
    ("lags", "cosine"), [([1], False), ([1, 24, 168], False), (range(1, 13), True)]
)
def test_only_many_close_lags_use_the_cosine_kernel(lags, cosine):
    rows = np.broadcast_to(0.0, (100_000, 20))
    assert prefers_cosine(ArraySeries(rows, np.array([], dtype=int), np.array(lags))) is cosine


@pytest.mark.parametrize("lags", [[1, 5, 12, 100, 700], [700]])
@allow_no_signal
def test_short_segments_are_not_padded_for_long_lags(lags, rng):
    lengths = [*[10] * 200, 2000, *[10] * 50, 150, *[3] * 300, 5, 900, *[10] * 20]
    labels = np.repeat(np.arange(len(lengths)), lengths)
    X = np.where(rng.random((len(labels), 1)) < 0.1, np.nan, rng.normal(size=(len(labels), 3)))
    check_kernel(lagged_sums, X, lags, labels)
    assert not prefers_cosine(ArraySeries(X, np.cumsum(lengths[:-1]), np.array(lags)))
    robust = SOBIDimension(lags, n_components=1, criterion="robust", nan_policy="omit")
    # In this order the runs of short segments differ, and the result must not.
    order = np.argsort(np.repeat(lengths, lengths), kind="stable")
    assert_same_fit(
        clone(robust).fit(X[order], segments=labels[order]), robust.fit(X, segments=labels)
    )
    X[:] = 1
    X[-5, 1] = np.inf
    with pytest.raises(ValueError, match=f"at row {len(X) - 5}"):
        robust.fit(X, segments=labels)
