"""Autoregressions and autocorrelations of series that have gaps and segments.

A series has shape (n, m), with zeros in its gaps, and a ``history`` (n,) from `history_of`. Burg's
method always gives a stable model, which the prefilter and the score need.
"""

from collections.abc import Callable

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from .linalg import ROUNDING
from .types import Floats, Ints

LONGEST_ORDER = 12  # Of any autoregression without a season: flattens a band-pass, spans a year.
ROWS_PER_INPUT = 5  # The fewest, for each weight that is fitted.
CLEAR = 3  # In standard errors.


class Burg:
    """Burg's method, with one model for all columns, raised one order at a time.

    ``forward[t]`` and ``backward[t]`` are the errors of predicting row ``t + order`` from the rows
    before it, and row ``t`` from those after it. Both are zero where a gap lies between those
    two rows, or they are in different segments. Row ``t`` counts with ``weights[t] ** 2``.
    """

    def __init__(self, series: Floats, history: Ints, weights: Floats | None = None) -> None:
        self.forward = series.copy()
        self.backward = series.copy()
        self.order = 0
        self.max_order = int(history.max())
        self._history = history
        self._weights = weights

    def advance(self, adjust: Callable[[float], float] = float) -> tuple[float, int]:
        """Raise the order. Return its partial autocorrelation, and the rows that it rests on.

        The estimate goes through ``adjust`` first, so that the later orders build on the result.
        """
        self.order += 1
        later = self.forward[1:]
        earlier = self.backward[:-1]
        broken = np.flatnonzero(self._history[self.order :] < self.order)
        later[broken] = earlier[broken] = 0
        if self._weights is None:
            partial = pair_correlation(later, earlier)
        else:
            weights = self._weights[self.order :, None]
            partial = pair_correlation(later * weights, earlier * weights)
        partial = adjust(partial)
        self.forward = later - partial * earlier
        self.backward = earlier - partial * later
        return partial, len(later) - len(broken)


def pair_correlation(first: Floats, second: Floats) -> float:
    """Burg's ratio 2 <a, b> / (<a, a> + <b, b>), kept strictly inside (-1, 1)."""
    energy = float(np.vdot(first, first) + np.vdot(second, second)) * (1 + 1e-14)
    return 2 * float(np.vdot(first, second)) / energy if energy else 0.0


def levinson(partials: Floats) -> Floats:
    """The prediction-error filters of all orders, from the partial autocorrelations (K,).

    Row k of the result (K + 1, K + 1) holds the weights of a value and of the k before it. They
    are scaled so that a series of unit variance has errors of unit variance.
    """
    filters = np.zeros((len(partials) + 1,) * 2)
    filters[0, 0] = 1
    for order, partial in enumerate(partials, 1):
        last = filters[order - 1, : order + 1]
        filters[order, : order + 1] = (last - partial * last[::-1]) / np.sqrt(1 - partial**2)
    return filters


def innovations(filters: Floats, history: Ints, series: Floats) -> Floats:
    """The standardised prediction errors of a series (n, m), under the filters from `levinson`.

    Row t gets the filter of the highest order that its ``history`` allows.
    """
    lags = np.flatnonzero(filters.any(axis=0))
    errors = series * filters[-1, 0]
    for lag in lags[1:].tolist():
        errors[lag:] += filters[-1, lag] * series[:-lag]
    early = np.flatnonzero(history < len(filters) - 1)
    weights = filters[:, lags].take(history[early], axis=0, mode="clip")
    past = series.take(early[:, None] - lags, axis=0, mode="clip")
    errors[early] = (weights[:, None] @ past)[:, 0]
    return errors


def own_filters(source: Floats, history: Ints, longest: int = LONGEST_ORDER) -> Floats:
    """As from `levinson`, for a series (n, 1) with zeros in its gaps.

    A partial autocorrelation is kept if it is clear beside the spread of its own products, which
    allows for spikes and for volatility.
    """
    burg = Burg(source, history)

    def if_clear(partial: float) -> float:
        products = burg.forward[1:] * burg.backward[:-1]
        is_clear = products.sum() ** 2 > CLEAR**2 * np.vdot(products, products)
        return float(np.clip(partial, ROUNDING - 1, 1 - ROUNDING)) if is_clear else 0.0

    count = min(longest, burg.max_order, len(source) // ROWS_PER_INPUT)
    partials = np.array([burg.advance(if_clear)[0] for _ in range(count)])
    return levinson(np.trim_zeros(partials, "b"))


def own_errors(series: Floats, history: Ints, longest: int) -> tuple[Floats, list[Floats]]:
    """The errors (n, m) of each column under its `own_filters`, and those filters."""
    columns = series.T[..., None]
    filters = [own_filters(column, history, longest) for column in columns]
    pairs = zip(filters, columns, strict=True)
    return np.hstack([innovations(own, history, column) for own, column in pairs]), filters


def correlogram(series: Floats, segment_starts: Ints, max_lag: int) -> Floats:
    """For lags 0 to ``max_lag``, each column's sum of x[t] x[t + lag] within segments.

    The result has shape (1 + max_lag, m). Segments of similar length share one Fourier transform.
    """
    starts = np.union1d(0, segment_starts)
    lengths = np.diff(starts, append=len(series))
    sums = np.zeros((1 + max_lag, series.shape[1]))
    classes = np.ceil(np.log2(lengths))
    for size_class in np.unique(classes):
        chosen = classes == size_class
        longest = int(lengths[chosen].max())
        n_lags = min(longest, 1 + max_lag)
        size = next_fast_len(longest + n_lags, real=True)
        padded = np.zeros((int(chosen.sum()), size))
        for total, column in zip(sums.T, series.T, strict=True):
            for row, start, length in zip(padded, starts[chosen], lengths[chosen], strict=True):
                row[:length] = column[start : start + length]
            parts = rfft(padded).view(np.float64)  # Real and imaginary, in turn.
            squares = np.einsum("sf,sf->f", parts, parts)
            total[:n_lags] += irfft(squares[::2] + squares[1::2], size)[:n_lags]
    return sums


def lag_matrix(series: Floats, lags: Ints, overlap: int) -> Floats:
    """For one series (overlap + n,), a row of x[t - lag] for each lag, then ones: (K + 1, n)."""
    matrix = np.empty((len(lags) + 1, len(series) - overlap))
    for row, lag in zip(matrix, lags.tolist(), strict=False):
        row[:] = series[overlap - lag : len(series) - lag]
    matrix[-1] = 1
    return matrix
