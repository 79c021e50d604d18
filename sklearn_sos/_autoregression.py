"""Autoregressions on series with gaps and borders, written as their partial autocorrelations."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ._types import Bools, Floats, Ints


class Stage(NamedTuple):
    partial: float
    n_rows: float  # Those with enough history for this order.


def history_of(complete: Bools, borders: Ints) -> Ints:
    """How many complete rows of its segment come directly before each row; -1 for a gap."""
    rows = np.arange(len(complete))
    starts = np.where(complete, 0, rows + 1)
    starts[borders] = np.maximum(starts[borders], borders)
    return rows - np.maximum.accumulate(starts)


def burg(series: Floats, history: Ints, weights: Floats) -> Iterator[Stage]:
    """Burg's method, one model for all columns. Gaps are zeros, and each order skips them."""
    forward = backward = series
    for order in range(1, int(history.max()) + 1):
        usable, later, earlier = history[order:] >= order, forward[1:], backward[:-1]
        weight, n_rows = (weights[order:] * usable)[:, None], float(usable.sum())
        partial = pair_correlation(later * weight, earlier * weight)
        forward, backward = later - partial * earlier, earlier - partial * later
        yield Stage(partial, n_rows)


def pair_correlation(first: Floats, second: Floats) -> float:
    """About zero, and strictly inside (-1, 1)."""
    energy = float(np.vdot(first, first) + np.vdot(second, second)) * (1 + 1e-14)
    return 2 * float(np.vdot(first, second)) / energy if energy else 0.0


def levinson(partials: Floats) -> Floats:
    """Row k: the weights of a row and the k before it in its standardised prediction error."""
    table = np.zeros((len(partials) + 1,) * 2)
    table[0, 0] = 1
    for order, partial in enumerate(partials, 1):
        last = table[order - 1, : order + 1]
        table[order, : order + 1] = (last - partial * last[::-1]) / np.sqrt(1 - partial**2)
    return table


def innovation_filter(table: Floats, history: Ints) -> Any:
    """The sparse matrix that predicts each row from as much history as it has."""
    matrix = csr_array(table)[np.clip(history, 0, len(table) - 1)]
    rows = np.repeat(np.arange(len(history)), np.diff(matrix.indptr))
    return csr_array((matrix.data, rows - matrix.indices, matrix.indptr), (len(history),) * 2)
