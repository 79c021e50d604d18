"""Warning of glitches, and of fill values such as -999, in up to several percent of the rows.

Such rows inflate the variance until they look ordinary by it. So they are measured against the
median and a quantile of the sample, and told from a heavy tail by the empty range below them.
One rule is applied to each column, and to the direction of each row of high leverage, since among
correlated columns a glitch can stand out in none of them.
"""

import numpy as np

from .._linalg import squared_lengths
from .._messages import Names, columns_named, listing, warn
from .._moments.moments import Moments
from .._separation.whitening import Whitening
from .._types import Bools, Floats, Ints

# Distances are in units of that from the median which a tenth of the sample exceeds.
_FEWEST_SAMPLED = 40  # Leaves four rows beyond that unit.
_FAR = 4  # 6.6 standard deviations of a Gaussian.
# The factor by which a group must lie beyond all other rows. Equal values need little, since a
# continuous tail has none. A Cauchy tail leaves a factor of 20 below five rows once in 3 million.
_JUMP_BELOW_EQUALS, _FEWEST_EQUALS = 2.5, 3
_JUMP, _FEWEST = 20, 5
# The odds against the tail that a group needs. A few rows have no such jump to vouch for them.
_ODDS_FOR_MANY, _ODDS_FOR_FEW = 1e3, 1e6
_HIGH_LEVERAGE = 0.05  # As each of 20 equal glitches has.
_COLUMNS_AT_ONCE = 2000  # The sample of a wide table is all of it, and must not be copied whole.


def warn_about_outliers(moments: Moments, whitening: Whitening, names: Names) -> bool:
    """Warn if need be, and say whether that was so."""
    sample, extremes, n_rows = moments.sample, moments.extremes, moments.n_complete
    if len(sample.rows) < _FEWEST_SAMPLED:
        return False
    numbers = np.concatenate([sample.row_numbers, extremes.positions])
    groups, what = {}, "values"
    for first in range(0, len(names), _COLUMNS_AT_ONCE):
        some = np.s_[..., first : first + _COLUMNS_AT_ONCE]
        values = np.concatenate([sample.rows[some], extremes.values[some]])
        # Where values are held over several rows, a heavy tail has equal values too.
        repeats = (sample.pairs[some][:, 0] == sample.pairs[some][:, 1]).sum(0) > 0.15 * len(
            sample.pairs
        )
        for column, rows in _groups(values, numbers, moments, repeats).items():
            groups[first + column] = rows
            what = f"values like {values[rows[0], column]:g} in {columns_named(names, groups)}"
    # With hardly more rows than sources, every row has a high leverage.
    if not groups and len(extremes.values) and n_rows >= 2 * whitening.rank + 20:
        whitened = (extremes.values - whitening.mean) @ (whitener := whitening.whitener)
        leverage = squared_lengths(whitened) / n_rows
        highest = np.argsort(-leverage)[: whitening.rank]
        # The bar rises with the rank, as every row's leverage is rank / rows on average.
        highest = highest[leverage[highest] > _HIGH_LEVERAGE + 2 * whitening.rank / n_rows]
        if len(highest):
            images = (
                np.vstack([(sample.rows - whitening.mean) @ whitener, whitened])
                @ whitened[highest].T
            )
            groups = _groups(images, numbers, moments, np.ones(len(highest), dtype=bool))
    if groups:
        rows = np.unique(numbers[np.concatenate(list(groups.values()))])
        warn(
            f"The covariance of X is dominated by {listing('row', rows)} (counted from 0) and any "
            f"like them, whose {what} lie far from all others. If these are fill values or "
            "glitches, set them to NaN and use nan_policy='omit'.",
            urgent=True,
        )
    return bool(groups)


def _distances(values: Floats, n_sampled: int) -> Floats:
    """Of each value (n, m) from its column's median. The first rows are the sample."""
    distances = values.T.copy()  # Sorting is much quicker along the last axis.
    distances -= np.sort(distances[:, :n_sampled])[:, n_sampled // 2, None]
    np.abs(distances, out=distances)
    unit = np.sort(distances[:, :n_sampled])[:, n_sampled * 9 // 10, None]
    distances /= np.where(unit > 0, unit, np.inf)  # A mostly constant column has no outliers.
    return distances.T


def _groups(values: Floats, numbers: Ints, moments: Moments, repeats: Bools) -> dict[int, Ints]:
    """For each column of ``values`` that has outliers, their places in it, farthest first."""
    groups, distances = {}, _distances(values, len(moments.sample.rows))
    for column in np.flatnonzero(distances.max(axis=0) >= _FAR).tolist():
        distinct = np.unique(numbers, return_index=True)[1]
        order = distinct[np.argsort(-distances[distinct, column], kind="stable")]
        sampled = distances[: len(moments.sample.rows), column]
        if count := _n_outliers(distances[order, column], sampled, moments, repeats[column]):
            groups[column] = order[:count]
    return groups


def _n_outliers(ranked: Floats, sampled: Floats, moments: Moments, repeats: bool) -> int:
    """How many of the distances, largest first, lie beyond a jump that no tail explains."""
    jumps = (ranked[:-1] >= _FAR) & (ranked[:-1] >= _JUMP_BELOW_EQUALS * ranked[1:])
    for count in (np.flatnonzero(jumps)[::-1] + 1).tolist():
        edge = ranked[count - 1]
        if not repeats and np.count_nonzero(ranked == edge) >= _FEWEST_EQUALS:
            return count
        is_many = count >= _FEWEST and edge >= _JUMP * ranked[count]
        odds = _ODDS_FOR_MANY if is_many else _ODDS_FOR_FEW
        # Hill's estimate of the tail's index is 1 / mean(logs). Under it, the number of rows that
        # are expected beyond the edge is a tenth of all, times edge ** -index.
        logs = np.log(sampled[(sampled > 1) & (sampled < edge)])
        if np.log(edge) * len(logs) > logs.sum() * np.log(odds * moments.n_complete / 10):
            return count
    return 0
