"""Separation where the noises share one autocorrelation function, and signals differ from it."""

from dataclasses import dataclass

import numpy as np

from .._linalg import squared_lengths
from .._types import Floats
from .blocks import Blocks, colour_factors, measure_blocks
from .prefilter import anchored, fit_prefilter
from .rotation import Solver, diagonals_in, find_rotation, largest_by_chance
from .sources import Separation, unit_columns
from .whitening import Whitened

_N_BLOCKS = 64  # Enough for a covariance across lags, yet long beside the colour that is left.
_SHORTEST_BLOCK = 8  # In shorter blocks, most pairs would have a row in the block before.


@dataclass(frozen=True)
class SharedNoise:
    """The prefiltered series, and the noise and the sources that were found in it."""

    blocks: Blocks
    distant: float  # See `colour_factors`.
    n_effective: float  # The rows of white noise that would be as informative.
    autocorrelations: Floats  # (L,), of the noises after the prefilter
    matrices: Floats  # (L, r, r), the total of the blocks
    vectors: Floats  # (r, r): the sources in its coordinates, those least like the noise first
    separation: Separation

    def distances(self, directions: Floats) -> Floats:
        """The squared distance from the noise of each of some whitened directions (r, r)."""
        vectors = unit_columns(np.linalg.solve(self.blocks.directions, directions))
        return squared_lengths(diagonals_in(self.matrices, vectors).T - self.autocorrelations)


def separate_shared(data: Whitened, solver: Solver) -> SharedNoise:
    """SOBI on the prefiltered series."""
    n_rows = data.moments.n_complete
    count = min(_N_BLOCKS, max(n_rows // _SHORTEST_BLOCK, 1))
    prefilter = fit_prefilter(data, coloured=True)
    blocks = measure_blocks(data, prefilter, count)
    matrices = blocks.terms[:, 1:].sum(axis=0, dtype=np.float64)
    # A multiple of the identity changes no optimum, but would spoil the solver's start.
    rotation = find_rotation(without_mean_diagonal(matrices), solver)
    diagonals = diagonals_in(matrices, rotation.vectors)
    noise = _mode(diagonals, blocks.n_pairs)
    distances = squared_lengths(diagonals.T - noise)
    order = np.argsort(-distances, kind="stable")
    vectors = rotation.vectors[:, order]
    # The weaker half of the sources stands for the noise.
    noises = prefilter.excerpt @ (blocks.bound @ vectors[:, len(vectors) // 2 :])
    colour, distant = colour_factors(noises, prefilter.excerpt_borders, n_rows, len(blocks.terms))
    directions = anchored(blocks.directions @ vectors, n_rows)
    separation = Separation(
        data.whitening, directions, rotation.n_iter, rotation.converged, distances[order]
    )
    return SharedNoise(
        blocks=blocks,
        distant=distant,
        n_effective=n_rows / colour,
        autocorrelations=noise,
        matrices=matrices,
        vectors=vectors,
        separation=separation,
    )


def without_mean_diagonal(matrices: Floats) -> Floats:
    """H - trace(H) / m * I, for each matrix H along the last two axes (m, m)."""
    result = matrices.copy()
    diagonals = np.einsum("...ii->...i", result)
    diagonals -= diagonals.mean(axis=-1, keepdims=True)
    return result


def _mode(diagonals: Floats, n_pairs: Floats) -> Floats:
    """The mode (L,) of the sources' autocorrelations (L, r), which is taken for the noise's.

    Signals would drag a mean along. The mode of a kernel density is found by mean shift, from the
    source with the most neighbours.
    """
    n_lags, rank = diagonals.shape
    # The kernel's width is the squared distance by which chance can set one noise apart.
    width = largest_by_chance(n_lags, rank) ** 2 * np.mean(1 / n_pairs)

    def closeness(centre: Floats) -> Floats:
        return (1 + squared_lengths(diagonals.T - centre) / width) ** -2

    centre = max(diagonals.T, key=lambda source: closeness(source).sum())
    for _ in range(20):  # It settles long before.
        centre = np.average(diagonals, axis=1, weights=closeness(centre))
    return centre
