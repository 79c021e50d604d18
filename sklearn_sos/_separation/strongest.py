"""The single direction in which a stack of symmetric matrices is largest."""

import numpy as np

from .._types import Floats

_STARTS = 2
_SQUARING_FROM, _SQUARINGS = 40, 5  # From this size, squaring is much quicker than LAPACK.


def strongest_direction(stacks: Floats, n_steps: int = 12) -> tuple[Floats, Floats]:
    """For each stack H (n_stacks, n_lags, m, m), the largest norm of u'Hu, and its unit vector u.

    Power steps climb from the leading eigenvectors of the sum of the squared matrices.
    """
    count, n_lags, size, _ = stacks.shape
    flat = stacks.reshape(count, n_lags * size, size)
    vectors = _leading_vectors(flat.swapaxes(1, 2) @ flat)
    for step in range(n_steps + 1):
        images = (vectors @ flat.swapaxes(1, 2)).reshape(count, -1, n_lags, size)
        diagonals = (images @ vectors[..., None])[..., 0]
        squares = np.sum(diagonals**2, axis=2)
        if step < n_steps:
            # Without this pull toward the old vector, the steps could swing back and forth.
            vectors = (diagonals[:, :, None] @ images)[:, :, 0] + (
                squares[..., None] / 2 + 1e-12
            ) * vectors
            vectors /= np.linalg.norm(vectors, axis=2, keepdims=True)
    best = np.arange(count), squares.argmax(axis=1)
    return np.sqrt(squares[best]), vectors[best]


def _leading_vectors(squares: Floats) -> Floats:
    """About the first eigenvectors of positive matrices: (n_stacks, _STARTS, m)."""
    if squares.shape[1] < _SQUARING_FROM:
        return np.linalg.eigh(squares)[1][:, :, -_STARTS:].swapaxes(1, 2)
    for _ in range(_SQUARINGS):
        squares = squares / (np.einsum("bii->b", squares)[:, None, None] + 1e-30)
        squares[np.abs(squares) < 1e-15] = 0  # Subnormal products are slow.
        squares = squares @ squares
    largest = np.argsort(np.einsum("bii->bi", squares), axis=1)[:, -_STARTS:, None]
    vectors = np.take_along_axis(squares, largest, axis=1) + 1e-15
    return vectors / np.linalg.norm(vectors, axis=2, keepdims=True)


def complement(direction: Floats) -> Floats:
    """Orthonormal columns that span all that is orthogonal to a unit vector."""
    normal = direction.copy()
    normal[0] += np.copysign(1, normal[0])
    return np.eye(len(normal))[:, 1:] - np.outer(normal, 2 * normal[1:] / (normal @ normal))
