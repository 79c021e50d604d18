"""Fill values such as -999, and other groups of wild rows, up to several percent of all.

Such rows inflate the variance until they look ordinary by it. So they are measured against the
median and a quantile of the sample, and told from a heavy tail by the void below them.
"""

import numpy as np

from .._messages import Names, columns_named, listing, warn
from .._moments.moments import Moments
from .._moments.sample import RIDGE, Sample, Suspects, list_length
from .._separation.whitening import Whitening
from .._types import Floats, Ints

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


_DOMINANT_SHARE = 0.6
_LOG_ODDS_AGAINST_TAIL = np.log(1e6)


def warn_about_glitches(moments: Moments, whitening: Whitening) -> bool:
    suspects = moments.suspects
    if not len(suspects.values):
        return False
    whitened = (suspects.values - whitening.mean) @ whitening.whitener
    rows = np.sort(suspects.positions[dominant_rows(whitened, moments.n_complete)])
    if len(rows):
        warn(
            f"The covariance of X is dominated by {listing('row', rows)} (counted from 0), so "
            "some sources will describe nothing else. If such rows are glitches, set them to NaN "
            "and use nan_policy='omit'."
        )
    return bool(len(rows))


def dominant_rows(whitened: Floats, n_complete: int) -> Ints:
    """Which of some whitened rows hold most of a direction's variance, far from any tail.

    Leverage alone would accuse heavy-tailed data. But under a tail of index a, the k-th largest
    value exceeds the next by a factor R with probability at most R**-a, and the largest of the
    remaining rows gives an estimate of a.
    """
    nothing, rank = np.empty(0, dtype=np.int64), whitened.shape[1]
    leverage = np.einsum("ij,ij->i", whitened, whitened) / n_complete
    top = np.argsort(-leverage)[: list_length(rank)]
    top = top[leverage[top] > 0]
    most = min(len(top) - 1, n_complete // 50)
    # With hardly more rows than columns, every row has a leverage near 1.
    if most < 1 or n_complete < 2 * rank + 20:
        return nothing
    # shares[i, j]: the part of the variance in the direction of row i that row j holds.
    shares = (whitened[top] @ whitened.T / n_complete) ** 2 / leverage[top, None]
    shares = shares[shares[:, top].sum(axis=1) >= _DOMINANT_SHARE]
    if not len(shares):
        return nothing
    ranked = -np.sort(-shares, axis=1)
    rest = np.maximum(1 - np.cumsum(ranked[:, :most], axis=1), 1e-15)
    floor = _ordinary_extreme(whitened, top[:most], n_complete)
    extreme = np.clip(ranked[:, 1 : most + 1] / rest, floor, 1)
    half_index = np.log(n_complete) / np.log(n_complete * extreme)
    log_odds = half_index * np.log(np.maximum(ranked[:, :most] / (extreme * rest), 1))
    apart = (rest <= 1 - _DOMINANT_SHARE) & (log_odds > _LOG_ODDS_AGAINST_TAIL)
    least_guilty = np.where(apart, ranked[:, :most], np.inf).min(axis=1, keepdims=True)
    return np.flatnonzero((shares >= least_guilty).any(axis=0))


def _ordinary_extreme(whitened: Floats, aside: Ints, n_complete: int) -> float:
    """The share of a direction that a row may hold without having been listed as a suspect."""
    rank = whitened.shape[1]
    trimmed = np.eye(rank) - whitened[aside].T @ whitened[aside] / n_complete
    values, vectors = np.linalg.eigh(trimmed)
    distances = np.sort((whitened @ vectors) ** 2 @ (1 / np.maximum(values, RIDGE)))
    # An ordinary row owes about 1 of its squared distance to each direction.
    unlisted = distances[-list_length(rank) :][0] - rank
    return float(min(max(unlisted, 2 * np.log(n_complete)) / n_complete, 1))
