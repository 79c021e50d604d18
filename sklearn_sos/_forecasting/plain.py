"""The forecast of a column that the fit could not model, from its latest values alone.

Such a column was constant, or had only a few values. It may have come to life since.
"""

import numpy as np
from scipy.special import stdtrit

from .._types import Floats
from .gaps import rows_since_observed

_MANY_VALUES = 8  # If so many are all equal, the column is taken to be constant.
# The deviation of a single value, as a share of its size. It falls with the square of the count.
_PRIOR_SPREAD = 0.5


def plain_forecast(values: Floats, horizon: int) -> Floats:
    """A return from the last value to the mean, for a series with at least one value."""
    values = values[~np.isnan(values)]
    pulls = _persistence(values) ** np.arange(1, horizon + 1)
    return values[-1] + (1 - pulls) * np.mean(values - values[-1])


def plain_widths(values: Floats, horizon: int, coverage: float, zero: float) -> Floats:
    """The distances (horizon,) from that forecast to its bounds. ``zero`` is the user's 0."""
    delay = rows_since_observed(values)
    values = values[~np.isnan(values)]
    count = len(values)
    if count >= _MANY_VALUES and not np.ptp(values):
        return np.zeros(horizon)
    size = np.abs(values - zero).max() or 1
    spread = np.hypot(values.std(ddof=min(count - 1, 1)), _PRIOR_SPREAD * size / count**2)
    # A persistent series may be wandering, and then leaves the range of its few values.
    steps = delay + np.arange(1, horizon + 1)
    growth = np.sqrt(1 + 1 / count + 6 * _persistence(values) ** 2 * (steps - 1) / count)
    return stdtrit(max(count - 1, 1), (1 + coverage) / 2) * spread * growth


def _persistence(values: Floats) -> float:
    """The autocorrelation at lag 1 by von Neumann's ratio, from 0 to 1."""
    if not np.ptp(values):
        return 0.0
    return max(1 - np.mean(np.diff(values) ** 2) / (2 * values.var(ddof=1)), 0)
