"""Which of the sources that a fit has discarded are shown to be white noise, for the denoiser."""

from typing import Any

import numpy as np
from scipy.fft import rfft, rfftfreq
from scipy.special import chdtrc, chdtri, ndtri

from .._core.settings import ROWS_PER_AXIS
from .._input.dask import read_rows
from .._input.series import CompleteRows, Window
from .._input.table import Table
from .._utils.autoregression import correlogram
from .._utils.linalg import TINY, squared_lengths
from .._utils.seasons import LONGEST_SEASON
from .._utils.types import Bools, Floats
from .base import BaseDimension

_ROUNDING = 1e-8  # A variance, beside that of a standardised column.
_LEVEL = 0.001  # Of each test that can spare what was discarded. A false alarm leaves noise in.
_EXCERPT_ROWS = 2**16
# Noise is subtracted in full if signals with the first autocorrelation would have shown in it, and
# not at all if those with the second could have hidden there.
_WEAK_SIGNAL = 0.15, 0.22
_FEW_ROWS = 60  # With no more, any p-value spares the sources.
_FEWEST_PEAKS = 10  # So many equal products give a sum whose square is ten times theirs.
_OWN_SHARE = 0.25  # A flag with so much of its variance among the noises is one of them.


def find_noise(found: BaseDimension, X: Any, segments: Any) -> dict[str, Any]:
    """The attributes that say what to subtract. A test that finds no signal shows no noise yet."""
    details = found._details
    table, is_flag = _excerpt(found, X, segments)
    unmixing = found.unmixing_ * details.deviations
    noises = table.values @ unmixing[found.n_components_ :].T
    loadings = details.loadings[:, found.n_components_ :]

    share = 1.0
    is_passed = is_flag
    subtracted = np.eye(noises.shape[1])
    if found.n_components == "auto" and noises.size:
        spared = loadings[is_flag & (squared_lengths(loadings) > _OWN_SHARE)]
        subtracted = _white_part(noises, loadings, spared, table, found.noise == "white")
        weights, axes = np.linalg.eigh(subtracted)
        share = _trusted_share(found, noises @ axes[:, weights > 1 / 2], table)
        is_passed = is_flag | _is_precise(found, table.values @ unmixing[: found.n_components_].T)
    # A max_rank of the user's own says what to drop. Under "auto", the rest must be white too.
    keeps_the_rest = found.max_rank in (None, "auto")
    is_capped = found.rank_ >= found.n_samples_seen_ // ROWS_PER_AXIS
    if found.max_rank == "auto" and is_capped and details.left_out:
        rest = table.values - table.values @ unmixing.T @ details.loadings.T
        is_spared = is_flag | (_late_scores(rest, table) > 1)
        has_rows = _share_by_rows(found, found.rank_ + details.left_out[0], found.n_components_) > 0
        if has_rows and _pvalue_in_total(found, rest * ~is_spared, table) > _LEVEL:
            keeps_the_rest = False
            is_passed = is_passed | is_spared
    return {
        "_subtracted": share * subtracted,
        "_keeps_the_rest": keeps_the_rest,
        "_is_passed": is_passed,
    }


def _excerpt(found: BaseDimension, X: Any, segments: Any) -> tuple[Window, Bools]:
    """Standardised rows, and whether each column has at most two values in them."""
    table = Table.read(X, read_rows(X, needs_length=True), segments, None)
    series = table.unpaired()
    n_rows, n_columns = series.shape
    complete = CompleteRows.of(series, n_rows if found._imputer else 0)
    rows, starts = complete.gather(series.take, table.segment_starts, _EXCERPT_ROWS, LONGEST_SEASON)
    is_between = (rows > np.fmin.reduce(rows)) & (rows < np.fmax.reduce(rows))
    standard: Floats = np.subtract(found._filled(rows)[:], found.mean_, dtype=np.float64)
    standard /= found._details.deviations
    # A glitch may be one of a season's few peaks. So it stays in, but cannot outweigh the others.
    reach = np.sqrt(found.n_samples_seen_ * n_columns) / 4
    standard /= np.maximum(np.abs(standard).max(axis=1, keepdims=True) / reach, 1)
    return Window.of(standard, starts), ~is_between.any(axis=0)


def _is_precise(found: BaseDimension, signals: Floats) -> Bools:
    """The columns that show no more noise than the sampling error of the unmixing would give them.

    Subtracting that would add an error. Each noise takes up a little of each signal: as much as it
    correlates by chance with the signal's departure from a weighted sum of its neighbours.
    """
    count = signals.shape[1]
    autocorrelations = found.autocorrelations_[:, :count]
    weights = autocorrelations / (squared_lengths(autocorrelations.T) + TINY)
    gains = np.cos(2 * np.pi * np.outer(rfftfreq(len(signals)), found.lags_)) @ weights - 1
    power = np.abs(rfft(signals, axis=0)) ** 2 + TINY
    leaks = np.average(gains**2, axis=0, weights=power) / found.n_samples_seen_
    shares = found._details.loadings[:, :count] ** 2
    return 1 - shares.sum(axis=1) < shares @ leaks * chdtri(found.rank_ - count, _LEVEL)


def _white_part(
    noises: Floats, loadings: Floats, spared: Floats, table: Window, seeks_seasons: bool
) -> Floats:
    """The projection (m, m) that spares some directions (k, m), and any with a late echo.

    The test of the count looks only at some lags, and discounts a signal of a few tall peaks.
    """
    projection = np.eye(noises.shape[1]) - np.linalg.pinv(spared) @ spared
    for _ in range(noises.shape[1] * seeks_seasons):
        # What would be taken from each column is tested, since a peak is as a rule in a few.
        directions = loadings @ projection
        scores = _late_scores(noises @ directions.T, table)
        if scores.max() < 1:
            break
        direction = directions[scores.argmax()]
        projection -= np.outer(direction, direction) / (direction @ direction)
    return projection


def _late_scores(series: Floats, table: Window) -> Floats:
    """Each column's largest autocorrelation at any lag, over the one that chance would reach."""
    max_lag = max(min(len(series) // 3, LONGEST_SEASON), 1)
    sums, squares = (
        correlogram(one, table.segment_starts, 3 * max_lag) for one in (series, series**2)
    )
    by_chance = -ndtri(_LEVEL / (2 * max_lag * series.shape[1])) / np.sqrt(table.present.sum())
    # A few wild values of a noise meet at some lag too, but give few products, or of either sign.
    lags = np.arange(1, max_lag + 1)
    is_repeated = sums[lags] ** 2 > _FEWEST_PEAKS * np.abs(squares[lags])
    multiples = np.outer([1, 2, 3], lags)  # A season's few peaks meet at those too.
    is_repeated |= sums[multiples].sum(0).clip(0) ** 2 > _FEWEST_PEAKS * np.abs(
        squares[multiples].sum(0)
    )
    floor = _ROUNDING * len(series)
    return np.max(np.abs(sums[lags]) * is_repeated, axis=0) / (sums[0] + floor) / by_chance


def _trusted_share(found: BaseDimension, noises: Floats, table: Window) -> float:
    """How much to subtract of some white sources (n, m), none of which is a signal by itself."""
    n_noises = noises.shape[1]
    share = _share_by_rows(found, found.rank_, found.rank_ - n_noises)
    if found.noise == "shared" or not n_noises:
        return share
    # Weak signals of opposite signs cancel in the total, but not in the sum of all squares.
    earlier, later = Window(noises, table.present, table.segment_starts, 0, 0).pairs(
        int(found.lags_[0]), first=int(found.lags_[0])
    )
    products = earlier.T @ later
    squares = earlier.T**2 @ later**2
    scores = (products + products.T) ** 2 / (squares + squares.T + TINY)
    scores[np.diag_indices(n_noises)] /= 2
    by_squares = chdtrc(n_noises * (n_noises + 1) / 2, np.triu(scores).sum())
    # The fewer the rows are, the weaker these tests, and the less it takes to spare the sources.
    level = max(_LEVEL, (_FEW_ROWS / found.n_samples_seen_) ** 2)
    return share * (min(by_squares, _pvalue_in_total(found, noises, table)) > level)


def _share_by_rows(found: BaseDimension, rank: int, n_signals: int) -> float:
    """It falls with the autocorrelation that chance could hide in the supposed noises.

    That is their own sampling error, and what it does to be picked as the weakest of all sources.
    """
    by_picking = np.sqrt(2 * rank) - np.sqrt(2 * (rank - n_signals))
    hidden = (np.sqrt(5) + by_picking) / np.sqrt(found.n_samples_seen_)
    return float(np.interp(hidden, _WEAK_SIGNAL, [1, 0]))


def _pvalue_in_total(found: BaseDimension, series: Floats, table: Window) -> float:
    """Many signals that are each too weak to count still show in the sum of their lagged products.

    The variance of that sum is the one that random signs would give it.
    """
    window = Window(series, table.present, table.segment_starts, 0, 0)
    n_rows = table.present.sum()
    variance = np.vdot(series, series) / n_rows
    statistic = 0.0
    for lag, autocorrelations in zip(found.lags_.tolist(), found.autocorrelations_, strict=True):
        products = np.einsum("ij,ij->i", *window.pairs(lag, first=lag))
        # The series are orthogonal to the mean and to the signals, which biases them against those.
        share = np.count_nonzero(products) / n_rows
        bias = -variance * share * (1 + autocorrelations[: found.n_components_].sum())
        statistic += (products.sum() - bias) ** 2 / (products @ products + TINY)
    return float(chdtrc(len(found.lags_), statistic))
