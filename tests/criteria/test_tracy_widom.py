"""The law of the largest roots, against plain simulations of white noise."""

import numpy as np
import pytest
from helpers import FALSE_ALARM, allow_no_signal, assert_rate, slow
from numpy.testing import assert_allclose
from scipy.stats import norm

from sklearn_sos import SOBIDimension
from sklearn_sos._criteria.tracy_widom import patterns_of, upper_tail

# Tracy and Widom's first law, as tabulated by Johnstone (2001).
MEAN, DEVIATION = -1.2065, 1.268
QUANTILES = {0.1: 0.4501, 0.05: 0.9793, 0.01: 2.0234}


def test_the_tail_has_the_tabulated_quantiles():
    assert_allclose(upper_tail(np.array([*QUANTILES.values()])), [*QUANTILES], rtol=0.02)


@pytest.mark.parametrize("lags", [(1,), (1, 2, 3, 4, 5, 6), (1, 24, 168), (512, 1024, 5000)])
def test_a_long_series_has_the_roots_of_wigners_matrices(lags):
    centres, scales = patterns_of(lags).law(10**9, 50)
    assert_allclose(centres, np.sqrt(2 * 49.5 / 10**9), rtol=2e-3)
    assert_allclose(scales, centres / 2 * 49.5 ** (-2 / 3), rtol=2e-3)


@pytest.mark.parametrize(
    ("n_rows", "n_noises"),
    [(500, 1), (500, 3), (300, 15), *(pytest.param(n, 60, marks=slow) for n in (600, 2000))],
)
def test_simulated_roots_follow_the_law(n_rows, n_noises, rng):
    lags, n_draws = (1, 2, 3), 600
    patterns = patterns_of(lags)
    roots = []
    for _ in range(n_draws):
        noises = rng.normal(size=(n_rows, n_noises))
        white = np.linalg.qr(noises - noises.mean(axis=0))[0]
        products = np.array([white[:-lag].T @ white[lag:] / (1 - lag / n_rows) for lag in lags])
        sums = np.tensordot(patterns.weights, products + products.swapaxes(1, 2), 1) / 2
        roots.append(np.linalg.eigvalsh(sums)[:, -1])
    centres, scales = patterns.law(n_rows, n_noises)
    scores = (roots - centres) / scales

    margin = norm.isf(FALSE_ALARM / len(centres)) / np.sqrt(n_draws)
    assert_allclose(scores.mean(axis=0), MEAN, atol=DEVIATION * margin + 0.1)  # 0.1: finite size.
    for level, quantile in QUANTILES.items():
        assert np.mean(scores > quantile, axis=0).max() < level + margin * np.sqrt(level)


@slow
@allow_no_signal
def test_the_level_holds_where_the_law_is_rough(rng):
    """With 2.5 rows for each noise, the law's centres are off by up to half of its scale."""
    counts = (SOBIDimension().fit(rng.normal(size=(150, 60))).n_components_ for _ in range(600))
    assert_rate((count > 0 for count in counts), at_most=0.08)
