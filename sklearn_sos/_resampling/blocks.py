"""The ladle's resamples, which redraw blocks of rows."""

from dataclasses import dataclass

import numpy as np

from .._moments.timeline import NO_BORDERS
from .._separation.rotation import Solver, find_rotation
from .._types import Floats, Ints
from .whitening import whiten_resample


def block_indices(n_rows: int, blocks: str, length: int, generator: np.random.Generator) -> Ints:
    """The row numbers of one circular block resample."""
    places = np.arange(n_rows)
    opens = places % length == 0 if blocks == "fixed" else generator.random(n_rows) < 1 / length
    opens[0] = True
    firsts = np.flatnonzero(opens)
    shifts = generator.integers(n_rows, size=len(firsts)) - firsts
    return (places + np.repeat(shifts, np.diff(firsts, append=n_rows))) % n_rows


@dataclass(frozen=True)
class BlockTrial:
    """One resample's ``1 - |det(U_k' U*_k)|`` for k = 0 to the largest dimension."""

    sources: Floats
    segments: Ints | None
    lags: Ints
    loadings: Floats  # Sources times this are the standardised columns, on their principal axes.
    leading: Floats
    blocks: str
    block_length: int
    solver: Solver

    def __call__(self, generator: np.random.Generator) -> Floats:
        rows = block_indices(len(self.sources), self.blocks, self.block_length, generator)
        borders = NO_BORDERS
        if self.segments is not None:
            borders = np.flatnonzero(np.diff(self.segments[rows])) + 1
        matrices, colouring = whiten_resample(self.sources.take(rows, axis=0), borders, self.lags)
        rotation = find_rotation(matrices, self.solver).vectors
        # Under symmetric whitening, the rotation is the orthogonal factor of the loadings.
        left, _, right = np.linalg.svd(rotation.T @ colouring @ self.loadings)
        most = self.leading.shape[1]
        overlap = left[:most] @ right @ self.leading
        return np.array([1 - abs(np.linalg.det(overlap[:k, :k])) for k in range(most + 1)])
