"""What an autoregression gains on a series with gaps or borders, by its exact likelihood.

Autocorrelations over such a series' remaining pairs need not form a valid model, and a small
error in them is a large one in the likelihood. So the model is fitted to the rows themselves.
"""

import numpy as np
from scipy.ndimage import convolve1d
from scipy.sparse.linalg import splu

from .._moments.correlogram import measure_correlogram
from .._moments.lattice import burg, history_of, innovation_filter, levinson, pair_correlation
from .._moments.timeline import Timeline
from .._types import Bools, Floats, Ints

_PATIENCE = 24  # Orders tried past the best one.
_LEAST_ERROR = 1e-9  # Of the variance; below it, bridging a gap is lost in rounding.


def broken_gain(sources: Floats, borders: Ints, bound: int) -> float:
    """Per row and after BIC, of one model for all columns, over white noise. Gaps are NaN."""
    complete = ~np.isnan(sources[:, 0])
    series, n = np.nan_to_num(sources), int(complete.sum())
    series /= np.sqrt((np.sum(series**2, axis=0) + 1) / (n + 1))
    history = history_of(complete, borders)
    place = history_of(np.ones_like(complete), borders)
    price, search = np.log(max(n, 3)) / 2, np.log(bound)
    short = _short_model(series, history, bound, price, search)
    models = [(short, price * len(short))]
    if len(short) < bound:
        seasonal = _with_season(short, series, history, place, bound)
        models.append((seasonal, price * (len(short) + 1) + search))
    gains = [_exact_gain(model, series, complete, place) - cost for model, cost in models]
    return max(0, *gains) / n


def _short_model(series: Floats, history: Ints, bound: int, price: float, search: float) -> Floats:
    """The partial autocorrelations up to the best order, given that one more may follow."""
    partials, gains, error = [], [0.0], 1.0
    for stage in burg(series, history, np.ones(len(series))):
        partial = _cautious(stage.partial, stage.n_rows)
        error *= 1 - partial**2
        stalled = len(gains) - np.argmax(np.cumsum(gains)) > _PATIENCE
        if error < _LEAST_ERROR or stalled or len(gains) > bound:
            break
        partials.append(partial)
        gains.append(-stage.n_rows * series.shape[1] * np.log(1 - partial**2) / 2 - price)
    best_later = np.maximum.accumulate([0, *gains[:0:-1]])[::-1] - search
    return np.array(partials[: np.argmax(np.cumsum(gains) + np.maximum(best_later, 0))])


def _cautious(partial: float, n_pairs: float) -> float:
    """As with one more pair that has no correlation, so that a few pairs promise little."""
    return partial * n_pairs / (n_pairs + 1)


def _with_season(short: Floats, series: Floats, history: Ints, place: Ints, bound: int) -> Floats:
    """Add a partial autocorrelation at the lag where the prediction errors show the most."""
    order, width = len(short), series.shape[1]
    weights, usable = levinson(short)[-1], history >= order
    forward, backward = (
        convolve1d(series, some, 0, origin=-(len(some) // 2)) for some in (weights, weights[::-1])
    )
    errors = Timeline(
        np.where(usable[:, None], forward, np.nan), np.flatnonzero(place == 0), np.arange(bound) + 1
    )
    sums = measure_correlogram(errors, np.zeros(width), np.eye(width), width, count_pairs=True)
    evidence = sums.products.sum(axis=1) ** 2 / np.maximum(sums.n_pairs, 1)
    lag = order + 1 + int(evidence[order + 1 :].argmax())
    shift = lag - order
    paired = usable[shift:] & usable[:-shift] & (place[shift:] >= lag)
    partial = pair_correlation(forward[shift:][paired], backward[:-shift][paired])
    partial = _cautious(partial, paired.sum())
    return np.concatenate([short, np.zeros(shift - 1), [partial]])


def _exact_gain(partials: Floats, series: Floats, complete: Bools, place: Ints) -> float:
    """The log-likelihood above white noise, with the missing rows integrated out."""
    if not partials.any():
        return 0.0
    whiten = innovation_filter(levinson(partials), place)
    errors, log_determinant = whiten @ series, np.log(whiten.diagonal()).sum()
    if not complete.all():
        unknown = whiten.tocsc()[:, ~complete]
        precision = splu((unknown.T @ unknown).tocsc())
        errors -= unknown @ precision.solve(unknown.T @ errors)
        log_determinant -= np.log(np.abs(precision.U.diagonal())).sum() / 2
    ratio = np.vdot(errors, errors) / np.vdot(series, series)
    return float(series.shape[1] * (log_determinant - complete.sum() * np.log(ratio) / 2))
