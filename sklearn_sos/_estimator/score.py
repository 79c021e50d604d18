"""The held-out Gaussian likelihood behind ``score``."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import convolve1d
from scipy.sparse.linalg import splu

from .._autoregression import burg, history_of, innovation_filter, levinson, pair_correlation
from .._input.columns import FiniteCheck
from .._messages import warn
from .._moments.correlogram import measure_correlogram
from .._moments.projection import project
from .._moments.series import Timeline, longest_segment
from .._types import Bools, Floats, Ints, Rows
from .solution import Solution

_LONGEST_SEASON = 370  # A year of days, with room to spare.


def mean_log_likelihood(rows: Rows, borders: Ints, check: FiniteCheck, solution: Solution) -> float:
    """Per row: every source as white noise, plus what an autoregression gains on the kept ones.

    With shared noise, the discarded ones have one autoregression between them. Kept and
    discarded sources alike get their held-out variance, so that a change of scale between folds
    is no reason to keep one.
    """
    mean, unmixing, n_kept = solution["mean_"], solution["unmixing_"], solution["n_components_"]
    n_rows, n_lagged = rows.shape[0], len(unmixing) if solution.shared_noise else n_kept
    # Each group of sources has one autoregression.
    groups = [slice(*ends) for ends in pairwise(sorted({*range(n_kept + 1), n_lagged}))]
    # The longest autoregression depends on the fold alone, so all candidates share it.
    bound = max(min(_LONGEST_SEASON, n_rows // 2, longest_segment(n_rows, borders) - 1), 1)
    timeline = Timeline(rows, borders, np.arange(bound) + 1, check)
    with np.errstate(over="ignore", invalid="ignore"):
        sources = measure_correlogram(timeline, mean, unmixing, 0 if len(borders) else n_lagged)
        if not (n := sources.n_complete):
            warn("Every row of X has a NaN, so there is nothing to score and the score is 0.")
            return 0.0
        white = _white_likelihood(sources.squares, n)
        if solution.left_out:
            n_directions, scale = solution.left_out
            squares = _squares_outside(rows, mean, scale, unmixing) / n_directions
            white += n_directions * _white_likelihood(np.array([squares]), n)
    if n == n_rows and not len(borders):
        correlations = sources.products[1:] / (sources.squares[:n_lagged] + 1)
        gain = _autoregressive_gain(correlations, groups, n).sum()
    else:
        series = np.asarray(
            project(rows, unmixing[:n_lagged].T, subtract=mean, dtype=np.float64), float
        )
        gain = sum(broken_gain(series[:, group], borders, bound) for group in groups)
    return float(solution.log_determinant + white + gain)


def _squares_outside(rows: Rows, mean: Floats, scale: Floats, unmixing: Floats) -> float:
    """Of the standardised rows, beyond the axes that max_rank has kept."""
    axes, total = np.linalg.qr((unmixing / np.where(scale > 0, scale, 1)).T)[0], 0.0
    step = max(2**17 // len(mean), 1)
    for start in range(0, rows.shape[0], step):
        standard = (rows[start : start + step] - mean) * scale
        total += np.nansum((standard - standard @ axes @ axes.T) ** 2)
    return total


def _white_likelihood(squares: Floats, n: int) -> float:
    # One more row at the training variance keeps a constant or one-row fold finite.
    variances = (squares + 1) / (n + 1)
    white = -0.5 * np.sum(np.log(2 * np.pi * variances) + squares / n / variances)
    if not np.isfinite(white):
        raise ValueError(
            "X holds values so far from the training data that their squares overflow. If they "
            "mark missing data, set them to NaN and use nan_policy='omit'."
        )
    return white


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


def _autoregressive_gain(correlations: Floats, groups: list[slice], n: int) -> Floats:
    """Each group's best log-likelihood per row above white noise, after the BIC penalty.

    A model has the partial autocorrelations up to its order, and may add a single later one.
    Without that, a season of 52 rows would have to pay for 52 coefficients.
    """
    if not correlations.size:
        return np.zeros(0)
    sizes = np.array([group.stop - group.start for group in groups])
    correlations = np.add.reduceat(correlations, [group.start for group in groups], axis=1) / sizes
    with np.errstate(divide="ignore", invalid="ignore"):
        remaining = 1 - partial_autocorrelations(correlations) ** 2
    # Past the order at which a series is predicted to within rounding, there is nothing to gain.
    sound = np.logical_and.accumulate(np.cumprod(np.nan_to_num(remaining), axis=0) > 1e-12)
    gains = -0.5 * np.log(np.where(sound, remaining, 1))
    # The true gain shrinks with a lag's share of pairs, and Yule-Walker's with its square.
    share_of_pairs = np.maximum(1 - np.arange(1, len(gains) + 1) / n, 0.5)
    gains = gains * sizes / share_of_pairs[:, None] - np.log(max(n, 3)) / (2 * n)
    zeros = np.zeros((1, gains.shape[1]))
    by_order = np.concatenate([zeros, gains.cumsum(axis=0)])
    best_later = np.maximum.accumulate(gains[::-1], axis=0)[::-1] - np.log(len(gains)) / n
    return (by_order + np.concatenate([np.maximum(best_later, 0), zeros])).max(axis=0)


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
