"""A Gaussian for rows with missing cells: their conditional means, and its fit by EM.

With P the precision matrix (the inverse of the covariance) of centred rows, the missing cells M of
a row have the mean -P[M, M]^-1 P[M, O] x[O] given its other cells O, and the covariance P[M, M]^-1.
Rows with one *pattern* of missing cells share that inverse, and patterns of one size are inverted
together.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._utils.linalg import matrix_power
from ..._utils.types import Bools, Floats, Ints

_MOST_NUMBERS = 2**21  # In the matrices of one group: 16 MB.

# The least variance of any direction of the standardised columns. Copies and totals then have an
# inverse, and are still filled so exactly that they stay copies and totals.
FLOOR = 1e-10
_MOST_STEPS = 100
# EM stops when a step moves the covariance, in whitened units, by this share of its sampling error.
_TOLERANCE = 0.02


class _Group(NamedTuple):
    """Rows that each lack m cells."""

    rows: Ints  # (n,)
    patterns: Ints  # (n_patterns, m): the missing columns
    pattern_of_row: Ints  # (n,)

    def blocks(self, matrix: Floats) -> Floats:
        """matrix[M, M] for each pattern: (n_patterns, m, m)."""
        return matrix[self.patterns[:, :, None], self.patterns[:, None, :]]


class MissingCells:
    """The cells that a mask (n, p) marks. It must not mark a whole row."""

    def __init__(self, missing: Bools) -> None:
        self._n_rows = len(missing)
        self._groups = list(_groups(missing))

    def filled(self, centred: Floats, precision: Floats, scatter: Floats | None = None) -> Floats:
        """Rows (n, p) with zeros in the holes, with their conditional means there.

        The sum of the rows' conditional covariances is added to ``scatter`` (p, p).
        """
        filled = centred.copy()
        for group in self._groups:
            inverses = np.linalg.inv(group.blocks(precision))
            columns = group.patterns[group.pattern_of_row]
            pulls = np.take_along_axis(centred[group.rows] @ precision, columns, axis=1)
            means = np.einsum("nij,nj->ni", inverses[group.pattern_of_row], -pulls)
            filled[group.rows[:, None], columns] = means
            if scatter is not None:
                counts = np.bincount(group.pattern_of_row)[:, None, None]
                cells = group.patterns[:, :, None] * len(scatter) + group.patterns[:, None, :]
                np.add.at(scatter.reshape(-1), cells.ravel(), (inverses * counts).ravel())
        return filled

    def excess_errors(self, used: Floats, precision: Floats, covariance: Floats) -> Floats:
        """For each row, what filling it by the precision ``used`` adds to its squared error.

        That is in whitened units, in which each cell's error under the true precision is 1.
        """
        excess = np.zeros(self._n_rows)
        middle = used @ covariance @ used
        for group in self._groups:
            inverses = np.linalg.inv(group.blocks(used))
            errors = inverses @ group.blocks(middle) @ inverses
            own = np.sum(errors * group.blocks(precision), axis=(1, 2)) - group.patterns.shape[1]
            excess[group.rows] = own[group.pattern_of_row]
        return excess


def _groups(missing: Bools) -> Iterator[_Group]:
    sizes = missing.sum(axis=1)
    for size in np.unique(sizes[sizes > 0]).tolist():
        alike = np.flatnonzero(sizes == size)
        length = max(_MOST_NUMBERS // max(size**2, missing.shape[1]), 1)
        for start in range(0, len(alike), length):
            rows = alike[start : start + length]
            bits = np.packbits(missing[rows], axis=1)
            keys = np.ascontiguousarray(bits).view(f"V{bits.shape[1]}").ravel()
            _, firsts, pattern_of_row = np.unique(keys, return_index=True, return_inverse=True)
            patterns = np.nonzero(missing[rows[firsts]])[1].reshape(-1, size)
            yield _Group(rows, patterns, pattern_of_row)


def fit_gaussian(standard: Floats, missing: Bools) -> tuple[Floats, Floats]:
    """From columns (n, p) of about unit variance, the mean (p,) and the covariance (p, p).

    With few complete rows the likelihood has no maximum, since some plane passes through them all.
    The covariance is then shrunk, as if there were further rows of independent columns.
    """
    n_rows, n_columns = standard.shape
    complete = standard[~missing.any(axis=1)]
    identity = np.eye(n_columns)
    if len(complete) >= 2 * n_columns + 10:
        n_prior_rows = 0.0
        mean = complete.mean(axis=0)
        covariance = (complete - mean).T @ (complete - mean) / len(complete) + FLOOR * identity
    else:
        n_prior_rows = n_columns * min(n_columns / n_rows, 1) / 2
        mean = np.zeros(n_columns)
        covariance = identity
    holes = MissingCells(missing)
    for _ in range(_MOST_STEPS):
        precision = matrix_power(covariance, -1, FLOOR)
        scatter = n_prior_rows * identity
        filled = holes.filled(np.where(missing, 0, standard - mean), precision, scatter)
        shift = filled.mean(axis=0)
        filled -= shift
        mean = mean + shift
        updated = matrix_power((filled.T @ filled + scatter) / (n_rows + n_prior_rows), 1, FLOOR)
        change = precision @ (updated - covariance)
        covariance = updated
        if np.sum(change * change.T) < _TOLERANCE**2 * n_columns**2 / n_rows:
            break
    return mean, covariance
