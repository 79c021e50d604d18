"""From directions among the whitened columns to signed sources of unit variance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._linalg import leading_signs
from .._types import Floats, Ints
from .whitening import Whitening


@dataclass(frozen=True)
class Separation:
    """Sources, as directions among the whitened columns. They need not be orthogonal."""

    whitening: Whitening
    directions: Floats  # (r, r), unit columns: the paper's U
    n_iter: int
    converged: bool
    # (r,): each source's squared distance from a shared noise. None if the noise is white.
    distances: Floats | None = None

    def in_order(self, order: Ints) -> "Separation":
        distances = None if self.distances is None else self.distances[order]
        return replace(self, directions=self.directions[:, order], distances=distances)

    @cached_property
    def rotated(self) -> Floats:
        """The sources' autocorrelation matrices U' H U, shape (L, r, r)."""
        return self.directions.T @ self.whitening.autocovariances @ self.directions

    @property
    def autocorrelations(self) -> Floats:
        return np.diagonal(self.rotated, axis1=1, axis2=2).copy()

    @property
    def strengths(self) -> Floats:
        """Each source's squared distance from the noise, summed over the lags."""
        if self.distances is not None:
            return self.distances
        return np.einsum("lii,lii->i", self.rotated, self.rotated)

    @cached_property
    def _loadings(self) -> Floats:
        colouring = self.whitening.axes * np.sqrt(self.whitening.variances)
        return colouring @ np.linalg.inv(self.directions).T

    @cached_property
    def signs(self) -> Floats:
        """Those that make each source's largest loading on the standardised columns positive."""
        return leading_signs(self._loadings)

    @property
    def unmixing(self) -> Floats:
        return np.ascontiguousarray((self.whitening.whitener @ self.directions * self.signs).T)

    @property
    def loadings(self) -> Floats:
        """What a unit of each source adds to each standardised column, shape (p, r)."""
        return self._loadings * self.signs

    @property
    def correlations(self) -> Floats:
        """Of the sources with each other, shape (r, r)."""
        signed = self.directions * self.signs
        return signed.T @ signed


def variance_kept(loadings: Floats, correlations: Floats, n_kept: int) -> Floats:
    """For each column, the R² of the first ``n_kept`` sources times their loadings: (p,).

    With s the sources, x a standardised column and a its kept loadings, that is
    1 - var(x - a's) = 2 a'cov(s, x) - a'cov(s)a. The sources may be correlated.
    """
    kept = loadings[:, :n_kept]
    covariances = loadings @ correlations[:, :n_kept]
    return (kept * (2 * covariances - kept @ correlations[:n_kept, :n_kept])).sum(axis=1)


def variance_ratios(loadings: Floats) -> Floats:
    """Each source's share (r,) of the variance of the standardised columns that vary."""
    return (loadings**2).sum(axis=0) / np.count_nonzero(loadings.any(axis=1))


def unit_columns(directions: Any) -> Floats:
    return directions / np.linalg.norm(directions, axis=0)
