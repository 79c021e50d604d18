"""Standardising the columns and whitening them to their rank."""

from dataclasses import dataclass, replace

import numpy as np

from .._moments.kernels import autocovariances, symmetrised
from .._moments.moments import Moments
from .._moments.precision import ColumnTraits
from .._moments.series import Origin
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
    n_left_out: int = 0  # The directions that max_rank has cut off.

    @property
    def rank(self) -> int:
        return len(self.variances)

    def leaving_out(self, full_rank: int, n_complete: int) -> "Whitening":
        """Where the rows were what limited the rank, new rows will fill every direction."""
        full_rank = int(np.sum(~self.constant)) if full_rank >= n_complete - 1 else full_rank
        return replace(self, n_left_out=full_rank - self.rank)

    @property
    def whitener(self) -> Floats:
        """Centred rows times this (p, r) matrix have the identity as their covariance."""
        return self.axes / np.sqrt(self.variances) / self.deviation[:, None]

    @property
    def log_determinant(self) -> float:
        """Of the whitener. Below full rank, up to a term that only the columns' units decide."""
        log_scale = np.log(self.deviation[~self.constant]).mean()
        return float(-np.log(self.variances).sum() / 2 - (self.rank + self.n_left_out) * log_scale)


def is_constant(mean: Floats, deviation: Floats, traits: ColumnTraits) -> tuple[Bools, Floats]:
    """Whether each column varies by no more than its rounding error, and that error."""
    rounding = traits.relative_rounding * np.hypot(mean, deviation)
    return deviation <= rounding, rounding


def whiten(moments: Moments, rank_tol: float, most: int | None = None) -> Whitening:
    covariances, mean, unit = autocovariances(moments.sums), moments.mean, moments.origin.unit
    deviation = np.sqrt(np.maximum(covariances[0].diagonal(), 0))
    constant, rounding = is_constant(mean / unit, deviation, moments.traits)
    deviation[constant] = 1
    varying = np.flatnonzero(~constant)
    correlation = covariances[0] / np.outer(deviation, deviation)
    variances, vectors = np.linalg.eigh(correlation[varying[:, None], varying])
    # Under a large offset, the rounding of the stored values can exceed rank_tol by itself.
    noise = (rounding / deviation)[varying] ** 2 @ vectors**2
    noise += 16 * np.finfo(np.float64).eps * len(varying)
    real = np.flatnonzero(variances > np.maximum(noise, rank_tol))
    kept = real[-most:] if most else real
    axes = np.zeros((len(mean), len(kept)))
    axes[varying] = vectors[:, kept]
    whitener = axes / np.sqrt(variances[kept]) / deviation[:, None]
    matrices = symmetrised(whitener.T @ covariances[1:] @ whitener)
    deviation[varying] *= unit[varying]
    whitening = Whitening(mean, deviation, constant, axes, variances[kept], matrices)
    return whitening.leaving_out(len(real), moments.n_complete) if most else whitening


def principal_axes(
    rows: Floats, origin: Origin, traits: ColumnTraits, rank_tol: float, most: int
) -> tuple[Whitening, Floats]:
    """A whitening that lacks only its matrices, and the rows on its axes.

    The rows must be complete, and are overwritten.
    """
    rows -= origin.shift
    rows /= origin.unit
    offset = rows.mean(axis=0)
    rows -= offset
    mean = origin.shift + offset * origin.unit
    deviation = np.sqrt(np.einsum("ij,ij->j", rows, rows) / len(rows))
    constant, rounding = is_constant(mean / origin.unit, deviation, traits)
    deviation[constant], rows[:, constant] = 1, 0
    rows /= deviation
    is_wide = len(rows) < rows.shape[1]
    variances, vectors = np.linalg.eigh((rows @ rows.T if is_wide else rows.T @ rows) / len(rows))
    noise = np.mean((rounding / deviation * ~constant) ** 2) * max(rows.shape[1] / len(rows), 1)
    noise += 16 * np.finfo(np.float64).eps * rows.shape[1]
    real = np.flatnonzero(variances > max(noise, rank_tol))
    variances, axes = variances[real[-most:]], vectors[:, real[-most:]]
    if is_wide:
        axes = rows.T @ axes / np.sqrt(variances * len(rows))
    axes[constant] = 0
    deviation[~constant] *= origin.unit[~constant]
    whitening = Whitening(mean, deviation, constant, axes, variances, np.empty(0))
    return whitening.leaving_out(len(real), len(rows)), rows @ axes
