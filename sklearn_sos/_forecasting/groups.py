"""Sorting the columns into groups that are forecast apart.

The method pools much across columns: the seasons, the prior of the weights, the quantiles. A column
that is degenerate, nearly empty or unlike the others would spoil all that, so it is pooled only
with its own kind.
"""

from typing import NamedTuple

import numpy as np

from .._utils.types import Bools, Floats, Ints
from .correction import FEWEST_ERRORS
from .readings import find_stride, horizon_in_readings
from .stops import has_stopped, resting_share

_FEWEST_VALUES = 20  # With fewer, a column gets a plain forecast, unless no column has more.
_SPAN_RATIO = 1.5  # Columns are pooled if their histories differ in length by less than this.
_SPARSE_SHARE = 0.8  # A column with so many equal values is a rare count, or a flag.
_THIN_SHARE = 0.5  # Of the values that the fullest column has in as many rows.
_SHORTEST_IDLE_RUN = 12
_EXACT = 1e-7  # In standard deviations. float32 rounds about so much.
_MOST_PERIODS = 50  # That are tried in full for one column.


class Group(NamedTuple):
    columns: Ints
    first_row: int
    stride: float  # See `readings`.


def idle_values(columns: Floats) -> Floats:
    """For each column (p,), the value that it held before it began to move, or else NaN.

    Such a run, as of the zeros before a product's launch, says nothing about what follows.
    """
    is_idle = (columns[:_SHORTEST_IDLE_RUN] == columns[0]).all(axis=0)
    is_idle[is_idle] = has_stopped(columns[::-1, is_idle])
    return np.where(is_idle, columns[0], np.nan)


def without_idle_runs(columns: Floats, idle: Floats) -> Floats:
    """NaN in place of each column's first values that are ``idle``, unless all of them are."""
    if np.isnan(idle).all():
        return columns
    is_waiting = np.logical_and.accumulate((columns == idle) | np.isnan(columns))
    return np.where(is_waiting & ~is_waiting[-1], np.nan, columns)


def group_columns(columns: Floats, shortest_lag: int, horizon: int) -> list[Group]:
    """The groups of standardised columns (n, p) that can be modelled, the most ordinary first.

    A column that is constant, or too short for the lag and the horizon, is in none.
    """
    observed = ~np.isnan(columns)
    counts = observed.sum(axis=0)
    starts = observed.argmax(axis=0)
    spans = len(columns) - starts
    strides = np.array([find_stride(own) for own in observed.T])
    horizons = np.array([horizon_in_readings(horizon, stride) for stride in strides])
    fewest_rows = np.ceil(shortest_lag / strides) + horizons + FEWEST_ERRORS - 1
    usable = np.fmax.reduce(columns) > np.fmin.reduce(columns)
    fewest_values = np.maximum(fewest_rows / 2, min(_FEWEST_VALUES, counts.max()))
    usable &= (counts >= np.where(strides > 1, fewest_rows, fewest_values)) & (spans >= fewest_rows)
    if not usable.any():
        return []
    densities = counts / spans
    is_thin = densities < _THIN_SHARE * densities[usable].max()
    youth = np.floor(np.log(spans[usable].max() / spans) / np.log(_SPAN_RATIO))
    kinds: dict[tuple[bytes, int, bool, bool, float], list[int]] = {}
    for column in np.flatnonzero(usable).tolist():
        values = columns[observed[:, column], column]
        is_sparse = bool(resting_share(values) >= _SPARSE_SHARE)
        # Only readings that are taken on the same rows can share a table.
        schedule = observed[:, column].tobytes() if strides[column] > 1 else b""
        # What follows a rule exactly has nothing in common with any other column.
        is_exact = not is_sparse and _is_exact(values if schedule else columns[:, column])
        kind = schedule, is_exact * (column + 1), is_sparse, is_thin[column], youth[column]
        kinds.setdefault(kind, []).append(column)
    members = [np.array(kinds[kind]) for kind in sorted(kinds)]
    return [Group(own, starts[own].min(), strides[own[0]]) for own in members]


def _is_exact(series: Floats) -> bool:
    """Whether a series is a line, a cycle, their sum, or a few sines, but for rounding."""
    steps = np.diff(series)
    steps = steps[np.argmax(~np.isnan(steps)) :]
    periods = np.arange(1, len(steps) // 3)
    for back in range(1, min(len(steps) // 2, 6)):  # A few values rule out nearly all periods.
        periods = periods[~_differ(steps[-back], steps[-back - periods])]
    for period in periods[:_MOST_PERIODS].tolist():
        differences = steps[period:] - steps[:-period]
        if np.isfinite(differences).mean() > 0.5 and not _differ(differences, 0).any():
            return True
    if len(steps) < 30:
        return False
    windows = np.lib.stride_tricks.sliding_window_view(steps[-200:], 6)
    windows = windows[np.isfinite(windows).all(axis=1) & windows.any(axis=1)]
    if len(windows) < 20:
        return False
    sizes = np.linalg.svd(windows, compute_uv=False)
    return bool(sizes[-1] < _EXACT * sizes[0])


def _differ(first: Floats, second: Floats | float) -> Bools:
    return np.abs(first - second) > 10 * _EXACT
