"""Fill values such as -999, and other groups of wild rows, up to several percent of all.

Such rows inflate the variance until they look ordinary by it. So they are measured against the
median and a quantile of the sample, and told from a heavy tail by the void below them.
"""

import numpy as np

from .._moments.leverage import Suspects
from .._moments.sample import Sample
from .._types import Floats, Ints
from .._warnings import warn
from .._wording import Names, columns_named, listing

_FAR = 4  # In units of the distance from the median that a tenth of the sample exceeds.
_VOID_BELOW_EQUALS, _FEWEST_EQUALS = 2.5, 3
_VOID, _FEWEST = 20, 5
_ODDS_AGAINST_TAIL = 1000


def warn_about_fill_values(sample: Sample, suspects: Suspects, n_rows: int, names: Names) -> bool:
    if (size := len(sample.rows)) < 40:
        return False
    values = np.concatenate([sample.rows, suspects.values])
    distances = np.abs(values - np.partition(sample.rows, size // 2, axis=0)[size // 2])
    spread = np.partition(distances[:size], size * 9 // 10, axis=0)[size * 9 // 10]
    distances /= np.where(spread > 0, spread, np.inf)  # A mostly constant column has no outliers.
    if distances.max() < _FAR:
        return False
    numbers, first = np.unique(np.r_[sample.row_numbers, suspects.positions], return_index=True)
    values, distances, sampled = values[first], distances[first], first < size
    # Where values are held over several rows, a heavy tail has equal values too.
    held = (sample.steps == 0).mean(axis=0) > 0.15
    wild = {
        column: rows
        for column in np.flatnonzero(distances.max(axis=0) >= _FAR).tolist()
        if len(rows := _group(distances[:, column], sampled, n_rows, not held[column]))
    }
    if wild:
        rows, (column, its_rows) = np.concatenate(list(wild.values())), next(iter(wild.items()))
        what = f"values like {values[its_rows[0], column]:g} in {columns_named(names, wild)}"
    else:
        farthest, what = distances.max(axis=1), "values"
        farthest /= max(np.quantile(farthest[sampled], 0.9), 1)
        rows = _group(farthest, sampled, n_rows, False)
    if len(rows):
        warn(
            f"The covariance of X is dominated by {listing('row', np.unique(numbers[rows]))} "
            f"(counted from 0) and any like them, whose {what} lie far from all others. If these "
            "are fill values or glitches, set them to NaN and use nan_policy='omit'."
        )
    return bool(len(rows))


def _group(distances: Floats, sampled: np.ndarray, n_rows: int, equals_count: bool) -> Ints:
    """The rows beyond a void that no tail explains, farthest first."""
    order = np.argsort(-distances, kind="stable")[: 1 + np.count_nonzero(distances >= _FAR)]
    ranked = distances[order]
    for last in np.flatnonzero(ranked[:-1] >= _VOID_BELOW_EQUALS * ranked[1:])[::-1]:
        edge = ranked[last]
        if equals_count and np.count_nonzero(ranked == edge) >= _FEWEST_EQUALS:
            return order[: last + 1]
        if last + 1 >= _FEWEST and edge >= _VOID * ranked[last + 1]:
            # Rows between the sample and the suspects are unseen, so extrapolate Hill's tail.
            tail = np.log(distances[sampled & (distances > 1) & (distances < edge)])
            if np.log(edge) * len(tail) >= tail.sum() * np.log(_ODDS_AGAINST_TAIL * n_rows / 10):
                return order[: last + 1]
    return order[:0]
