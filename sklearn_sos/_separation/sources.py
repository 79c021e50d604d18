"""From whitened matrices to ordered, signed sources."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats
from .rotation import Solver, find_rotation
from .whitening import Whitening


@dataclass(frozen=True)
class Separation:
    whitening: Whitening
    rotation: Floats  # (r, r), the paper's U
    rotated: Floats  # (n_lags, r, r), the sources' autocorrelation matrices
    unmixing: Floats  # (r, p)
    mixing: Floats  # (p, r)
    n_iter: int
    converged: bool

    @property
    def autocorrelations(self) -> Floats:
        return np.diagonal(self.rotated, axis1=1, axis2=2).copy()

    @property
    def strengths(self) -> Floats:
        """Each source's sum of squared autocorrelations."""
        return np.einsum("lii,lii->i", self.rotated, self.rotated)


def separate(whitening: Whitening, solver: Solver) -> Separation:
    rotation, n_iter, converged = find_rotation(whitening.matrices, solver)
    loadings = (whitening.axes * np.sqrt(whitening.variances)) @ rotation
    # A column and its negated copy tie. The first wins, rather than whichever rounds higher.
    sizes = np.abs(loadings)
    largest = (sizes >= sizes.max(axis=0) * (1 - 1e-6)).argmax(axis=0)
    signs = np.sign(loadings[largest, np.arange(whitening.rank)])
    rotation = rotation * signs
    return Separation(
        whitening,
        rotation,
        rotation.T @ whitening.matrices @ rotation,
        np.ascontiguousarray((whitening.whitener @ rotation).T),
        loadings * signs * whitening.deviation[:, None],
        n_iter,
        converged,
    )
