"""Standardising the columns, and whitening them to their rank."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._input.series import CompleteRows, Series
from ..._utils.autoregression import LONGEST_ORDER
from ..._utils.linalg import squared_lengths, symmetrised
from ..._utils.types import Bools, Floats, Ints
from ..moments.kernels import autocovariances
from ..moments.moments import Moments
from ..moments.precision import Precision, find_origin


@dataclass(frozen=True)
class Whitening:
    """The principal axes of the correlation matrix that hold more than rounding error."""

    mean: Floats  # (p,)
    deviation: Floats  # (p,); 1 for a constant column, whose row in `axes` is zero
    constant: Bools  # (p,)
    axes: Floats  # (p, r), weakest first
    variances: Floats  # (r,)
    autocovariances: Floats  # (L, r, r), of the whitened rows: the paper's H
    rounding_variances: Floats  # (r,): the part of each whitened direction that is rounding error
    # The directions that hold data, but that max_rank or rank_tol has cut off.
    n_left_out: int
    variance_left_out: float
    is_capped: bool  # Whether max_rank has cut off any.

    @property
    def rank(self) -> int:
        return len(self.variances)

    @cached_property
    def whitener(self) -> Floats:
        """Centred rows times this (p, r) matrix have the identity as their covariance."""
        return self.axes / np.sqrt(self.variances) / self.deviation[:, None]

    @property
    def loadings(self) -> Floats:
        """The whitened rows times its transpose (r, p) are the standardised ones."""
        return self.axes * np.sqrt(self.variances)

    @property
    def log_determinant(self) -> float:
        """log |det| of the whitener, for the score.

        Axes that were left out count with their mean variance. Below full rank it is defined only
        up to a term that depends on the columns' units, and is the same for all fits to one table.
        """
        log_scale = np.log(self.deviation[~self.constant]).mean()
        log_variance = np.log(self.variances).sum() + self.n_left_out * np.log(self.left_out_mean)
        return float(-log_variance / 2 - (self.rank + self.n_left_out) * log_scale)

    @property
    def left_out_mean(self) -> float:
        return self.variance_left_out / self.n_left_out if self.n_left_out else 1

    def keeping(self, kept: Bools) -> "Whitening":
        """With some more axes left out."""
        return replace(
            self,
            axes=self.axes[:, kept],
            variances=self.variances[kept],
            autocovariances=self.autocovariances[:, kept][:, :, kept],
            rounding_variances=self.rounding_variances[kept],
            n_left_out=self.n_left_out + int(np.count_nonzero(~kept)),
            variance_left_out=self.variance_left_out + self.variances[~kept].sum(),
        )


@dataclass(frozen=True)
class Whitened:
    """A series with its moments and its whitening: what all steps after the first pass start from.

    Those steps read only the counts of rows and pairs from the ``moments``.
    """

    source: Series | None  # None in a stream, whose rows are gone.
    moments: Moments
    whitening: Whitening

    @property
    def series(self) -> Series:
        assert self.source is not None
        return self.source

    @cached_property
    def complete_rows(self) -> CompleteRows:
        return CompleteRows.of(self.series, self.moments.n_complete)

    def take(self, numbers: Ints) -> Floats:
        """The whitened rows with these numbers, which must rise."""
        rows = self.series.take(numbers)
        rows -= self.whitening.mean
        return rows @ self.whitening.whitener

    def rows_in_memory(self, most: int | None = None) -> tuple[Floats, Ints]:
        """The whitened rows, or an excerpt, and segment starts. See `CompleteRows.gather`."""
        reach = max(int(self.series.lags[-1]), LONGEST_ORDER)
        return self.complete_rows.gather(self.take, self.series.segment_starts, most, reach)


def whiten_moments(moments: Moments, rank_tol: float, max_rank: int | None) -> Whitening:
    """Whiten by the eigendecomposition of the correlation matrix.

    On the standardised columns, the whitener is its eigenvectors over the roots of its eigenvalues.
    """
    covariances = autocovariances(moments.sums)
    deviation = np.sqrt(np.maximum(covariances[0].diagonal(), 0))
    columns = _Columns(moments.mean, deviation, moments.precision, moments.n_complete)
    varying = np.flatnonzero(~columns.constant)
    covariances /= np.outer(columns.scale, columns.scale)
    variances, vectors = np.linalg.eigh(covariances[0][varying[:, None], varying])
    axes = np.zeros((len(deviation), len(varying)))
    axes[varying] = vectors
    whitening = columns.whitening(variances, axes, rank_tol, max_rank)
    whitener = whitening.axes / np.sqrt(whitening.variances)
    return replace(whitening, autocovariances=symmetrised(whitener.T @ covariances[1:] @ whitener))


def whiten_rows(rows: Floats, rank_tol: float, max_rank: int) -> Whitening:
    """The same from complete rows (n, p), for columns too many to form their lagged sums.

    The rows are standardised in place. The result has no autocovariances.
    """
    origin, precision = find_origin(rows)
    rows -= origin.shift
    rows /= origin.unit
    offset = rows.mean(axis=0)
    rows -= offset
    deviation = np.sqrt(squared_lengths(rows.T) / len(rows))
    columns = _Columns(origin.shift + offset * origin.unit, deviation, precision, len(rows))
    rows /= columns.scale
    if len(rows) < rows.shape[1]:  # The small Gram matrix has the same positive eigenvalues.
        variances, vectors = np.linalg.eigh(rows @ rows.T / len(rows))
        axes = rows.T @ (vectors / np.sqrt(np.maximum(variances, 1e-100) * len(rows)))
    else:
        variances, axes = np.linalg.eigh(rows.T @ rows / len(rows))
    axes[columns.constant] = 0
    return columns.whitening(variances, axes, rank_tol, max_rank)


class _Columns:
    """The columns' sizes and rounding errors. ``deviation`` is in units of ``precision.unit``."""

    def __init__(self, mean: Floats, deviation: Floats, precision: Precision, n_rows: int) -> None:
        self._mean = mean
        self._unit = precision.unit
        self._n_rows = n_rows
        error = precision.relative_rounding * np.hypot(mean / self._unit, deviation)
        self.constant = deviation <= error
        self.scale = np.where(self.constant, np.inf, deviation)
        self._rounding = error / self.scale

    def whitening(
        self, variances: Floats, axes: Floats, rank_tol: float, max_rank: int | None
    ) -> Whitening:
        """Choose among the eigenvectors (p, m) of the correlation matrix, weakest first."""
        n_varying = int(np.count_nonzero(~self.constant))
        # Under a large offset, the rounding of the stored values can exceed rank_tol by itself.
        # With more columns than rows, that of all columns piles up in the few directions there are.
        rounding = np.einsum("j,jk,jk->k", self._rounding**2, axes, axes)
        floor = rounding * max(n_varying / self._n_rows, 1)
        floor += 16 * np.finfo(np.float64).eps * n_varying  # The eigenvalues' own error.
        real = np.flatnonzero(variances > floor)
        wanted = real[variances[real] > rank_tol]
        kept = wanted[-max_rank:] if max_rank else wanted
        # With too few rows the rank is theirs, not the columns'. New rows fill every direction.
        full_rank = n_varying if len(real) >= self._n_rows - 1 else len(real)
        return Whitening(
            mean=self._mean,
            deviation=np.where(self.constant, 1, self.scale * self._unit),
            constant=self.constant,
            axes=axes[:, kept],
            variances=variances[kept],
            autocovariances=np.empty((0, len(kept), len(kept))),
            rounding_variances=rounding[kept] / variances[kept],
            n_left_out=full_rank - len(kept),
            variance_left_out=variances[real[: len(real) - len(kept)]].sum(),
            is_capped=len(kept) < (len(wanted) if full_rank == len(real) else full_rank),
        )
