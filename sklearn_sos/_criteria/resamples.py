"""What one resample of the bootstrap or of the ladle computes, from its own seed."""

from dataclasses import dataclass

import numpy as np

from .._core.moments.kernels import autocovariances, lagged_sums
from .._core.separation.rotation import Solver, diagonals_in, energy_basis, find_rotation
from .._input.series import ArraySeries, Origin
from .._utils.linalg import inverse_root, symmetrised
from .._utils.types import Bools, Floats, Ints


def whiten_resample(rows: Floats, segment_starts: Ints, lags: Ints) -> tuple[Floats, Floats]:
    """The whitened autocovariances (L, r, r), and the inverse of the map that whitened them."""
    # Sources have mean 0 and variance 1, so their resamples need none of the usual care.
    origin = Origin(np.zeros(rows.shape[1]), np.ones(rows.shape[1]))
    covariances = autocovariances(lagged_sums(ArraySeries(rows, segment_starts, lags), origin))
    whitener = inverse_root(covariances[0])
    return symmetrised(whitener @ covariances[1:] @ whitener), whitener @ covariances[0]


@dataclass(frozen=True)
class BootstrapResample:
    """One resample under the hypothesis of q signals: 1 if its noise is as strong as the data's."""

    sources: Floats  # The complete rows only.
    is_complete: Bools
    segment_starts: Ints
    lags: Ints
    scheme: str
    q: int
    observed: float
    solver: Solver
    seed: int

    def __call__(self, number: int) -> Floats:
        resample = self._resample(np.random.default_rng([self.seed, self.q, number]))
        matrices = whiten_resample(resample, self.segment_starts, self.lags)[0]
        if tail_strength_bound(matrices, self.q) < self.observed:
            return np.zeros(1)
        rotation = find_rotation(matrices, self.solver).vectors
        strength = np.sum(diagonals_in(matrices, rotation)[:, self.q :] ** 2)
        return np.array([float(strength >= self.observed)])

    def _resample(self, generator: np.random.Generator) -> Floats:
        resample = redraw(self.sources, self.q, self.scheme, generator)
        if len(resample) == len(self.is_complete):
            return resample
        with_gaps = np.full((len(self.is_complete), resample.shape[1]), np.nan)
        with_gaps[self.is_complete] = resample
        return with_gaps


def redraw(sources: Floats, q: int, scheme: str, generator: np.random.Generator) -> Floats:
    """The first q columns as they are, and the others drawn afresh."""
    n_rows, rank = sources.shape
    if scheme == "rows":
        resample: Floats = np.take(sources, generator.integers(n_rows, size=n_rows), axis=0)
        resample[:, :q] = sources[:, :q]
        return resample
    resample = sources.copy()
    shape = (n_rows, rank - q)
    if scheme == "gaussian":
        resample[:, q:] = generator.standard_normal(shape)
    else:
        columns = np.arange(q, rank) if scheme == "columns" else generator.integers(q, rank, shape)
        resample[:, q:] = sources.take(generator.integers(n_rows, size=shape) * rank + columns)
    return resample


def tail_strength_bound(matrices: Floats, q: int) -> float:
    """An upper bound on the strength of the sources past the first q, without solving for them.

    Most resamples fall below the data by this bound alone. Stack the rotated matrices (L r, r).
    They are a diagonal part, whose singular values are the roots of the strengths, plus an
    off-diagonal part, which the solver only ever shrinks. By Mirsky's theorem, the singular values
    of the whole, which no rotation changes, differ from those roots by at most the norm of the
    off-diagonal part.
    """
    energies, start = energy_basis(matrices)
    off_diagonal = energies.sum() - np.sum(diagonals_in(matrices, start) ** 2)
    tail = max(energies[q:].sum(), 0)
    return float((np.sqrt(tail) + np.sqrt(max(off_diagonal, 0))) ** 2 + 1e-12 * energies.sum())


def block_indices(n_rows: int, blocks: str, length: int, generator: np.random.Generator) -> Ints:
    """The row numbers of one circular block resample."""
    places = np.arange(n_rows)
    opens = places % length == 0 if blocks == "fixed" else generator.random(n_rows) < 1 / length
    opens[0] = True
    firsts = np.flatnonzero(opens)
    shifts = generator.integers(n_rows, size=len(firsts)) - firsts
    return (places + np.repeat(shifts, np.diff(firsts, append=n_rows))) % n_rows


@dataclass(frozen=True)
class LadleResample:
    """How far the first k sources move in one block resample, for each k up to the largest.

    With U and U* the rotations of the data and of the resample, that is 1 - |det(U_k' U*_k)|.
    """

    sources: Floats
    segments: Ints
    lags: Ints
    loadings: Floats  # Sources times this are the standardised columns, on their principal axes.
    leading: Floats  # (r, largest k): the first columns of U
    blocks: str
    block_length: int
    solver: Solver
    seed: int

    def __call__(self, number: int) -> Floats:
        generator = np.random.default_rng([self.seed, number])
        rows = block_indices(len(self.sources), self.blocks, self.block_length, generator)
        segment_starts = np.flatnonzero(np.diff(self.segments[rows])) + 1
        matrices, colouring = whiten_resample(
            self.sources.take(rows, axis=0), segment_starts, self.lags
        )
        rotation = find_rotation(matrices, self.solver).vectors
        # Under symmetric whitening, the rotation is the orthogonal factor of the loadings.
        left, _, right = np.linalg.svd(rotation.T @ colouring @ self.loadings)
        most = self.leading.shape[1]
        overlap = left[:most] @ right @ self.leading
        return np.array([1 - abs(np.linalg.det(overlap[:k, :k])) for k in range(most + 1)])
