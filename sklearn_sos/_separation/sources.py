"""From whitened matrices to ordered, signed sources."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats
from .rotation import Rotation, Solver, find_rotation
from .whitening import Whitening


@dataclass(frozen=True)
class Separation:
    whitening: Whitening
    rotation: Floats  # (r, r), the paper's U. Its columns are orthogonal only for white noise.
    rotated: Floats  # (n_lags, r, r), the sources' autocorrelation matrices
    unmixing: Floats  # (r, p)
    mixing: Floats  # (p, r)
    strengths: Floats  # Each source's squared distance from the noise, summed over the lags.
    n_iter: int
    converged: bool

    @classmethod
    def along(
        cls,
        whitening: Whitening,
        directions: Floats,
        solved: "Rotation | Separation",
        strengths: Floats | None = None,
    ) -> "Separation":
        """The sources in some whitened directions.

        Without ``strengths`` the noise is white, and the directions must be orthonormal.
        """
        inverse = directions
        if strengths is not None:
            directions = directions / np.linalg.norm(directions, axis=0)
            inverse = np.linalg.inv(directions).T
        loadings = (whitening.axes * np.sqrt(whitening.variances)) @ inverse
        signs = leading_signs(loadings)
        directions = directions * signs
        rotated = directions.T @ whitening.matrices @ directions
        return cls(
            whitening,
            directions,
            rotated,
            np.ascontiguousarray((whitening.whitener @ directions).T),
            loadings * signs * whitening.deviation[:, None],
            np.einsum("lii,lii->i", rotated, rotated) if strengths is None else strengths,
            solved.n_iter,
            solved.converged,
        )

    @property
    def autocorrelations(self) -> Floats:
        return np.diagonal(self.rotated, axis1=1, axis2=2).copy()


def leading_signs(loadings: Floats) -> Floats:
    """The sign of the largest entry of each column."""
    # A series and its negated copy tie. The first wins, rather than whichever rounds higher.
    sizes = np.abs(loadings)
    largest = (sizes >= sizes.max(axis=0) * (1 - 1e-6)).argmax(axis=0)
    return np.sign(loadings[largest, np.arange(loadings.shape[1])])


def separate(whitening: Whitening, solver: Solver, verbose: bool) -> Separation:
    rotation = find_rotation(whitening.matrices, solver, verbose)
    return Separation.along(whitening, rotation.vectors, rotation)
