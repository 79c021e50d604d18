"""The physical limits of a column, such as no sunshine at night or a full tank.

A *limit* is the least or the largest training value, if the column sat there often: in several
separate visits, and for more rows than at the next value, unless it has only two. A plateau of a
wandering series, or the last level of rounded values, is no limit.
"""

import numpy as np

from .._input.faults import FEWEST_VISITS
from .._utils.linalg import interpolated
from .._utils.types import Bools, Floats

_SLOWER = 0.8  # The moves in the lowest quarter of the rows, over those in the highest.


def find_limits(values: Floats) -> Floats:
    """The lower and upper limits (2, p) of columns (n, p), which may have NaN. Else infinite."""
    limits = np.outer([-np.inf, np.inf], np.ones(values.shape[1]))
    for side, ends in enumerate((np.nanmin(values, axis=0), np.nanmax(values, axis=0))):
        at_end = values == ends
        for column in np.flatnonzero(np.count_nonzero(at_end, axis=0) >= FEWEST_VISITS).tolist():
            own = values[:, column]
            sits = at_end[:, column]
            counts = np.unique(own[~np.isnan(own)], return_counts=True)[1][:: -1 if side else 1]
            n_visits = np.count_nonzero(np.diff(sits[~np.isnan(own)], prepend=False)) + 1
            if n_visits // 2 >= FEWEST_VISITS and (counts[0] > counts[1] or len(counts) == 2):
                limits[side, column] = ends[column]
    return limits


def stops_at_zero(values: Floats) -> Bools:
    """Whether each column was never negative, and either rested at 0 or slows as it nears it.

    A falling temperature or balance does neither, and will pass 0.
    """
    # A 0 in the last rows does not count, since the column may only be passing it.
    stops = (values[: len(values) * 9 // 10] == 0).any(axis=0)
    filled = interpolated(values)
    for lag in (1, len(values) // 10 + 1):
        order = np.argsort(filled[lag:] + filled[:-lag], axis=0)
        moves = np.take_along_axis(np.abs(filled[lag:] - filled[:-lag]), order, axis=0)
        n_near = len(moves) // 4 + 1
        ratio = _SLOWER * np.exp(-2.5 * np.sqrt(lag / n_near))  # Clearly below chance.
        stops |= moves[:n_near].mean(axis=0) < ratio * moves[-n_near:].mean(axis=0)
    return stops & ~(values < 0).any(axis=0)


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
