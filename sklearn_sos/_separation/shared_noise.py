"""Separation where the noises share one autocorrelation function, and signals differ from it."""

from dataclasses import dataclass, replace

import numpy as np

from .._linalg import squared_lengths
from .._moments.moments import Moments
from .._moments.series import Series
from .._types import Floats
from .blocks import Blocks, measure_blocks
from .prefilter import fit_prefilter
from .rotation import Solver, diagonals_in, find_rotation, largest_by_chance
from .sources import Separation, unit_columns
from .whitening import Whitening

_N_BLOCKS = 64  # Enough for a covariance across lags, yet long beside the colour that is left.
_SHORTEST_BLOCK = 8  # In shorter blocks, most pairs would have a row in the block before.


@dataclass(frozen=True)
class SharedNoise:
    """The prefiltered series, turned so that the sources least like the noise come first."""

    blocks: Blocks
    autocorrelations: Floats  # (L,), of the noises after the prefilter
    separation: Separation


def separate_shared(
    series: Series, moments: Moments, whitening: Whitening, solver: Solver
) -> SharedNoise:
    """SOBI on the prefiltered series."""
    prefilter = fit_prefilter(series, moments, whitening, coloured=True)
    count = min(_N_BLOCKS, max(moments.n_rows // _SHORTEST_BLOCK, 1))
    blocks = measure_blocks(series, moments, whitening, prefilter, count)
    matrices = blocks.terms[:, 1:].sum(axis=0)
    # A multiple of the identity changes no optimum, but would spoil the solver's start.
    rotation = find_rotation(without_mean_diagonal(matrices), solver)
    diagonals = diagonals_in(matrices, rotation.vectors)
    noise = _mode(diagonals, blocks.n_pairs)
    distances = squared_lengths(diagonals.T - noise)
    order = np.argsort(-distances, kind="stable")
    vectors = rotation.vectors[:, order]
    for term in blocks.terms:
        term[:] = vectors.T @ term @ vectors
    blocks = replace(blocks, directions=blocks.directions @ vectors)
    directions = unit_columns(blocks.directions)
    separation = Separation(
        whitening, directions, rotation.n_iter, rotation.converged, distances[order]
    )
    return SharedNoise(blocks, noise, separation)


def without_mean_diagonal(matrices: Floats) -> Floats:
    """H - trace(H) / m * I, for each matrix H along the last two axes (m, m)."""
    result = matrices.copy()
    diagonals = np.einsum("...ii->...i", result)
    diagonals -= diagonals.mean(axis=-1, keepdims=True)
    return result


def _mode(diagonals: Floats, n_pairs: Floats) -> Floats:
    """The mode (L,) of the sources' autocorrelations (L, r). Signals would drag a mean along."""
    n_lags, rank = diagonals.shape
    # The rotation makes the most of chance differences, by up to this squared distance.
    width = largest_by_chance(n_lags, rank) ** 2 * np.mean(1 / n_pairs)

    def closeness(centre: Floats) -> Floats:
        return (1 + squared_lengths(diagonals.T - centre) / width) ** -2

    centre = max(diagonals.T, key=lambda source: closeness(source).sum())
    for _ in range(20):  # Mean shift, which has settled long before.
        centre = np.average(diagonals, axis=1, weights=closeness(centre))
    return centre
