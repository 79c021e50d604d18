"""Removing what is predictable, since the squares of a smooth signal cluster too.

Rows (n, r) are whitened, and have NaN in their gaps. A row's error is the row less a linear
function of earlier ones, so the errors are the same mixture of the sources' errors.
"""

import numpy as np

from .._core.separation.rotation import Solver, find_rotation
from .._input.series import history_of
from .._utils.autoregression import CLEAR, LONGEST_ORDER, ROWS_PER_INPUT, correlogram, own_errors
from .._utils.linalg import TINY, squared_lengths, symmetrised, whitener_of
from .._utils.seasons import LATEST_LAG
from .._utils.types import ONE_SEGMENT, Floats, Ints

_MOST_JOINT_LAGS = 4
_LONG_ROW = 5  # In squared length, over the median. Longer rows count for less.
_LEAST_SHARE = 0.6  # Of the rows, which are kept even if their past is too short for a filter.
EXACT = 1e-10  # An error with this variance is only rounding.


def prediction_errors(rows: Floats, segment_starts: Ints) -> Floats:
    """The errors (n, r), with NaN where a row is missing, or lacks its past.

    A vector autoregression has r² weights a lag, and can afford only a few lags. So each source of
    what it leaves gets a longer autoregression of its own.
    """
    errors = _joint_errors(rows, history_of(~np.isnan(rows[:, 0]), segment_starts))
    is_known = ~np.isnan(errors[:, 0])
    history = history_of(is_known, segment_starts)
    errors[~is_known] = 0
    covariance = errors.T @ errors / is_known.sum()
    whitener = whitener_of(covariance, EXACT)
    white = errors @ whitener
    if history.max() > 0 and white.size:
        lags = _autocorrelated_lags(white, int(history.max()))
        products = np.array([white[lag:].T @ white[:-lag] for lag in lags.tolist()])
        rotation = find_rotation(symmetrised(products) / len(white), Solver().roughly()).vectors
        own, filters = own_errors(white @ rotation, history, int(lags.max()) + 1)
        # Each source's error must hold that source with a weight of 1, as in all other errors.
        weights = [one[-1, 0] for one in filters]
        errors = own / weights @ rotation.T @ whitener.T @ covariance
        # A row with too short a past for those filters is still partly predictable.
        reach = max(np.quantile(history[is_known], 1 - _LEAST_SHARE), 1)
        is_known &= history >= min(max(map(len, filters)) - 1, reach)
    errors[~is_known] = np.nan
    return errors


def _autocorrelated_lags(white: Floats, longest: int) -> Ints:
    """The short lags, and the later ones at which the rows are most clearly autocorrelated."""
    longest = max(min(longest, len(white) // ROWS_PER_INPUT, LATEST_LAG), 1)
    sums, squares = (
        correlogram(one, ONE_SEGMENT, longest).sum(axis=1) for one in (white, white**2)
    )
    scores = np.abs(sums[1:]) / np.sqrt(np.abs(squares[1:]) + 1)
    best = np.argsort(-scores)[:LONGEST_ORDER]
    short = np.arange(min(2 * LONGEST_ORDER, longest))
    return 1 + np.union1d(short, best[scores[best] > CLEAR + 1])


def _joint_errors(rows: Floats, history: Ints) -> Floats:
    """Those of the vector autoregression whose order, from 0 on, has the least BIC."""
    rank = rows.shape[1]
    counts = [np.count_nonzero(history >= order) for order in range(_MOST_JOINT_LAGS + 1)]
    most = sum(
        int(count >= ROWS_PER_INPUT * (order * rank + 1))
        for order, count in enumerate(counts[1:], 1)
    )

    lengths = squared_lengths(np.nan_to_num(rows)) + TINY
    row_weights = np.minimum(_LONG_ROW * np.median(lengths[history >= 0]) / lengths, 1) ** 0.5

    def errors_of(order: int, targets: Ints, weights: Floats) -> Floats:
        past = [rows[targets - lag] for lag in range(1, order + 1)]
        inputs = np.hstack([np.ones((len(targets), 1)), *past])
        weighted = inputs.T * weights**2
        slopes = np.linalg.lstsq(weighted @ inputs, weighted @ rows[targets], rcond=EXACT)[0]
        return rows[targets] - inputs @ slopes

    def weights_of(order: int, targets: Ints) -> Floats:
        """So that two spikes in a row do not pass for a rule, which would spread all spikes."""
        return np.min([row_weights[targets - lag] for lag in range(order + 1)], axis=0)

    def cost(order: int, longest: int) -> float:
        """BIC, on the rows that have a past of ``longest`` rows."""
        targets = np.flatnonzero(history >= longest)
        weights = weights_of(longest, targets)
        errors = errors_of(order, targets, weights) * weights[:, None]
        spread = np.linalg.slogdet(errors.T @ errors / len(targets) + EXACT * np.eye(rank))[1]
        return len(targets) * spread + order * rank**2 * np.log(len(targets))

    # Among gaps, a longer past leaves fewer rows. So each order is judged on all that it can use.
    order = 0
    for longer in range(1, most + 1):
        if cost(longer, longer) < cost(order, longer):
            order = longer
    errors = np.full_like(rows, np.nan)
    targets = np.flatnonzero(history >= order)
    errors[targets] = errors_of(order, targets, weights_of(order, targets))
    return errors - errors[targets].mean(axis=0)
