"""Filling NaN for the forecaster, from the past and from the other columns of the same row.

A missing value gets its one-step forecast, plus the error that the other columns' errors in that
row imply. Interpolating in time would look ahead, and make the series seem easier than it is.
"""

import numpy as np

from .._utils.linalg import interpolated
from .._utils.types import Bools, Floats, Ints, Rows
from .autoregressions import Autoregressions
from .correction import error_sizes


def latest_values(series: Floats) -> Floats:
    """At each row (n, p), the last value that is known by then."""
    rows = np.where(np.isnan(series), 0, np.arange(len(series))[:, None])
    return np.take_along_axis(series, np.maximum.accumulate(rows), axis=0)


def error_factors(errors: Floats) -> Floats:
    """Loadings F (p, f), for which F F' is the shared part of the one-step errors' covariance.

    They are the principal components that exceed Marchenko and Pastur's bound for independent
    errors, less the variance of the other components, as in probabilistic PCA.
    """
    sizes = error_sizes(errors)
    n_rows, n_columns = errors.shape
    _, roots, axes = np.linalg.svd(errors / sizes / np.sqrt(n_rows), full_matrices=False)
    count = int(np.count_nonzero(roots > 1 + np.sqrt(n_columns / n_rows)))
    rest = np.sum(roots[count:] ** 2) / max(n_columns - count, 1)
    return axes[:count].T * np.sqrt(roots[:count] ** 2 - rest) * sizes[:, None]


def filled(columns: Floats, model: Autoregressions, factors: Floats, sizes: Floats) -> Floats:
    """The columns (n, p) without NaN. ``sizes`` (p,) are those of the one-step errors.

    The first ``lags[-1]`` rows have no past, and are interpolated.
    """
    missing = np.isnan(columns)
    first = model.n_needed
    if not missing.any():
        return columns
    columns = interpolated(columns)
    # Forecasts that are fed back between rare values can grow without end. No trend would leave
    # the known range by more than this.
    n_known = np.maximum(len(columns) - missing.sum(axis=0), 1)
    reach = (np.ptp(columns, axis=0) + 3 * sizes) * len(columns) / n_known
    low = columns.min(axis=0) - reach
    high = columns.max(axis=0) + reach
    # The floor keeps a column that the factors explain fully from getting an infinite weight.
    own = np.maximum(sizes**2 - np.sum(factors**2, axis=1), sizes**2 / 100)
    for row in (first + np.flatnonzero(missing[first:].any(axis=1))).tolist():
        forecast = model.constants + np.sum(model.weights * columns[row - model.lags], axis=0)
        known = ~missing[row]
        weights = factors[known].T / own[known]
        precision = np.eye(len(weights)) + weights @ factors[known]
        scores = np.linalg.solve(precision, weights @ (columns[row] - forecast)[known])
        columns[row, ~known] = np.clip(forecast + factors @ scores, low, high)[~known]
    return columns


def rows_since_observed(observed: Bools) -> Ints:
    """At each row (n, p), the number of rows that have passed since a column's last value."""
    rows = np.arange(len(observed))[:, None]
    return rows - np.maximum.accumulate(np.where(observed, rows, -1))


def first_row(rows: Rows, n_wanted: int) -> int:
    """Where to start reading: ``n_wanted`` rows from the end, or earlier if those have NaN.

    A gap is filled from the rows before it. So as many rows again are read, and more until every
    column has a value among those.
    """
    first = max(rows.shape[0] - n_wanted, 0)
    if not np.isnan(rows[first:]).any():
        return first
    stop = first
    length = n_wanted
    while length < stop and np.isnan(rows[stop - length : stop]).all(axis=0).any():
        length *= 2
    first = max(stop - length, 0)
    # The first rows are only interpolated, which would hold a trend flat after its last value.
    if np.isnan(rows[first + n_wanted :]).all(axis=0).any():
        return max(first - n_wanted, 0)
    return first
