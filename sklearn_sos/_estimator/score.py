"""The held-out Gaussian likelihood behind ``score``. docs/method.md says what it is made of.

The held-out rows are called the *fold*. The sample autocorrelations of a smooth or broken series
need not belong to any valid model, and a small error in them is a large one in the likelihood. So
autoregressions are fitted to the rows, by Burg's method.
"""

from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from .._input.series import ArraySeries, CompleteRows, Window, starts_between, sum_over_windows
from .._utils.autoregression import Burg, correlogram, innovations, levinson, pair_correlation
from .._utils.findings import Finding, report
from .._utils.linalg import squared_lengths
from .._utils.types import Floats, Ints, Rows
from .unmixer import Unmixer

_LONGEST_SEASON = 370  # A year of days, with room to spare.
# If a lag lies at most this far past an autoregression's last one, those between are added too.
_LONGEST_SKIP = 24
_LEAST_ERROR = 1e-9  # Of the variance. With a smaller one, the equations for gaps are singular.
# On a longer fold, models are fitted to an excerpt of so many rows, and judged on every row. That
# costs 1.5e-5 of the score per coefficient.
_FITTED_ROWS = 2**15


def mean_log_likelihood(fit: Unmixer, rows: Rows, segment_starts: Ints) -> float:
    """Per row: every source as white noise, plus what an autoregression gains on the kept ones.

    With shared noise, the discarded ones have one autoregression between them. Kept and
    discarded sources alike get their held-out variance, so that a change of scale between folds
    is no reason to keep one.
    """
    series = ArraySeries(rows, segment_starts, np.array([1]))
    n_kept = fit.n_components_
    sources, squares, outside, n = _held_out_sources(series, fit)
    if not n:
        # An error would spoil a whole search for one fold, on which all candidates tie anyway.
        text = "Every row of X has a NaN, so there is nothing to score and the score is 0."
        report([Finding("nothing to score", text)])
        return 0.0

    white = _white_likelihood(squares, n)
    if fit._details.left_out:
        n_left_out = fit._details.left_out[0]
        white += n_left_out * _white_likelihood(outside / n_left_out, n)
    sources /= np.sqrt((squares[: sources.shape[1]] + 1) / (n + 1))
    complete = CompleteRows.of(series, n)
    gain = _autoregressive_gain(sources, complete, segment_starts, n_kept) if sources.size else 0
    return float(fit._details.log_determinant + white + gain / n)


def _autoregressive_gain(
    sources: Floats, complete: CompleteRows, segment_starts: Ints, n_kept: int
) -> float:
    """What autoregressions add to the log-likelihood of sources (n, m), less their BIC penalties.

    Each of the first ``n_kept`` has its own model, and any others have one between them.
    """
    if complete.count == len(sources):
        fold = Window(
            sources, np.ones(len(sources), dtype=bool), segment_starts, overlap=0, start=0
        )
    else:
        fold = Window.of(*complete.gather(sources.__getitem__, segment_starts, None, len(sources)))
    excerpt = fold
    if complete.count > _FITTED_ROWS:
        excerpt = Window.of(
            *complete.gather(sources.__getitem__, segment_starts, _FITTED_ROWS, _LONGEST_SEASON)
        )
    max_lag = min(_LONGEST_SEASON, len(excerpt.present) // 2, int(excerpt.place_in_segment.max()))
    presence = excerpt.present[:, None].astype(float)
    n_pairs = correlogram(presence, excerpt.segment_starts, max_lag)[:, 0]
    gain = 0.0
    price = np.log(max(complete.count, 3)) / 2  # BIC's charge for a coefficient.
    # Each kept source has a model of its own. Under shared noise, all the others have one together.
    for source in range(min(n_kept + 1, sources.shape[1])):
        group = slice(source, source + 1 if source < n_kept else None)
        models = _candidate_models(excerpt.values[:, group], excerpt, n_pairs, price)
        gains = [_exact_gain(model, fold.values[:, group], fold) - cost for model, cost in models]
        # A kept source pays for a coefficient even if none helps. Otherwise keeping a noise would
        # cost nothing, and chance would decide a search over n_components.
        gain += max([-price if source < n_kept else 0, *gains])
    return gain


def _held_out_sources(series: ArraySeries, fit: Unmixer) -> tuple[Floats, Floats, Floats, int]:
    """One pass, which gives four things.

    They are the sources (n, m) that get an autoregression; the sums of squares (r,) of all sources;
    that (1,) of the standardised rows outside the axes of the fit; and the number of complete rows.
    """
    unmixing = fit.unmixing_
    scale = fit._details.left_out and fit._details.left_out[1]
    n_modelled = len(unmixing) if fit._details.shared_noise else fit.n_components_
    sources = np.empty((n_modelled, series.n_rows))
    if scale is not None:
        axes = np.linalg.qr((unmixing / np.where(scale > 0, scale, 1)).T)[0]

    @np.errstate(over="ignore", invalid="ignore")  # `_white_likelihood` refuses an overflow.
    def measure(window: Window) -> Floats:
        image = unmixing @ window.values[:, :-1].T
        outside = 0.0
        sources[:, window.start : window.start + image.shape[1]] = image[:n_modelled]
        if scale is not None:
            standard = window.values[:, :-1] * scale
            outside = np.sum((standard - standard @ axes @ axes.T) ** 2)
        return np.append(squared_lengths(image), [outside, window.present.sum()])

    sums = sum_over_windows(series, measure, fit.mean_, overlap=0)
    return sources.T, sums[:-2], sums[-2:-1], int(sums[-1])


@np.errstate(over="ignore", invalid="ignore")
def _white_likelihood(squares: Floats, n: int) -> float:
    """The mean Gaussian log-likelihood of n rows, from each column's sum of squares."""
    # One more row at the training variance keeps a constant or one-row fold finite.
    variances = (squares + 1) / (n + 1)
    white = -0.5 * np.sum(np.log(2 * np.pi * variances) + squares / n / variances)
    if not np.isfinite(white):
        raise ValueError(
            "X holds values so far from the training data that their squares overflow. If they "
            "mark missing data, set them to NaN and use nan_policy='omit'."
        )
    return white


def _candidate_models(
    series: Floats, fold: Window, n_pairs: Floats, price: float
) -> list[tuple[Floats, float]]:
    """Autoregressions for all columns (n, m) together, each with its BIC penalty.

    A model is given by its partial autocorrelations. It has those up to its order, and may add one
    later lag. Without that, a season of 52 rows would have to pay for 52 coefficients. The order
    rises while that pays, and again whenever the errors are autocorrelated at a lag that is near.
    ``fold`` gives the gaps and segments, and ``n_pairs`` the pairs at lag 0 and each allowed lag.
    """
    burg = Burg(series, fold.history)
    max_lag = len(n_pairs) - 1
    search_price = np.log(max(max_lag, 1))  # For having picked one lag among so many.
    partials: list[float] = []
    gains: list[float] = []
    models = {}
    most = min(max_lag, burg.max_order)
    later_lag = 1

    def gain_of(partial: float, n_rows: int) -> float:
        return -n_rows * series.shape[1] * np.log(1 - partial**2) / 2 - price

    while True:
        while burg.order < most and (burg.order < later_lag or gains[-1] > 0):
            partial, n_rows = burg.advance()
            partial *= n_rows / (n_rows + 1)  # Shrinks an estimate that rests on few pairs.
            if np.prod(1 - np.square([*partials, partial])) < _LEAST_ERROR:
                break
            partials.append(partial)
            gains.append(gain_of(partial, n_rows))
        order = int(np.argmax(np.cumsum([0, *gains])))
        models[order, 0] = np.array(partials[:order]), order * price
        if len(partials) != burg.order or burg.order >= max_lag:
            break
        later_lag, partial, n_rows = _best_later_lag(burg, fold, n_pairs)
        if gain_of(partial, n_rows) <= search_price:
            break
        seasonal = np.concatenate([partials[:order], np.zeros(later_lag - order - 1), [partial]])
        models[order, later_lag] = seasonal, (order + 1) * price + search_price
        if later_lag > min(order + _LONGEST_SKIP, most):
            break
    return [(model, cost) for model, cost in models.values() if model.any()]


def _best_later_lag(burg: Burg, fold: Window, counts: Floats) -> tuple[int, float, int]:
    """The lag at which the errors are most autocorrelated, its partial, and its number of pairs."""
    order = burg.order
    segment_starts = starts_between(fold.segment_starts, order, len(fold.present))
    products = correlogram(burg.forward, segment_starts, len(counts) - 1).sum(axis=1)
    shift = 1 + int((products**2 / np.maximum(counts, 1))[order + 1 :].argmax())
    usable = fold.history[order:] >= order
    lag = order + shift
    paired = usable[shift:] & usable[:-shift] & (fold.place_in_segment[lag:] >= lag)
    weights = paired[:, None]
    n_pairs = int(paired.sum())
    partial = pair_correlation(burg.forward[shift:] * weights, burg.backward[:-shift] * weights)
    return lag, partial * n_pairs / (n_pairs + 1), n_pairs


def _exact_gain(partials: Floats, series: Floats, fold: Window) -> float:
    """The exact log-likelihood of an autoregression, less that of white noise, for a series (n, m).

    With F the innovation filter, a series x has the density det(F) N(Fx; 0, s² I). Gaps are
    integrated out: with G the columns of F at the gaps, Fx loses its projection on G, and the
    determinant is divided by sqrt(det(G'G)). The scale s is the one that fits best.
    """
    filters = levinson(partials)
    places = fold.place_in_segment
    errors = innovations(filters, places, series)
    log_determinant = np.log(filters[:, 0]).take(places, mode="clip").sum()
    if not fold.present.all():
        unknown = _filter_columns(filters, places, np.flatnonzero(~fold.present))
        precision = splu((unknown.T @ unknown).tocsc())
        errors -= unknown @ precision.solve(unknown.T @ errors)
        log_determinant -= np.log(np.abs(precision.U.diagonal())).sum() / 2
    ratio = np.vdot(errors, errors) / np.vdot(series, series)
    return float(series.shape[1] * (log_determinant - fold.present.sum() * np.log(ratio) / 2))


def _filter_columns(filters: Floats, places: Ints, gaps: Ints) -> Any:
    """The sparse weights (n, n_gaps) that `innovations` gives to the values in some rows."""
    lags = np.flatnonzero(filters.any(axis=0))
    columns, which = np.nonzero(gaps[:, None] + lags < len(places))
    rows = gaps[columns] + lags[which]
    weights = filters[np.minimum(places[rows], len(filters) - 1), lags[which]]
    indices = (rows.astype(np.int32), columns.astype(np.int32))  # SciPy 1.11's splu takes no other.
    return csc_array((weights, indices), (len(places), len(gaps)))
