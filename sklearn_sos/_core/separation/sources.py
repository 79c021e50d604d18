"""From directions among the whitened columns to signed sources of unit variance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._utils.linalg import TINY, leading_signs, matrix_power, squared_lengths
from ..._utils.types import Floats, Ints
from ..whitening.principal_axes import Whitening


@dataclass(frozen=True)
class Separation:
    """Sources, as directions among the whitened columns. They need not be orthogonal."""

    whitening: Whitening
    directions: Floats  # (r, r), unit columns: the paper's U
    n_iter: int
    converged: bool
    # (r,): each source's squared distance from a shared noise. None if the noise is white.
    distances: Floats | None = None
    given_signs: Floats | None = None  # (r,), in place of the usual `signs`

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
        return self.whitening.loadings @ np.linalg.inv(self.directions).T

    @cached_property
    def signs(self) -> Floats:
        """Those that make each source's largest loading on the standardised columns positive."""
        return leading_signs(self._loadings) if self.given_signs is None else self.given_signs

    @property
    def unmixing(self) -> Floats:
        return np.ascontiguousarray((self.whitening.whitener @ self.directions * self.signs).T)

    @property
    def loadings(self) -> Floats:
        """What a unit of each source adds to each standardised column, shape (p, r)."""
        return self._loadings * self.signs

    @cached_property
    def correlations(self) -> Floats | None:
        """Of the sources with each other, shape (r, r). None if they are uncorrelated."""
        signed = self.directions * self.signs
        correlations = signed.T @ signed
        is_identity = np.vdot(correlations, correlations) - len(signed) < 1e-13 * len(signed)
        return None if is_identity else correlations


def joint_loadings(loadings: Floats, correlations: Floats | None, sources: Ints) -> Floats:
    """The loadings (p, m) by which some sources are removed together, or restored on their own.

    The loadings of correlated sources are no least-squares fit, which is why they can be truer.
    But a glitch or a chance correlation can set them so far from that fit that subtracting them
    would make a column louder. They then move towards it, the more the further they were.
    """
    own = loadings[:, sources]
    if correlations is None or not len(sources):
        return own
    among = correlations[np.ix_(sources, sources)]
    covariances = loadings @ correlations[:, sources]
    least_squares = np.linalg.lstsq(among, covariances.T, rcond=None)[0].T
    departure = own - least_squares
    # Subtracting the least-squares fit takes away one variance, and the departure adds the other.
    explained = np.sum(least_squares * covariances, axis=1)
    added = np.sum(departure @ among * departure, axis=1)
    shares = np.minimum(explained / (added + TINY), 1)
    return least_squares + shares[:, None] * departure


def variance_kept(loadings: Floats, correlations: Floats | None, kept: Floats) -> Floats:
    """For each column, the R² of the first sources times the loadings ``kept`` (p, k): (p,).

    With s those sources, x a standardised column and a its kept loadings, that is
    1 - var(x - a's) = 2 a'cov(s, x) - a'cov(s)a.
    """
    if correlations is None:
        return squared_lengths(kept)
    n_kept = kept.shape[1]
    covariances = loadings @ correlations[:, :n_kept]
    return np.sum(kept * (2 * covariances - kept @ correlations[:n_kept, :n_kept]), axis=1)


def variance_ratios(loadings: Floats, correlations: Floats | None) -> Floats:
    """Each source's share (r,) of the variance of the standardised columns that vary.

    Correlated sources would count what they have in common twice. So each is replaced by its
    counterpart among the nearest uncorrelated ones, as in Löwdin's orthogonalisation.
    """
    n_varying = np.count_nonzero(loadings.any(axis=1))
    if correlations is not None:
        loadings = loadings @ matrix_power(correlations, 1 / 2)
    return (loadings**2).sum(axis=0) / n_varying


def unit_columns(directions: Any) -> Floats:
    return directions / np.linalg.norm(directions, axis=0)
