"""A chi-square test that holds its level on white noise of any shape or volatility.

It differs from the paper's test in the basis, which no rotation has tuned to the noise, and in
dividing each squared autocorrelation by an estimate of its own variance. docs/method.md gives
the formulas.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._estimate import DOF, PVALUES, STATISTICS, Estimate
from .._linalg import inverse_root, squared_lengths, symmetrised
from .._moments.series import Window, sum_over_windows
from .._separation.rotation import largest_by_chance
from .._types import Floats, Ints
from .criterion import Criterion, Problem, search, trailing_sums

# An entry's variance is at least this share of its own estimate. Two spikes that meet by chance
# then add at most 4/3 to the statistic, and ordinary noise still gets the steadier pooled variance.
_OWN_VARIANCE_SHARE = 0.75
# The share of the level that goes to `_single_direction_pvalues`, as in Bonferroni's correction.
_BOUND_SHARE_OF_LEVEL = 0.01
_LEAST_TRUSTED_BOUND = 1e-8  # Further out, the normal approximation behind it means little.


class Robust(Criterion):
    _name = "robust"
    _results = (STATISTICS, DOF, PVALUES)

    def _decide(self, problem: Problem) -> Estimate:
        terms = _terms(problem)
        n_lags = len(problem.moments.lags)
        settings = problem.settings
        ceiling = _single_direction_pvalues(terms.diagonal(), n_lags)
        statistics, dof, pvalues = trailing_sums(terms, n_lags)
        advice = "The evidence is borderline: see summary()."
        estimate = search(statistics, dof, np.minimum(pvalues, ceiling), settings, advice)
        marks = dict.fromkeys(np.flatnonzero(ceiling < pvalues).tolist(), "<=")
        return replace(estimate, pvalue_marks=marks)


def _terms(problem: Problem) -> Floats:
    """The terms (r, r) of the statistic: the sum over the lags of n H[i, j]² / v[i, j].

    Here n is the number of pairs, and v the variance of one pair's product. It takes two passes
    over the rows: one for the basis, and one for v in that basis.
    """
    moments = problem.moments
    series = problem.whitened.series
    whitening = problem.whitening
    over_pairs = partial(
        sum_over_windows, series, mean=whitening.mean, overlap=int(moments.lags[-1])
    )
    chance = over_pairs(partial(_chance_energy, moments.lags), matrix=whitening.whitener)
    basis = _noise_last_basis(whitening.autocovariances, chance)
    squares = (basis.T @ whitening.autocovariances @ basis) ** 2
    n_pairs = moments.n_pairs[:, None, None]
    products = over_pairs(
        partial(_squared_products, moments.lags), matrix=whitening.whitener @ basis
    )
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
    excess = np.maximum(np.sqrt(largest) - largest_by_chance(n_lags, n_noises), 0)
    return np.maximum(np.exp(-(excess**2) / 2) / _BOUND_SHARE_OF_LEVEL, _LEAST_TRUSTED_BOUND)


def _noise_last_basis(matrices: Floats, chance: Floats) -> Floats:
    """An orthonormal basis (r, r) whose last columns span the least autocorrelated directions.

    They are the generalised eigenvectors of the sum of the squared ``matrices`` (L, r, r), relative
    to what ``chance`` (r, r) would give. Otherwise a noise with bursts would outrank a weak signal.
    """
    scaled = inverse_root(chance)
    stacked = (matrices @ scaled).reshape(-1, len(chance))
    stacked /= max(np.abs(stacked).max(), np.finfo(float).tiny)
    quietest_first = scaled @ np.linalg.eigh(stacked.T @ stacked)[1]
    return np.linalg.qr(quietest_first)[0][:, ::-1]


def _chance_energy(lags: Ints, window: Window) -> Floats:
    """The sum of |b|² aa' + |a|² bb' over the pairs of rows (a, b) at all lags: (r, r).

    For white noise of any volatility, the expected sum of the squared H is proportional to it.
    """
    rows = window.values
    overlap = window.overlap
    energy = replace(window, values=squared_lengths(rows)[:, None])
    weights = np.zeros(len(rows))
    for lag in lags.tolist():
        earlier, later = energy.pairs(lag)
        if len(later):
            weights[overlap:] += (earlier * (later > 0))[:, 0]
            weights[overlap - lag : -lag] += later[:, 0]
    return np.dot((rows * weights[:, None]).T, rows)


def _squared_products(lags: Ints, window: Window) -> Floats:
    """For each lag, the sum of ``((a_i b_j + a_j b_i) / 2) ** 2`` over its pairs: (L, r, r)."""
    squares = replace(window, values=window.values**2)
    rank = window.values.shape[1]
    sums = np.empty((len(lags), rank, rank))
    buffer = np.empty_like(window.values)
    for total, lag in zip(sums, lags.tolist(), strict=True):
        earlier, later = squares.pairs(lag)
        both = np.multiply(*window.pairs(lag), out=buffer[: len(later)])
        # Unlike @, dot lets other threads run even when its result is small.
        total[:] = np.dot(earlier.T, later) + np.dot(both.T, both)
    return symmetrised(sums) / 2
