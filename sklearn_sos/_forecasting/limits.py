"""The physical limits of a column, such as no sunshine at night or a full tank.

A *limit* is the least or the largest training value, if the column sat there often: in several
separate visits, and for more rows than at the next value, unless it has only two. A plateau of a
wandering series, or the last level of rounded values, is no limit.
"""

import numpy as np

from .._utils.types import Floats

_FEWEST_VISITS = 3  # Ties at the extreme of a continuous series are not left to chance even twice.


def find_limits(values: Floats) -> Floats:
    """The lower and upper limits (2, p) of columns (n, p), which may have NaN. Else infinite."""
    limits = np.outer([-np.inf, np.inf], np.ones(values.shape[1]))
    for side, ends in enumerate((np.nanmin(values, axis=0), np.nanmax(values, axis=0))):
        at_end = values == ends
        for column in np.flatnonzero(np.count_nonzero(at_end, axis=0) >= _FEWEST_VISITS).tolist():
            own = values[:, column]
            sits = at_end[:, column]
            counts = np.unique(own[~np.isnan(own)], return_counts=True)[1][:: -1 if side else 1]
            n_visits = np.count_nonzero(np.diff(sits[~np.isnan(own)], prepend=False)) + 1
            if n_visits // 2 >= _FEWEST_VISITS and (counts[0] > counts[1] or len(counts) == 2):
                limits[side, column] = ends[column]
    return limits


def within_limits(corrected: Floats, forecasts: Floats, limits: Floats, scale: Floats) -> Floats:
    """Corrected forecasts (n, p) that stay on a limit where the first ones are, and pass none.

    If a first forecast is over a standard deviation (``scale``) beyond a limit, the limit is taken
    to have moved.
    """
    for sign, limit in zip((-1, 1), limits, strict=True):
        beyond = sign * (forecasts - limit) / scale
        passes = (sign * corrected > sign * limit) & (beyond < 1)
        corrected = np.where(passes | (np.abs(beyond) < 1e-6), limit, corrected)
    return corrected
