"""The forecast of a column that the fit could not model, from its latest values alone.

Such a column was constant, or had only a few values. It may have come to life since.
"""

import numpy as np
from scipy.special import stdtrit

from .._utils.types import Floats

PLAIN_ROWS = 100  # Those that are read, up to the last value.
_MANY_VALUES = 8  # If so many are all equal, the column is taken to be constant.
# The deviation of a single value, as a share of its size. It falls with the square of the count.
_PRIOR_SPREAD = 0.5


def plain_forecast(series: Floats, horizon: int) -> Floats:
    """A return (horizon,) from the last value of a series to the mean of its latest ones."""
    values, stride, _ = _latest(series)
    pulls = _persistence(values) ** (np.arange(1, horizon + 1) / stride)
    return values[-1] + (1 - pulls) * np.mean(values - values[-1])


def plain_widths(series: Floats, horizon: int, coverage: float, zero: float) -> Floats:
    """The distances (horizon,) from that forecast to its bounds. ``zero`` is the user's 0."""
    values, _, delay = _latest(series)
    count = len(values)
    if count >= _MANY_VALUES and not np.ptp(values):
        return np.zeros(horizon)
    size = np.abs(values - zero).max() or 1
    spread = np.hypot(values.std(ddof=min(count - 1, 1)), _PRIOR_SPREAD * size / count**2)
    # A persistent series may be wandering, and then leaves the range of its few values.
    steps = delay + np.arange(1, horizon + 1)
    growth = np.sqrt(1 + 1 / count + 6 * _persistence(values) ** 2 * (steps - 1) / count)
    return stdtrit(max(count - 1, 1), (1 + coverage) / 2) * spread * growth


def _latest(series: Floats) -> tuple[Floats, float, int]:
    """The latest values, the usual number of rows between them, and the rows since the last.

    A series without a value gets its training mean, which is 0.
    """
    first = max(len(series) - PLAIN_ROWS, 0) if np.isfinite(series[-1]) else 0  # To save time.
    rows = first + np.flatnonzero(~np.isnan(series[first:]))
    if not len(rows):
        return np.zeros(1), 1, len(series)
    rows = rows[rows > rows[-1] - PLAIN_ROWS]
    return series[rows], (np.ptp(rows) or 1) // max(len(rows) - 1, 1), len(series) - 1 - rows[-1]


def _persistence(values: Floats) -> float:
    """The autocorrelation at lag 1 by von Neumann's ratio, from 0 to 1."""
    if not np.ptp(values):
        return 0.0
    return max(1 - np.mean(np.diff(values) ** 2) / (2 * values.var(ddof=1)), 0)
