"""Separation where the noises share one autocorrelation function, and signals differ from it."""

from dataclasses import dataclass

import numpy as np

from .._moments.moments import Moments
from .._moments.series import Recording
from .._types import Floats
from .prefilter import Blocks, fit_conditioning, measure_blocks
from .rotation import Solver, diagonals_in, find_rotation
from .sources import Separation
from .whitening import Whitening

_N_BLOCKS = 64
_SHORTEST_BLOCK = 8


@dataclass(frozen=True)
class SharedNoise:
    """The prefiltered series, turned so that the sources least like the noise come first."""

    terms: Floats  # As in Blocks.
    n_pairs: Floats
    centre: Floats  # (n_lags,), the noises' autocorrelations after the prefilter
    directions: Floats  # (r, r): what the terms' coordinates are among the whitened columns
    separation: Separation


def separate_shared(
    recording: Recording, moments: Moments, whitening: Whitening, solver: Solver, verbose: bool
) -> SharedNoise:
    conditioning = fit_conditioning(recording, moments, whitening, prefilter=True)
    count = min(_N_BLOCKS, max(moments.n_rows // _SHORTEST_BLOCK, 1))
    blocks = measure_blocks(recording, conditioning, moments.n_rows, count)
    matrices, identity = blocks.terms[:, 1:].sum(axis=0), np.eye(whitening.rank)
    # A multiple of the identity changes no optimum, but would spoil the solver's start.
    common = np.einsum("lii->l", matrices) / whitening.rank
    rotation = find_rotation(matrices - common[:, None, None] * identity, solver, verbose)
    diagonals = diagonals_in(matrices, rotation.vectors)
    centre = _largest_group(diagonals, blocks)
    strengths = np.sum((diagonals - centre[:, None]) ** 2, axis=0)
    order = np.argsort(-strengths, kind="stable")
    vectors = rotation.vectors[:, order]
    for term in blocks.terms:
        term[:] = vectors.T @ term @ vectors
    directions = conditioning.basis @ blocks.whitener @ vectors
    separation = Separation.along(whitening, directions, rotation, strengths[order])
    return SharedNoise(blocks.terms, blocks.n_pairs, centre, directions, separation)


def _largest_group(diagonals: Floats, blocks: Blocks) -> Floats:
    """The mode of the sources' autocorrelations. Many signals would drag a mean along."""
    n_lags, rank = diagonals.shape
    # The rotation makes the most of chance differences, by up to this squared distance.
    width = (np.sqrt(n_lags) + np.sqrt(2 * rank)) ** 2 * np.mean(1 / blocks.n_pairs)

    def closeness(centre: Floats) -> Floats:
        return (1 + np.sum((diagonals.T - centre) ** 2, axis=1) / width) ** -2

    centre = max(diagonals.T, key=lambda source: closeness(source).sum())
    for _ in range(20):
        centre = np.average(diagonals, axis=1, weights=closeness(centre))
    return centre
