"""From directions among the whitened columns to signed sources of unit variance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._linalg import leading_signs
from .._types import Floats
from .rotation import Solver, find_rotation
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
    def mixing(self) -> Floats:
        return self._loadings * self.signs * self.whitening.deviation[:, None]


def separate(whitening: Whitening, solver: Solver) -> Separation:
    """SOBI, or AMUSE if there is one lag."""
    rotation = find_rotation(whitening.autocovariances, solver)
    return Separation(whitening, rotation.vectors, rotation.n_iter, rotation.converged)


def unit_columns(directions: Any) -> Floats:
    return directions / np.linalg.norm(directions, axis=0)
