"""Filling the training rows so that no signal leaks into the noises.

The conditional mean shrinks a row towards zero along whatever its cells do not show. A long gap in
one column is thus a stretch with another mixing, and its signals would be counted twice. That does
not happen if the signals are taken to be far louder than they are: the cells are then explained by
the signals first, as by least squares, and the row keeps its mixing up to a white error. Where that
error is too large, the row is left out.

The signals are not known yet, so each direction is made louder by how far its autocorrelation
exceeds chance. The leaks are weaker than their signals, and fade as that is repeated.
"""

from typing import NamedTuple

import numpy as np

from ..._input.series import ArraySeries
from ..._utils.linalg import squared_lengths, whitener_of
from ..._utils.types import Bools, Floats, Ints
from ..moments.kernels import autocovariances, lagged_sums
from .gaussian import FLOOR, MissingCells

_BEYOND_CHANCE = 4  # In standard errors, for the autocorrelation of a column's holes.
_MARGIN = 1.5  # On the largest strength that chance should give.
# A direction's variance is raised by this factor, times the ratio by which its strength exceeds
# chance. With a tenth of it, half of the counts are too large where most rows lack half of the
# columns. A larger factor changes nothing.
_GAIN = 10.0
_GAIN_STEP = 4  # It is divided by this while it would cost too many rows.
_MOST_EXCESS = 0.7  # A row may add so much error to each signal, whose own variance is 1.
# The pairs of neighbouring rows that must be left: a share of all, and so many for each column.
_LEAST_PAIR_SHARE = 0.1
_LEAST_PAIRS_PER_COLUMN = 5
_MOST_STEPS = 30
_TOLERANCE = 0.05  # Of the last step in the autocorrelations, over their standard error.


class _Strengths(NamedTuple):
    stack: Floats  # (L, r, r): the whitened autocovariances, each times the root of its pairs
    values: Floats  # (r,): the eigenvalues of the sum of their squares, over what chance gives
    directions: Floats  # (r, r)


def columns_with_outages(missing: Bools, lags: Ints) -> Bools:
    """The columns (p,) whose holes are autocorrelated. Scattered holes let nothing leak."""
    has_value = ~missing.all(axis=1, keepdims=True)
    shares = (missing & has_value).sum(axis=0) / has_value.sum()
    centred: Floats = np.array(((missing - shares) * has_value).T, np.float32, order="C")
    lasting = np.zeros(missing.shape[1], dtype=bool)
    for lag in lags.tolist():
        products = centred[:, lag:] * centred[:, :-lag]
        # If by chance no two rare holes meet, the products alone understate their variance.
        by_chance = products.shape[1] * (shares * (1 - shares)) ** 2
        variances = np.maximum(squared_lengths(products), by_chance)
        lasting |= products.sum(axis=1) ** 2 > _BEYOND_CHANCE**2 * variances
    return lasting


def without_leaks(
    plain: Floats,
    missing: Bools,
    covariance: Floats,
    precision: Floats,
    lags: Ints,
    segment_starts: Ints,
) -> Floats:
    """Fill the ``missing`` cells (n, p) of centred rows anew. Rows that are left out become NaN.

    ``plain`` holds their conditional means.
    """
    holes = MissingCells(missing)
    known = np.where(missing, 0, plain)
    whitener = whitener_of(covariance, 10 * FLOOR)  # The directions that hold data.
    n_pairs = _n_pairs(~np.isnan(plain[:, 0]))
    fewest_pairs = max(_LEAST_PAIR_SHARE * n_pairs, _LEAST_PAIRS_PER_COLUMN * len(covariance))
    gain = _GAIN
    filled = plain
    strengths = _strengths(plain @ whitener, lags, segment_starts)
    for _ in range(_MOST_STEPS):
        loudness = gain * np.maximum(strengths.values - 1, 0)
        shares = loudness / (1 + loudness)
        weights = whitener @ strengths.directions
        used = precision - weights * shares @ weights.T
        excess = holes.excess_errors(used, precision, covariance)
        is_kept = excess <= _MOST_EXCESS * max(shares.sum(), 2)
        if _n_pairs(is_kept & ~np.isnan(plain[:, 0])) < min(fewest_pairs, n_pairs):
            gain /= _GAIN_STEP
            continue
        filled = holes.filled(known, used)
        filled[~is_kept] = np.nan
        last = strengths.stack
        strengths = _strengths(filled @ whitener, lags, segment_starts)
        if np.mean((strengths.stack - last) ** 2) < _TOLERANCE**2:
            break
    has_noise = strengths.values.min() < 1  # Otherwise there is nothing to leak into.
    return filled if has_noise else plain


def _n_pairs(is_present: Bools) -> int:
    return int(np.count_nonzero(is_present[1:] & is_present[:-1]))


def _strengths(whitened: Floats, lags: Ints, segment_starts: Ints) -> _Strengths:
    rank = whitened.shape[1]
    sums = lagged_sums(ArraySeries(whitened, segment_starts, lags))
    stack = autocovariances(sums)[1:] * np.sqrt(sums[1:, -1:, -1:])
    stacked = stack.reshape(-1, rank)
    values, directions = np.linalg.eigh(stacked.T @ stacked)
    # The edge of Marchenko and Pastur's law, for L r by r entries with the variance 1 / 2.
    chance = _MARGIN * (1 + np.sqrt(len(stack))) ** 2 * (rank + 2) / 2
    return _Strengths(stack, values / chance, directions)
