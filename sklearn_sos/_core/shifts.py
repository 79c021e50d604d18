"""Shifts of level in single columns, as when a sensor is replaced.

Steps at different times all correlate, and so pass for common factors. After a step, predictions
take a while to catch up, which passes for a wild spell. A column's *own part* is what a regression
on the other columns leaves of it. A shift of that column alone is a step in its own part.
"""

from dataclasses import replace

import numpy as np

from .._input.table import Table
from .._utils.linalg import TINY, mean_and_scale, output_dtype, squared_lengths
from .._utils.parameters import DEFAULT_RANK_TOL
from .._utils.types import Floats

_LARGE = 0.15  # The share of an own part's variance that a step must explain.
_CLEAR = 12  # Its squared t statistic, where the other columns' steps have hidden most of it.
_FEWEST_ROWS = 60
_QUICK = 0.7  # The most autocorrelation that may be left. A random walk has a best step too.
_MOST_CELLS = 2**21  # Each round takes a few copies of the table.
_FEW = 3  # Rows by which the place of a step is off, and columns that share one by chance.
_MOST_ROUNDS = 12
_N_PERIODS = 16  # A step shows in other columns' own parts too, so a round takes one from each.


def without_shifts(rows: Floats) -> Floats:
    """Some complete rows (n, p), less those steps. If there are none, it is the same array."""
    n_rows = len(rows)
    if not _can_search(*rows.shape):
        return rows
    n_before = np.arange(1, n_rows)[:, None]
    squares = n_before * n_before[::-1] / n_rows  # Of a centred step of height 1 after each row.
    for _ in range(_MOST_ROUNDS):
        mean, scale = mean_and_scale(rows)
        standard = (rows - mean) / scale
        # Slopes from the rows would let other columns' steps stand in for a column's own.
        own = _own_parts(standard, np.diff(standard, axis=0))
        sums = own.cumsum(axis=0)[:-1]
        # But slopes from the differences miss a slow common factor, which is no shift.
        strict = _own_parts(standard, standard)
        scores = strict.cumsum(axis=0)[:-1] / (strict.std(axis=0) + TINY)
        places = (sums * scores / squares).argmax(axis=0)
        at_places = places, np.arange(len(places))
        heights = -sums[at_places] / squares[places, 0]
        totals = squared_lengths(own.T) + TINY
        shares = heights**2 * squares[places, 0] / totals
        is_quick = (
            squared_lengths(np.diff(own, axis=0).T) > 2 * (1 - _QUICK) * (1 - shares) * totals
        )

        is_own = scores[at_places] ** 2 > _CLEAR * squares[places, 0]
        # If many columns step at one row, the others predict most of it, but never quite all.
        n_alike = np.sum(
            np.abs((sums**2 / squares).argmax(axis=0) - places[:, None]) < _FEW, axis=1
        )
        is_own &= (n_alike <= _FEW) | (
            2 * np.abs(scores[at_places]) * strict.std(0) > np.abs(sums[at_places])
        )
        is_inside = squares[places, 0] > _N_PERIODS / 2  # At either end it is a spike.
        columns = np.flatnonzero(is_quick & is_own & is_inside & (shares > _LARGE))
        if not len(columns):
            break
        columns = columns[np.argsort(-shares[columns])]
        columns = columns[np.unique(places[columns] * _N_PERIODS // n_rows, return_index=True)[1]]
        rows = rows.copy()
        rows[:, columns] -= ((np.arange(n_rows)[:, None] > places) * heights * scale)[:, columns]
    return rows


def _own_parts(rows: Floats, sample: Floats) -> Floats:
    """What each column (n, p) has beyond the others, with the slopes of a ridge fit to a sample."""
    covariance = sample.T @ sample
    penalties = (sample.shape[1] / len(sample)) * covariance.diagonal() + DEFAULT_RANK_TOL
    precision = np.linalg.inv(covariance + np.diag(penalties))
    return rows @ precision / precision.diagonal()


def table_without_shifts(table: Table) -> Table:
    """The same for a table that may have gaps."""
    if not _can_search(*table.unpaired().shape):
        return table
    values = table.in_memory()
    is_complete = ~np.isnan(values).any(axis=1)
    values[is_complete] = without_shifts(values[is_complete])
    return replace(table, rows=values.astype(output_dtype(table.rows.dtype), copy=False))


def _can_search(n_rows: int, n_columns: int) -> bool:
    return n_rows > max(_FEWEST_ROWS, n_columns) and n_rows * n_columns <= _MOST_CELLS
