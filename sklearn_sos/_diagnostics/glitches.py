"""Telling glitches from the far end of a heavy tail."""

import numpy as np

from .._moments.leverage import RIDGE, list_length
from .._moments.moments import Moments
from .._separation.whitening import Whitening
from .._types import Floats, Ints
from .._warnings import warn
from .._wording import listing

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
