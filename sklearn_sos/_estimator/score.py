"""The held-out Gaussian likelihood behind ``score``.

Autocorrelations of a smooth or broken series need not form a valid model, and a small error in
them is a large one in the likelihood. So models are fitted to the rows, by Burg's method.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import splu

from .._autoregression import Burg, correlogram, innovation_filter, levinson, pair_correlation
from .._input.columns import FiniteCheck
from .._linalg import squared_lengths, window_rows
from .._messages import warn
from .._moments.series import (
    ArraySeries,
    Origin,
    borders_between,
    even_length,
    history_of,
    segment_numbers,
)
from .._types import Bools, Floats, Ints, Rows
from .solution import Solution

_LONGEST_SEASON = 370  # A year of days, with room to spare.
_LONGEST_SKIP = 24  # A lag at most this far past the order is reached by raising the order.
_LEAST_ERROR = 1e-9  # Of the variance; below it, bridging a gap is lost in rounding.
# On a longer fold, models are fitted to evenly spread runs of so many rows in all, and judged on
# every row. That costs 1.5e-5 of the score per coefficient. A run holds 11 of the longest seasons.
_FITTED_ROWS, _RUN = 2**15, 2**12


def mean_log_likelihood(rows: Rows, borders: Ints, check: FiniteCheck, solution: Solution) -> float:
    """Per row: every source as white noise, plus what an autoregression gains on the kept ones.

    With shared noise, the discarded ones have one autoregression between them. Kept and
    discarded sources alike get their held-out variance, so that a change of scale between folds
    is no reason to keep one.
    """
    mean, unmixing, n_kept = solution["mean_"], solution["unmixing_"], solution["n_components_"]
    n_modelled = len(unmixing) if solution.shared_noise else n_kept
    sources = np.empty((n_modelled, rows.shape[0]))
    present, squares = np.empty(rows.shape[0], dtype=bool), np.zeros(len(unmixing))
    series = ArraySeries(rows, borders, np.array([1]), check)
    length = even_length(series.n_rows, 2 * window_rows(len(mean)))
    with np.errstate(over="ignore", invalid="ignore"):
        for window in series.windows(Origin(mean, np.ones(len(mean))), length, overlap=0):
            some = slice(window.start, window.start + length)
            image = unmixing @ window.values[:, :-1].T
            sources[:, some], present[some] = image[:n_modelled], window.present
            squares += squared_lengths(image)
        if not (n := int(present.sum())):
            warn("Every row of X has a NaN, so there is nothing to score and the score is 0.")
            return 0.0
        white = _white_likelihood(squares, n)
        if solution.left_out:
            n_directions, scale = solution.left_out
            outside = _squares_outside(rows, mean, scale, unmixing) / n_directions
            white += n_directions * _white_likelihood(np.array([outside]), n)
    sources /= np.sqrt((squares[:n_modelled, None] + 1) / (n + 1))
    inside, fold = _without_outer_gaps(present, borders)
    fitted, excerpt = fold.excerpt()
    gain = 0.0
    for number, group in enumerate(np.split(sources[:, inside], range(1, n_kept + 1))):
        models = _candidate_models(group.T[fitted], excerpt) if len(group) else []
        # A kept source pays for a coefficient even if none helps. Otherwise keeping a noise would
        # cost nothing, and chance would decide a search over n_components.
        least = -fold.price if number < n_kept else 0
        gain += max([least, *(_exact_gain(model, group.T, fold) - cost for model, cost in models)])
    return float(solution.log_determinant + white + gain / n)


def _squares_outside(rows: Rows, mean: Floats, scale: Floats, unmixing: Floats) -> float:
    """The sum of squares of the standardised rows, beyond the axes that the fit has kept."""
    axes, total = np.linalg.qr((unmixing / np.where(scale > 0, scale, 1)).T)[0], 0.0
    step = max(2**17 // len(mean), 1)
    for start in range(0, rows.shape[0], step):
        standard = (rows[start : start + step] - mean) * scale
        total += np.nansum((standard - standard @ axes @ axes.T) ** 2)
    return total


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


@dataclass(frozen=True)
class _Fold:
    """Where the gaps and borders of some rows are, and what all their models share."""

    present: Bools
    borders: Ints
    price: float  # BIC's charge for a coefficient.

    @cached_property
    def history(self) -> Ints:
        return history_of(self.present, self.borders)

    @cached_property
    def place(self) -> Ints:
        """Each row's number within its segment."""
        return history_of(np.ones_like(self.present), self.borders)

    @cached_property
    def max_lag(self) -> int:
        return min(_LONGEST_SEASON, len(self.present) // 2, int(self.place.max()))

    @cached_property
    def n_pairs(self) -> Floats:
        return correlogram(self.present[:, None].astype(np.float64), self.borders, self.max_lag)[
            :, 0
        ]

    def excerpt(self) -> tuple[Ints | slice, "_Fold"]:
        """The rows that models are fitted to, and their layout."""
        if (stride := int(self.present.sum()) // _FITTED_ROWS) < 2:
            return slice(None), self
        rows = np.flatnonzero((self.present.cumsum() - 1) // _RUN % stride == 0)
        opens = (np.diff(rows, prepend=0) > 1) | np.isin(rows, self.borders)
        return rows, _Fold(self.present[rows], np.flatnonzero(opens), self.price)


def _without_outer_gaps(present: Bools, borders: Ints) -> tuple[Bools | slice, _Fold]:
    """Drop the gaps at either end of each segment, which say nothing."""
    price = np.log(max(present.sum(), 3)) / 2
    if present.all():
        return slice(None), _Fold(present, borders, price)
    segments, n_so_far = segment_numbers(len(present), borders), present.cumsum()
    of_complete = np.append(segments[present], -1)
    previous, following = of_complete[n_so_far - 1], of_complete[n_so_far]
    inside = present | ((previous == segments) & (following == segments))
    return inside, _Fold(present[inside], np.flatnonzero(np.diff(segments[inside])) + 1, price)


def _candidate_models(series: Floats, fold: _Fold) -> list[tuple[Floats, float]]:
    """Partial autocorrelations for all columns (n, m) together, each with its BIC penalty.

    A model has those up to its order, and may add one later lag. Without that, a season of 52
    rows would have to pay for 52 coefficients. The order rises while that pays, and again
    whenever the errors are autocorrelated at a lag that is near.
    """
    burg, search = Burg(series, fold.history), np.log(max(fold.max_lag, 1))
    partials: list[float] = []
    gains: list[float] = []
    models, most, target = {}, min(fold.max_lag, burg.max_order), 1

    def gain_of(partial: float, n_rows: int) -> float:
        return -n_rows * series.shape[1] * np.log(1 - partial**2) / 2 - fold.price

    while True:
        while burg.order < most and (burg.order < target or gains[-1] > 0):
            partial, n_rows = burg.advance()
            partial *= n_rows / (n_rows + 1)  # So that a few pairs promise little.
            if np.prod(1 - np.square([*partials, partial])) < _LEAST_ERROR:
                break
            partials.append(partial)
            gains.append(gain_of(partial, n_rows))
        order = int(np.argmax(np.cumsum([0, *gains])))
        models[order, 0] = np.array(partials[:order]), order * fold.price
        if not len(partials) == burg.order < fold.max_lag:
            break
        target, partial, n_rows = _best_later_lag(burg, fold)
        if gain_of(partial, n_rows) <= search:
            break
        seasonal = np.concatenate([partials[:order], np.zeros(target - order - 1), [partial]])
        models[order, target] = seasonal, (order + 1) * fold.price + search
        if target > min(order + _LONGEST_SKIP, most):
            break
    return [(model, cost) for model, cost in models.values() if model.any()]


def _best_later_lag(burg: Burg, fold: _Fold) -> tuple[int, float, int]:
    """The lag at which the errors are most autocorrelated, its partial, and its pairs."""
    order = burg.order
    borders = borders_between(fold.borders, order, len(fold.present))
    products = correlogram(burg.forward, borders, fold.max_lag).sum(axis=1)
    shift = 1 + int((products**2 / np.maximum(fold.n_pairs, 1))[order + 1 :].argmax())
    usable, lag = fold.history[order:] >= order, order + shift
    paired = usable[shift:] & usable[:-shift] & (fold.place[lag:] >= lag)
    weights, n_pairs = paired[:, None], int(paired.sum())
    partial = pair_correlation(burg.forward[shift:] * weights, burg.backward[:-shift] * weights)
    return lag, partial * n_pairs / (n_pairs + 1), n_pairs


def _exact_gain(partials: Floats, series: Floats, fold: _Fold) -> float:
    """The exact log-likelihood of (n, m) above white noise, with the gaps integrated out."""
    filters = levinson(partials)
    # Only the first rows of a segment need the lower orders.
    early, errors = np.flatnonzero(fold.place < len(partials)), series * filters[-1, 0]
    lags = np.flatnonzero(filters.any(axis=0))
    for lag in lags[1:].tolist():
        errors[lag:] += filters[-1, lag] * series[:-lag]
    weights = filters[fold.place[early, None], lags]
    errors[early] = np.einsum("tl,tlm->tm", weights, series[early[:, None] - lags])
    log_determinant = np.log(weights[:, 0]).sum() + (len(series) - len(early)) * np.log(
        filters[-1, 0]
    )
    if not fold.present.all():
        unknown = innovation_filter(filters, fold.place).tocsc()[:, ~fold.present]
        precision = splu((unknown.T @ unknown).tocsc())
        errors -= unknown @ precision.solve(unknown.T @ errors)
        log_determinant -= np.log(np.abs(precision.U.diagonal())).sum() / 2
    ratio = np.vdot(errors, errors) / np.vdot(series, series)
    return float(series.shape[1] * (log_determinant - fold.present.sum() * np.log(ratio) / 2))
