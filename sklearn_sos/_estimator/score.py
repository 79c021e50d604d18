"""The held-out Gaussian likelihood behind ``score``."""

import numpy as np

from .._moments.correlogram import Correlogram
from .._moments.timeline import longest_segment
from .._types import Floats, Ints
from .._warnings import warn

_LONGEST_SEASON = 370  # A year of days, with room to spare.


def order_bound(n_rows: int, borders: Ints) -> int:
    """The longest autoregression. It depends on the fold alone, so all candidates share it."""
    return max(min(_LONGEST_SEASON, n_rows // 2, longest_segment(n_rows, borders) - 1), 1)


def mean_log_likelihood(sources: Correlogram, log_determinant: float) -> float:
    """Per row: every source as white noise, plus what an autoregression gains on the kept ones.

    Kept and discarded sources alike get their held-out variance, so that a change of scale
    between folds is no reason to keep one.
    """
    n = sources.n_complete
    if not n:
        warn("Every row of X has a NaN, so there is nothing to score and the score is 0.")
        return 0.0
    # One more row at the training variance keeps a constant or one-row fold finite.
    variances = (sources.squares + 1) / (n + 1)
    white = -0.5 * np.sum(np.log(2 * np.pi * variances) + sources.squares / n / variances)
    if not np.isfinite(white):
        raise ValueError(
            "X holds values so far from the training data that their squares overflow. If they "
            "mark missing data, set them to NaN and use nan_policy='omit'."
        )
    n_kept = sources.products.shape[1]
    correlations = sources.products[1:] / (sources.squares[:n_kept] + 1)
    return float(log_determinant + white + _autoregressive_gain(correlations, n).sum())


def partial_autocorrelations(correlations: Floats) -> Floats:
    """Schur's recursion on autocorrelations at lags 1, 2, ..., with one column per series."""
    forward = correlations.copy()
    backward = np.concatenate([np.ones((1, correlations.shape[1])), correlations[:-1]])
    partials = np.empty_like(correlations)
    for lag in range(len(correlations)):
        partial = np.divide(forward[0], backward[0], out=partials[lag])
        forward, backward = (
            forward[1:] - partial * backward[1:],
            backward[:-1] - partial * forward[:-1],
        )
    return partials


def _autoregressive_gain(correlations: Floats, n: int) -> Floats:
    """Each series' best log-likelihood per row above white noise, after the BIC penalty.

    A model has the partial autocorrelations up to its order, and may add a single later one.
    Without that, a season of 52 rows would have to pay for 52 coefficients.
    """
    if not correlations.size:
        return np.zeros(0)
    with np.errstate(divide="ignore", invalid="ignore"):
        remaining = 1 - partial_autocorrelations(correlations) ** 2
    # Past the order at which a series is predicted to within rounding, there is nothing to gain.
    sound = np.logical_and.accumulate(np.cumprod(np.nan_to_num(remaining), axis=0) > 1e-12)
    gains = -0.5 * np.log(np.where(sound, remaining, 1))
    # The true gain shrinks with a lag's share of pairs, and Yule-Walker's with its square.
    share_of_pairs = np.maximum(1 - np.arange(1, len(gains) + 1) / n, 0.5)
    gains = gains / share_of_pairs[:, None] - np.log(max(n, 3)) / (2 * n)
    zeros = np.zeros((1, gains.shape[1]))
    by_order = np.concatenate([zeros, gains.cumsum(axis=0)])
    best_later = np.maximum.accumulate(gains[::-1], axis=0)[::-1] - np.log(len(gains)) / n
    return (by_order + np.concatenate([np.maximum(best_later, 0), zeros])).max(axis=0)
