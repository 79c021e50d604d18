"""Telling glitches, and fill values such as -999 in several percent of rows, from a long tail.

Such values inflate the variance until they look ordinary by it. So a value's *distance* is measured
from the median of a sample, in units of the 90th percentile of those distances. Outliers are a
group of large distances with an empty range below it, which the tail of the others does not
explain.
"""

from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints

FEWEST_SAMPLED = 40  # Leaves four rows beyond the 90th percentile.
_COLUMNS_AT_ONCE = 2000  # The sample of a wide table is all of it, and sorting copies it.
_HELD_SHARE = 0.15  # A column that repeats its last value so often is held between readings.
_LEAST_DISTANCE = 4  # The least distance of an outlier: 6.6 standard deviations of a Gaussian.
# The factor by which a group must lie beyond all other rows. Equal values need little, since a
# continuous tail has none. A Cauchy tail leaves a factor of 20 below five rows once in 3 million.
_JUMP_BELOW_EQUALS = 2.5
_FEWEST_EQUALS = 3
_JUMP = 20
_FEWEST_IN_GROUP = 5
# How unlikely a group must be under the fitted tail. A large group beyond a jump of `_JUMP` is
# already suspect, and needs smaller odds than a few rows do.
_ODDS_FOR_MANY = 1e3
_ODDS_FOR_FEW = 1e6


class KnownRows(NamedTuple):
    """An even sample of pairs of consecutive rows, and then the most extreme rows."""

    values: Floats  # (n, m)
    numbers: Ints  # (n,): their row numbers. A row that is there twice counts once.
    n_sampled: int

    def among(self, chosen: Bools) -> "KnownRows":
        n_sampled = int(chosen[: self.n_sampled].sum())
        return KnownRows(self.values[chosen], self.numbers[chosen], n_sampled)


def outliers_by_column(
    known: KnownRows, n_rows: int, *, trust_equals: bool = True
) -> dict[int, Ints]:
    """For each column that has outliers, their places among the known rows, farthest first."""
    values, numbers, n_sampled = known
    found = {}
    for first in range(0, values.shape[1], _COLUMNS_AT_ONCE):
        distances = _distances(values[:, first : first + _COLUMNS_AT_ONCE], n_sampled)
        for place in (distances.max(axis=1) >= _LEAST_DISTANCE).nonzero()[0].tolist():
            own = distances[place]
            sample = values[:n_sampled, first + place]
            # Where values are held over several rows, a heavy tail has equal values too.
            is_held = not trust_equals or np.mean(sample[::2] == sample[1::2]) > _HELD_SHARE
            distinct = np.unique(numbers, return_index=True)[1]
            order = distinct[np.argsort(-own[distinct], kind="stable")]
            count = _n_outliers(own[order], own[:n_sampled], n_rows, bool(is_held))
            if count:
                found[first + place] = order[:count]
    return found


def _distances(values: Floats, n_sampled: int) -> Floats:
    """Of each value (n, m) from its column's median, as (m, n). The first rows are the sample."""
    distances = values.T.copy()  # Sorting is much quicker along the last axis.
    distances -= np.sort(distances[:, :n_sampled])[:, n_sampled // 2, None]
    np.abs(distances, out=distances)
    unit = np.sort(distances[:, :n_sampled])[:, n_sampled * 9 // 10, None]
    distances /= np.where(unit > 0, unit, np.inf)  # A mostly constant column has no outliers.
    return distances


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
