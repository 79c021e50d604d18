"""Telling glitches, and fill values such as -999 in several percent of rows, from a long tail.

Such values inflate the variance until they look ordinary by it. So a value's *distance* is measured
from the median of a sample, in units of the 90th percentile of those distances. Outliers are a
group of large distances with an empty range below it, which the tail of the others does not
explain.
"""

import numpy as np

from .._types import Bools, Floats, Ints

FEWEST_SAMPLED = 40  # Leaves four rows beyond the 90th percentile.
_LEAST_DISTANCE = 4  # The least distance of an outlier: 6.6 standard deviations of a Gaussian.
# The factor by which a group must lie beyond all other rows. Equal values need little, since a
# continuous tail has none. A Cauchy tail leaves a factor of 20 below five rows once in 3 million.
_JUMP_BELOW_EQUALS = 2.5
_FEWEST_EQUALS = 3
_JUMP = 20
_FEWEST_IN_GROUP = 5
# The odds against the tail that a group needs. A few rows have no such jump to vouch for them.
_ODDS_FOR_MANY = 1e3
_ODDS_FOR_FEW = 1e6


def outliers_by_column(
    values: Floats, numbers: Ints, n_sampled: int, n_rows: int, is_held: Bools
) -> dict[int, Ints]:
    """For each column of ``values`` (n, m) that has outliers, their places in it, farthest first.

    Parameters
    ----------
    values : (n, m)
        An even sample of ``n_sampled`` of the ``n_rows`` rows, and then the most extreme rows.
    numbers : (n,)
        Their row numbers. A row that is there twice counts once.
    is_held : (m,)
        Whether a column often repeats its last value, so that equal values prove nothing.
    """
    found = {}
    distances = _distances(values, n_sampled)
    for column in np.flatnonzero(distances.max(axis=0) >= _LEAST_DISTANCE).tolist():
        own = distances[:, column]
        distinct = np.unique(numbers, return_index=True)[1]
        order = distinct[np.argsort(-own[distinct], kind="stable")]
        count = _n_outliers(own[order], own[:n_sampled], n_rows, is_held[column])
        if count:
            found[column] = order[:count]
    return found


def _distances(values: Floats, n_sampled: int) -> Floats:
    """Of each value (n, m) from its column's median. The first rows are the sample."""
    distances = values.T.copy()  # Sorting is much quicker along the last axis.
    distances -= np.sort(distances[:, :n_sampled])[:, n_sampled // 2, None]
    np.abs(distances, out=distances)
    unit = np.sort(distances[:, :n_sampled])[:, n_sampled * 9 // 10, None]
    distances /= np.where(unit > 0, unit, np.inf)  # A mostly constant column has no outliers.
    return distances.T


def _n_outliers(ranked: Floats, sampled: Floats, n_rows: int, is_held: bool) -> int:
    """How many of the distances, largest first, lie beyond a jump that no tail explains."""
    jumps = (ranked[:-1] >= _LEAST_DISTANCE) & (ranked[:-1] >= _JUMP_BELOW_EQUALS * ranked[1:])
    for count in (np.flatnonzero(jumps)[::-1] + 1).tolist():
        edge = ranked[count - 1]
        if not is_held and np.count_nonzero(ranked == edge) >= _FEWEST_EQUALS:
            return count
        is_many = count >= _FEWEST_IN_GROUP and edge >= _JUMP * ranked[count]
        odds = _ODDS_FOR_MANY if is_many else _ODDS_FOR_FEW
        # Hill's estimate of the tail's index is 1 / mean(logs). Under it, the number of rows that
        # are expected beyond the edge is a tenth of all, times edge ** -index.
        logs = np.log(sampled[(sampled > 1) & (sampled < edge)])
        if np.log(edge) * len(logs) > logs.sum() * np.log(odds * n_rows / 10):
            return count
    return 0
