"""The chi-square test that the last sources are alike, for noise that is not white.

Colour correlates the autocorrelations across lags. Their covariance is estimated from how much
blocks of rows differ, pooled over all entries, which needs no model of the colour.
"""

import numpy as np
from scipy.special import chdtrc

from .._separation.shared_noise import SharedNoise
from .._types import Floats, Ints

# Of the mean variance. It keeps a noisy estimate from giving some mix of lags a huge weight.
_RIDGE = 0.25
_NEIGHBOURS = 3  # The colour that the prefilter leaves also correlates nearby blocks.


def alike_statistics(noise: SharedNoise) -> tuple[Floats, Ints, Floats]:
    """Statistics, degrees of freedom and p-values for each q. One source is alike to itself."""
    terms, scale = noise.terms, np.sqrt(noise.n_pairs)
    n_lags, rank, totals = len(scale), terms.shape[-1], terms.sum(axis=0)
    covariance = CovarianceOfTotal(np.einsum("bii->b", terms[:, 0]) / rank)
    statistics, dof, pvalues = np.zeros(rank), np.zeros(rank, dtype=np.int64), np.ones(rank)
    traces = terms[:, :, -1, -1:]
    spread = covariance(traces)
    for q in reversed(range(rank - 1)):
        size, block = rank - q, totals[1:, q:, q:]
        n_free = size * (size + 1) // 2 - 1
        traces = traces + terms[:, :, q, q, None]
        spread += covariance(terms[:, :, q, q, None]) + 2 * covariance(terms[:, :, q, q + 1 :])
        common = np.einsum("lii->l", block) / size
        excess = (block - common[:, None, None] * np.eye(size)).reshape(n_lags, -1) * scale[:, None]
        contrast = np.column_stack([-common, np.eye(n_lags)]) * scale[:, None]
        per_entry = contrast @ (spread - covariance(traces) / size) @ contrast.T / n_free
        variances, axes = np.linalg.eigh(per_entry)
        variances = np.maximum(variances, 1e-12)
        weights = 1 / (variances + _RIDGE * variances.mean())
        # The weighted sum is a mix of chi-squares, whose first two moments are matched.
        shares = weights * variances
        dof[q] = np.rint(n_free * shares.sum() ** 2 / np.sum(shares**2) / covariance.inflation)
        total = weights @ np.sum((axes.T @ excess) ** 2, axis=1)
        # Weights from a noisy estimate favour the lags that it underrates, as in Hotelling's test.
        bias = (shares.sum() ** 2 + np.sum(shares**2)) * (covariance.inflation - 1)
        statistics[q] = total * dof[q] / (n_free * shares.sum() + bias)
        pvalues[q] = chdtrc(dof[q], statistics[q])
    return statistics, dof, pvalues


class CovarianceOfTotal:
    """Across lags, of the sum over blocks, added up over entries."""

    def __init__(self, shares: Floats) -> None:
        numbers = np.arange(len(shares))
        near = np.abs(numbers - numbers[:, None]) <= min(_NEIGHBOURS, len(shares) // 20)
        centring = np.eye(len(shares)) - shares[:, None]
        form = centring.T @ near @ centring
        self._form = form / max(form.diagonal() @ shares, 1e-3)  # Unbiased, despite centring.
        # The estimate's own error spreads the statistic, as an F is wider than a chi-square.
        self.inflation = min(1 + np.sum((self._form * shares) ** 2), 1.5)

    def __call__(self, entries: Floats) -> Floats:
        """Of an array (n_blocks, 1 + n_lags, n_entries)."""
        return np.tensordot(entries, np.tensordot(self._form, entries, 1), axes=([0, 2], [0, 2]))
