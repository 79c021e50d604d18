"""The statistic of the sign-flip test: how autocorrelated the strongest single direction is.

A unit vector u has the autocorrelation u'Hu at each lag. The statistic is the largest Euclidean
length of those autocorrelations over all u.

Most signals show at the first lags, where the others would only add noise. So the statistic is
taken for several *lag sets*: the first 1, 2, 4, ... lags up to half, and all. The most common
signals have positive autocorrelations that die away, so one more set is the sum of the matrices
with falling weights. Beside shared noise they need not be positive, and that set is left out.
"""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._linalg import TINY
from .._separation.noise import NoiseModel
from .._types import Floats

_DECAY = 0.6  # Of the weights in that sum: the autocorrelations of a moderate autoregression.
# From so many directions, the arithmetic of a resample outweighs its overhead. Squaring is then
# quicker than LAPACK's eigenvectors, and threads pay.
MANY_DIRECTIONS = 24
_SQUARINGS = 5  # They give the 32nd power, in which only the top few eigenvalues are left.
_STARTS = 2  # Starting vectors. The first eigenvector alone can lead to a lesser local maximum.
# Steps of the maximisation. A signal's maximum is reached by then. That of noise is not, but the
# data and the resamples take the same steps, so the test stays valid.
_N_STEPS = 4
# Steps for a direction that is projected out. What an inexact one leaves could pass for a signal.
_N_EXACT_STEPS = 20


def lag_set_statistics(stacks: Floats, noise: type[NoiseModel]) -> Floats:
    """From centred stacks (count, L, m, m), the statistic of each lag set: (count, n_sets)."""
    columns = []
    if _has_sum(stacks.shape[1], noise):
        columns.append(np.linalg.eigvalsh(_weighted_sum(stacks))[:, -1:])
    columns.append(strongest_directions(stacks, _counts(stacks.shape[1]), _N_STEPS)[0])
    return np.hstack(columns)


def directions_of(stacks: Floats, lag_set: int, noise: type[NoiseModel]) -> Floats:
    """The unit vectors (count, m) that one lag set finds in stacks. Set -1 has all lags."""
    n_lags = stacks.shape[1]
    if _has_sum(n_lags, noise) and lag_set >= 0:
        if lag_set == 0:
            return np.linalg.eigh(_weighted_sum(stacks))[1][..., -1]
        lag_set -= 1
    count = _counts(n_lags)[lag_set]
    if count == 1:
        values, vectors = np.linalg.eigh(stacks[:, 0])
        return vectors[np.arange(len(stacks)), :, np.abs(values).argmax(axis=1)]
    return strongest_directions(stacks[:, :count], [count], _N_EXACT_STEPS)[1][:, 0]


def _counts(n_lags: int) -> list[int]:
    """The number of lags in each lag set: 1, 2, 4, ... up to half of all, and all."""
    return [*(2**power for power in range(n_lags.bit_length() - 1)), n_lags]


def _has_sum(n_lags: int, noise: type[NoiseModel]) -> bool:
    return n_lags > 1 and not noise.is_coloured


def _weighted_sum(stacks: Floats) -> Floats:
    weights = (_DECAY ** np.arange(stacks.shape[-3])).astype(stacks.dtype)
    return np.einsum("l,...lij->...ij", weights, stacks)


def strongest_directions(stacks: Floats, counts: list[int], n_steps: int) -> tuple[Floats, Floats]:
    """Maximise f(u), the sum of (u'Hu)² over the first ``count`` matrices H, for each count.

    The method is the shifted higher-order power iteration. It replaces u by

        sum over H of (u'Hu) Hu + f(u) u / 2,

    scaled to length 1. The first term is the gradient of f, and the second keeps the steps from
    swinging back and forth. It starts from the leading eigenvectors of the sum of the H².

    ``stacks`` has shape (n_stacks, L, m, m). The results are the roots of the maxima (n_stacks,
    n_counts), and their unit vectors (n_stacks, n_counts, m).
    """
    n_stacks, n_lags, size, _ = stacks.shape
    flat = stacks.reshape(n_stacks, n_lags * size, size)
    parts = [flat[:, first * size : stop * size] for first, stop in pairwise([0, *counts])]
    squares = np.stack(list(accumulate(part.swapaxes(1, 2) @ part for part in parts)), axis=1)
    vectors = _leading_vectors(squares).reshape(n_stacks, -1, size)
    used = np.arange(n_lags) < np.repeat(counts, vectors.shape[1] // len(counts))[:, None]
    for step in range(n_steps + 1):
        images = (vectors[:, None] @ stacks).swapaxes(1, 2)
        diagonals = (images @ vectors[..., None])[..., 0] * used
        values = np.sum(diagonals**2, axis=2)
        if step < n_steps:
            pull = (values[..., None] / 2 + 1e-12) * vectors
            vectors = (diagonals[:, :, None] @ images)[:, :, 0] + pull
            vectors /= np.linalg.norm(vectors, axis=2, keepdims=True)
    values = values.reshape(n_stacks, len(counts), -1)
    best = values.argmax(axis=2)[..., None, None]
    vectors = np.take_along_axis(vectors.reshape(*values.shape, size), best, axis=2)
    return np.sqrt(values.max(axis=2)), vectors[:, :, 0]


def _leading_vectors(squares: Any) -> Floats:
    """Roughly the first eigenvectors of positive matrices (..., m, m), as (..., _STARTS, m).

    A high power of a matrix is nearly the outer product of those eigenvectors, so its longest rows
    point along them.
    """
    if squares.shape[-1] < MANY_DIRECTIONS:
        return np.linalg.eigh(squares)[1][..., -_STARTS:].swapaxes(-1, -2)
    squares = squares.astype(np.float32)  # Enough for a start.
    for _ in range(_SQUARINGS):
        squares /= np.einsum("...ii->...", squares)[..., None, None] + TINY
        squares += 1e-15  # Subnormal products are slow.
        squares = squares @ squares.swapaxes(-1, -2)  # So BLAS computes only one triangle.
    largest = np.argsort(np.einsum("...ii->...i", squares))[..., -_STARTS:, None]
    vectors = np.take_along_axis(squares, largest, axis=-2) + 1e-15
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
