"""Standardising the columns and whitening them to their rank."""

from dataclasses import dataclass

import numpy as np

from .._moments.kernels import symmetrised
from .._moments.moments import Moments
from .._moments.sums import autocovariances
from .._types import Bools, Floats


@dataclass(frozen=True)
class Whitening:
    """The principal axes of the correlation matrix that hold more than rounding error."""

    mean: Floats
    deviation: Floats  # 1 for a constant column, whose row in `axes` is zero.
    constant: Bools
    axes: Floats  # (p, r)
    variances: Floats  # (r,)
    matrices: Floats  # (n_lags, r, r): the whitened autocovariances, the paper's H.

    @property
    def rank(self) -> int:
        return len(self.variances)

    @property
    def whitener(self) -> Floats:
        """Centred rows times this (p, r) matrix have the identity as their covariance."""
        return self.axes / np.sqrt(self.variances) / self.deviation[:, None]

    @property
    def log_determinant(self) -> float:
        """Of the whitener. Below full rank, up to a term that only the columns' units decide."""
        log_scale = np.log(self.deviation[~self.constant]).mean()
        return float(-np.log(self.variances).sum() / 2 - self.rank * log_scale)


def whiten(moments: Moments, rank_tol: float) -> Whitening:
    covariances, mean, unit = autocovariances(moments.sums), moments.mean, moments.origin.unit
    deviation = np.sqrt(np.maximum(covariances[0].diagonal(), 0))
    rounding = moments.traits.relative_rounding * np.hypot(mean / unit, deviation)
    constant = deviation <= rounding
    deviation[constant] = 1
    varying = np.flatnonzero(~constant)
    correlation = covariances[0] / np.outer(deviation, deviation)
    variances, vectors = np.linalg.eigh(correlation[varying[:, None], varying])
    # Under a large offset, the rounding of the stored values can exceed rank_tol by itself.
    noise = (rounding / deviation)[varying] ** 2 @ vectors**2
    noise += 16 * np.finfo(np.float64).eps * len(varying)
    kept = variances > np.maximum(noise, rank_tol)
    axes = np.zeros((len(mean), kept.sum()))
    axes[varying] = vectors[:, kept]
    whitener = axes / np.sqrt(variances[kept]) / deviation[:, None]
    matrices = symmetrised(whitener.T @ covariances[1:] @ whitener)
    deviation[varying] *= unit[varying]
    return Whitening(mean, deviation, constant, axes, variances[kept], matrices)
