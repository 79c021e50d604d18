"""A chi-square test that holds its level on white noise of any shape or volatility.

It differs from the paper's test in the basis, which no rotation has tuned to the noise, and in
dividing each squared autocorrelation by an estimate of its own variance. docs/method.md gives
the formulas.
"""

import numpy as np

from .._moments.kernels import symmetrised
from .._moments.pairs import sum_over_pairs
from .._types import Floats, Ints
from .base import DOF, PVALUES, STATISTICS, Criterion, Evidence, Verdict, search, trailing_sums

# A single chance coincidence of two spikes then adds at most 4/3 to the statistic, while the
# pooled variance, which is steadier, still rules for ordinary noise.
_OWN_VARIANCE_SHARE = 0.75
_BOUND_SHARE_OF_LEVEL = 0.01
_LEAST_TRUSTED_BOUND = 1e-8  # Further out, the normal approximation behind it means little.


class Robust(Criterion):
    _name = "robust"
    _results = (STATISTICS, DOF, PVALUES)

    def _decide(self, evidence: Evidence) -> Verdict:
        terms, n_lags, options = _terms(evidence), len(evidence.moments.lags), evidence.options
        ceiling = _single_direction_pvalues(terms.diagonal(), n_lags)
        statistics, dof, pvalues = trailing_sums(terms, n_lags)
        advice = "The evidence is borderline: see summary()."
        return search(statistics, dof, np.minimum(pvalues, ceiling), options, advice)


def _terms(evidence: Evidence) -> Floats:
    """Each entry's squared autocorrelations over their variances, summed over the lags."""
    moments, recording = evidence.moments, evidence.recording
    whitening = evidence.whitening
    assert recording is not None
    chance = sum_over_pairs(recording, moments, whitening.whitener, _chance_energy)
    basis = _noise_last_basis(whitening.matrices, chance)
    squares = (basis.T @ whitening.matrices @ basis) ** 2
    n_pairs = moments.n_pairs[:, None, None]
    products = sum_over_pairs(recording, moments, whitening.whitener @ basis, _squared_products)
    own = products / n_pairs - squares
    independent = (1 + np.eye(whitening.rank)) / 2
    # Skewed and sparse noise make the estimates too small exactly when an entry is negative.
    pooled = np.maximum(np.average(own, axis=0, weights=moments.n_pairs), independent)
    variances = np.maximum(pooled, _OWN_VARIANCE_SHARE * own)
    # Each distinct entry counts once, so those off the diagonal count by half on either side.
    return (n_pairs * squares / variances).sum(axis=0) * independent


def _single_direction_pvalues(diagonal: Floats, n_lags: int) -> Floats:
    """For each q, a bound on the chance that noise makes any one direction this autocorrelated.

    Dozens of wild noises add far less to the sum than their degrees of freedom, and the
    shortfall can hide an obvious signal. But over all directions among m Gaussian noises, the
    root of a diagonal term exceeds ``sqrt(n_lags) + sqrt(2 m) + t`` with a chance below
    ``exp(-t**2 / 2)``.
    """
    largest = np.maximum.accumulate(diagonal[::-1])[::-1]
    n_noises = np.arange(len(diagonal), 0, -1)
    excess = np.maximum(np.sqrt(largest) - np.sqrt(n_lags) - np.sqrt(2 * n_noises), 0)
    return np.maximum(np.exp(-(excess**2) / 2) / _BOUND_SHARE_OF_LEVEL, _LEAST_TRUSTED_BOUND)


def _noise_last_basis(matrices: Floats, chance: Floats) -> Floats:
    """An orthonormal basis whose last columns span the least autocorrelated directions.

    Autocorrelation is measured against what chance would give each direction; otherwise a noise
    with bursts of variance outranks a weak signal.
    """
    values, vectors = np.linalg.eigh(chance)
    scaled = vectors / np.sqrt(np.maximum(values, 1e-6 * values[-1]) + np.finfo(float).tiny)
    stacked = (matrices @ scaled).reshape(-1, len(chance))
    stacked /= max(np.abs(stacked).max(), np.finfo(float).tiny)
    quietest_first = scaled @ np.linalg.eigh(stacked.T @ stacked)[1]
    return np.linalg.qr(quietest_first)[0][:, ::-1]


def _chance_energy(window: Floats, lags: Ints) -> Floats:
    """Each row's outer product, weighted by the squared lengths of the rows it pairs with."""
    reach = int(lags[-1])
    energy, weights = np.einsum("ij,ij->i", window, window), np.zeros(len(window))
    for lag in lags.tolist():
        weights[reach:] += energy[reach - lag : -lag]
        weights[reach - lag : -lag] += energy[reach:]
    return np.dot((window * weights[:, None]).T, window)


def _squared_products(window: Floats, lags: Ints) -> Floats:
    """For each lag, the sum of ``((a_i b_j + a_j b_i) / 2) ** 2`` over its pairs (a, b)."""
    reach, squares = int(lags[-1]), window * window
    sums = np.empty((len(lags), window.shape[1], window.shape[1]))
    both = np.empty_like(window[reach:])
    for total, lag in zip(sums, lags.tolist(), strict=True):
        earlier = slice(reach - lag, -lag)
        np.multiply(window[earlier], window[reach:], out=both)
        # Unlike @, dot lets other threads run even when its result is small.
        total[:] = np.dot(squares[earlier].T, squares[reach:]) + np.dot(both.T, both)
    return symmetrised(sums) / 2
