"""The statistic of the sign-flip test: how autocorrelated the strongest single direction is.

For a set of lags it is the largest norm of u'Hu over unit vectors u. Most signals live at the
first lags, where the others would only add noise, so it is taken for several *lag sets*: the first
1, 2, 4, ... lags up to half, and all. The most common signals have positive autocorrelations that
die away, so one more set is their sum with falling weights. Beside shared noise they need not
be positive, and that set is left out.
"""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._separation.shared_noise import without_mean_diagonal
from .._types import Floats

_DECAY = 0.6  # Of the weights in that sum: the autocorrelations of a moderate autoregression.
# From so many directions, the arithmetic of a resample outweighs its overhead. Squaring is then
# quicker than LAPACK's eigenvectors, and threads pay.
MANY_DIRECTIONS = 24
_SQUARINGS = 5  # The 32nd power leaves only the top few eigenvalues of a matrix of noise.
_STARTS = 2  # The first eigenvector alone can lead to a lesser maximum.
_N_STEPS = 4  # A signal is reached by then. Noise climbs on, but as far in data as in resamples.


def lag_set_statistics(stacks: Floats, *, shared_noise: bool) -> Floats:
    """From stacks (count, L, m, m), the statistic of each lag set: (count, n_sets)."""
    if shared_noise:
        stacks = without_mean_diagonal(stacks)
    columns = []
    if _has_sum(stacks.shape[1], shared_noise):
        columns.append(np.linalg.eigvalsh(_weighted_sum(stacks))[:, -1:])
    columns.append(strongest_directions(stacks, _counts(stacks.shape[1]), _N_STEPS)[0])
    return np.hstack(columns)


def direction_of(stack: Floats, lag_set: int, *, shared_noise: bool) -> Floats:
    """The unit vector (m,) that one lag set finds in a stack (L, m, m). Set -1 has all lags."""
    if _has_sum(len(stack), shared_noise) and lag_set >= 0:
        if lag_set == 0:
            return np.linalg.eigh(_weighted_sum(stack))[1][:, -1]
        lag_set -= 1
    if (count := _counts(len(stack))[lag_set]) == 1:
        values, vectors = np.linalg.eigh(stack[0])
        return vectors[:, np.abs(values).argmax()]
    # More steps, since what a poor direction leaves behind could pass for another signal.
    return strongest_directions(stack[None, :count], [count], n_steps=20)[1][0, 0]


def _counts(n_lags: int) -> list[int]:
    return [*(2**power for power in range(n_lags.bit_length() - 1)), n_lags]


def _has_sum(n_lags: int, shared_noise: bool) -> bool:
    return n_lags > 1 and not shared_noise


def _weighted_sum(stacks: Floats) -> Floats:
    weights = (_DECAY ** np.arange(stacks.shape[-3])).astype(stacks.dtype)
    return np.einsum("l,...lij->...ij", weights, stacks)


def strongest_directions(stacks: Floats, counts: list[int], n_steps: int) -> tuple[Floats, Floats]:
    """Maximise the norm of u'Hu over the first ``count`` matrices of each stack, for each count.

    Power steps climb from the leading eigenvectors of the sum of the squared matrices. All counts
    share each pass over the stack. Returns the maxima (n_stacks, n_counts), and their unit vectors.
    """
    n_stacks, n_lags, size, _ = stacks.shape
    flat = stacks.reshape(n_stacks, n_lags * size, size)
    parts = [flat[:, first * size : stop * size] for first, stop in pairwise([0, *counts])]
    squares = np.stack(list(accumulate(part.swapaxes(1, 2) @ part for part in parts)), axis=1)
    vectors = _leading_vectors(squares).reshape(n_stacks, -1, size)
    used = np.arange(n_lags) < np.repeat(counts, vectors.shape[1] // len(counts))[:, None]
    wide = stacks.swapaxes(1, 2).reshape(n_stacks, size, -1)  # The quickest layout for BLAS.
    for step in range(n_steps + 1):
        images = (vectors @ wide).reshape(n_stacks, -1, n_lags, size)
        diagonals = (images @ vectors[..., None])[..., 0] * used
        values = np.sum(diagonals**2, axis=2)
        if step < n_steps:
            # Without this pull toward the old vector, the steps could swing back and forth.
            pull = (values[..., None] / 2 + 1e-12) * vectors
            vectors = (diagonals[:, :, None] @ images)[:, :, 0] + pull
            vectors /= np.linalg.norm(vectors, axis=2, keepdims=True)
    values = values.reshape(n_stacks, len(counts), -1)
    best = values.argmax(axis=2)[..., None, None]
    vectors = np.take_along_axis(vectors.reshape(*values.shape, size), best, axis=2)
    return np.sqrt(values.max(axis=2)), vectors[:, :, 0]


def _leading_vectors(squares: Any) -> Floats:
    """About the first eigenvectors of positive matrices (..., m, m), as (..., _STARTS, m)."""
    if squares.shape[-1] < MANY_DIRECTIONS:
        return np.linalg.eigh(squares)[1][..., -_STARTS:].swapaxes(-1, -2)
    squares = squares.astype(np.float32)  # Enough for a start.
    for _ in range(_SQUARINGS):
        squares /= np.einsum("...ii->...", squares)[..., None, None] + 1e-30
        squares += 1e-15  # Subnormal products are slow.
        squares = squares @ squares.swapaxes(-1, -2)  # So BLAS computes only one triangle.
    largest = np.argsort(np.einsum("...ii->...i", squares))[..., -_STARTS:, None]
    vectors = np.take_along_axis(squares, largest, axis=-2) + 1e-15
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
