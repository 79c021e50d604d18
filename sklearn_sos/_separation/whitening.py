"""Standardising the columns, and whitening them to their rank."""

from dataclasses import dataclass, replace

import numpy as np

from .._linalg import squared_lengths, symmetrised
from .._moments.kernels import autocovariances
from .._moments.moments import Moments
from .._moments.precision import survey
from .._types import Bools, Floats, Ints


@dataclass(frozen=True)
class Whitening:
    """The principal axes of the correlation matrix that hold more than rounding error."""

    mean: Floats  # (p,)
    deviation: Floats  # (p,); 1 for a constant column, whose row in `axes` is zero
    constant: Bools  # (p,)
    axes: Floats  # (p, r), weakest first
    variances: Floats  # (r,)
    autocovariances: Floats  # (L, r, r), of the whitened rows: the paper's H
    n_left_out: int = 0  # The directions that max_rank has cut off.

    @property
    def rank(self) -> int:
        return len(self.variances)

    @property
    def whitener(self) -> Floats:
        """Centred rows times this (p, r) matrix have the identity as their covariance."""
        return self.axes / np.sqrt(self.variances) / self.deviation[:, None]

    def of_whitened_rows(self) -> "Whitening":
        """The whitening of rows that this one has whitened already."""
        return replace(
            self,
            mean=np.zeros(self.rank),
            deviation=self.variances**-0.5,
            constant=np.zeros(self.rank, dtype=bool),
            axes=np.eye(self.rank),
        )

    @property
    def log_determinant(self) -> float:
        """Of the whitener. Below full rank, up to a term that only the columns' units decide."""
        log_scale = np.log(self.deviation[~self.constant]).mean()
        return float(-np.log(self.variances).sum() / 2 - (self.rank + self.n_left_out) * log_scale)


def whiten(moments: Moments, rank_tol: float, max_rank: int | None) -> Whitening:
    """From the eigendecomposition of the correlation matrix."""
    covariances, unit = autocovariances(moments.sums), moments.origin.unit
    deviation = np.sqrt(np.maximum(covariances[0].diagonal(), 0))
    rounding = moments.precision.rounding_error(moments.mean / unit, deviation)
    varying = np.flatnonzero(rounding < 1)
    scale = np.where(rounding < 1, deviation, 1)
    correlation = covariances[0] / np.outer(scale, scale)
    variances, vectors = np.linalg.eigh(correlation[varying[:, None], varying])
    axes = np.zeros((len(scale), len(varying)))
    axes[varying] = vectors
    kept, n_left_out = _choose_axes(
        variances, axes, rounding, n_rows=moments.n_complete, rank_tol=rank_tol, max_rank=max_rank
    )
    whitener = axes[:, kept] / np.sqrt(variances[kept]) / scale[:, None]
    return Whitening(
        mean=moments.mean,
        deviation=np.where(rounding < 1, deviation * unit, 1),
        constant=rounding >= 1,
        axes=axes[:, kept],
        variances=variances[kept],
        autocovariances=symmetrised(whitener.T @ covariances[1:] @ whitener),
        n_left_out=n_left_out,
    )


def whiten_rows(rows: Floats, rank_tol: float, max_rank: int) -> Whitening:
    """The same from complete rows (n, p), for columns too many to form their lagged sums.

    The rows are standardised in place. The result has no autocovariances.
    """
    origin, precision = survey(rows)
    rows -= origin.shift
    rows /= origin.unit
    offset = rows.mean(axis=0)
    rows -= offset
    mean = origin.shift + offset * origin.unit
    deviation = np.sqrt(squared_lengths(rows.T) / len(rows))
    rounding = precision.rounding_error(mean / origin.unit, deviation)
    rows /= np.where(rounding < 1, deviation, np.inf)
    if len(rows) < rows.shape[1]:  # The small Gram matrix has the same positive eigenvalues.
        variances, vectors = np.linalg.eigh(rows @ rows.T / len(rows))
        axes = rows.T @ (vectors / np.sqrt(np.maximum(variances, 1e-300) * len(rows)))
    else:
        variances, axes = np.linalg.eigh(rows.T @ rows / len(rows))
    axes[rounding >= 1] = 0
    kept, n_left_out = _choose_axes(
        variances, axes, rounding, n_rows=len(rows), rank_tol=rank_tol, max_rank=max_rank
    )
    return Whitening(
        mean=mean,
        deviation=np.where(rounding < 1, deviation * origin.unit, 1),
        constant=rounding >= 1,
        axes=axes[:, kept],
        variances=variances[kept],
        autocovariances=np.empty(0),
        n_left_out=n_left_out,
    )


def _choose_axes(
    variances: Floats,
    axes: Floats,
    rounding: Floats,
    *,
    n_rows: int,
    rank_tol: float,
    max_rank: int | None,
) -> tuple[Ints, int]:
    """The numbers of the axes to keep, and how many real directions ``max_rank`` cuts off."""
    n_varying = int(np.count_nonzero(rounding < 1))
    # Under a large offset, the rounding of the stored values can exceed rank_tol by itself. With
    # more columns than rows, that of all columns piles up in the few directions that there are.
    noise = np.einsum("j,jk,jk->k", rounding**2, axes, axes)
    noise *= max(n_varying / n_rows, 1)
    noise += 16 * np.finfo(np.float64).eps * n_varying  # The eigenvalues' own error, with a margin.
    real = np.flatnonzero(variances > np.maximum(noise, rank_tol))
    if not max_rank:
        return real, 0
    # Where the rows were what limited the rank, new rows will fill every direction.
    full_rank = n_varying if len(real) >= n_rows - 1 else len(real)
    return real[-max_rank:], full_rank - len(real[-max_rank:])
