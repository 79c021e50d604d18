"""Autoregressions on series with gaps and borders, for the prefilter, the refinement and the score.

Burg's method gives a stable model of the whole series, which the prefilter and the score need.
There a series has shape (n, m), with zeros in its gaps, and a ``history`` (n,) from `history_of`.
The refinement only predicts rows from their past, by least squares, which can weight each row.
"""

import math
from typing import Any

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.sparse import csr_array
from scipy.special import betaln

from ._types import Bools, Floats, Ints

LONGEST_ORDER = 12  # Of the prefilter and the refinement: flattens a band-pass, and spans a year.
# From all but Gaussian to nearly Cauchy. The likelihood is too flat to need a finer grid.
_DEGREES_OF_FREEDOM = (1000, 30, 10, 5, 3, 1.5)


class Burg:
    """Burg's method, with one model for all columns, raised one order at a time.

    ``forward[t]`` and ``backward[t]`` are the errors of predicting row ``t + order`` from the rows
    before it, and row ``t`` from those after it. Both are zero where a gap or a border lies
    between those two rows. Row ``t`` counts with ``weights[t] ** 2``.
    """

    def __init__(self, series: Floats, history: Ints, weights: Floats | None = None) -> None:
        self.forward, self.backward = series.copy(), series.copy()
        self.order, self.max_order = 0, int(history.max())
        self._history, self._weights = history, weights

    def advance(self) -> tuple[float, int]:
        """Raise the order. Return its partial autocorrelation, and the rows that it rests on."""
        self.order += 1
        later, earlier = self.forward[1:], self.backward[:-1]
        broken = np.flatnonzero(self._history[self.order :] < self.order)
        later[broken] = earlier[broken] = 0
        if self._weights is None:
            partial = pair_correlation(later, earlier)
        else:
            weights = self._weights[self.order :, None]
            partial = pair_correlation(later * weights, earlier * weights)
        self.forward, self.backward = later - partial * earlier, earlier - partial * later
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


def innovation_filter(filters: Floats, history: Ints) -> Any:
    """The sparse matrix (n, n) that gives each row the highest order that its history allows."""
    n_rows, lags = len(history), np.flatnonzero(filters.any(axis=0))
    weights = filters[:, lags].take(history, axis=0, mode="clip")
    columns = np.empty((n_rows, len(lags)), dtype=np.int32)
    for column, lag in zip(columns.T, lags.tolist(), strict=True):
        column[:lag], column[lag:] = 0, np.arange(n_rows - lag, dtype=np.int32)
    starts = np.arange(0, weights.size + 1, len(lags), dtype=np.int32)
    return csr_array((weights.ravel(), columns.ravel(), starts), (n_rows, n_rows))


def correlogram(series: Floats, borders: Ints, max_lag: int) -> Floats:
    """For lags 0 to ``max_lag``, each column's sum of x[t] x[t + lag] within segments.

    The result has shape (1 + max_lag, m). Segments of similar length share one Fourier transform.
    """
    starts = np.union1d(0, borders)
    lengths = np.diff(starts, append=len(series))
    sums, classes = np.zeros((1 + max_lag, series.shape[1])), np.ceil(np.log2(lengths))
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


def least_squares(products: Floats, used: Bools) -> Floats:
    """Regress each of m series on some of its lags and a constant.

    ``products`` (m, K + 1, K + 1) are the mean products of the rows of `lag_matrix`, whose first
    lag is 0, and ``used`` (m, K + 1) marks the rows in each model. The result (m, K + 1) holds the
    weights of those rows in the prediction error, scaled to give it a mean square of 1.
    """
    inside = np.where(used[:, :, None] & used[:, None], products, np.eye(used.shape[1]))
    weights = np.linalg.solve(inside, np.eye(used.shape[1])[None, :, :1])[..., 0]
    return weights / np.sqrt(weights[:, :1])


def choose_lags(products: Floats, order: int, n_values: int) -> Bools:
    """The ``used`` of `least_squares` that BIC prefers.

    The lags 1 to ``order`` come first and are nested. Any later ones are tried one by one.
    """
    size = products.shape[1]
    price = np.log(n_values) / (2 * n_values)
    # With the constant first and lag 0 last, Cholesky's last row holds what each lag explains.
    nested = np.r_[size - 1, 1 : order + 1, 0]
    last = np.linalg.cholesky(products[:, nested[:, None], nested])[:, -1, :0:-1]
    variances = np.cumsum(last**2, axis=1)[:, ::-1]
    orders = np.argmin(np.log(variances) / 2 + price * np.arange(order + 1), axis=1)
    used = (np.arange(size) <= orders[:, None]) | (np.arange(size) == size - 1)
    for later in range(order + 1, size - 1):
        before = least_squares(products, used)[:, 0]
        used[:, later] = True
        used[:, later] = np.log(least_squares(products, used)[:, 0] / before) > price
    return used


def student_loss(squares: Floats, dof: float) -> float:
    """Minus the log-density of Student's t, summed over squared values, less its constant."""
    return (dof + 1) / 2 * float(np.log1p(squares / dof).sum())


def student_weights(squares: Floats, dof: float) -> Floats:
    """The weights under which least squares raises that likelihood."""
    return (dof + 1) / (dof + squares)


def fit_student(errors: Floats) -> tuple[float, float]:
    """The degrees of freedom among a few, and the scale, that suit some errors (n,) best."""
    squares, variance, fits = errors**2, float(np.mean(errors**2)) + 1e-300, []
    for dof in _DEGREES_OF_FREEDOM:
        for _ in range(3):  # Each starts from the scale of the one before, which is near.
            weights = student_weights(squares / variance, dof)
            variance = float(weights @ squares / weights.sum()) + 1e-300
        constant = np.log(variance * dof) / 2 + betaln(dof / 2, 0.5)
        fits.append((student_loss(squares / variance, dof) / len(errors) + constant, dof, variance))
    _, dof, variance = min(fits)
    return dof, math.sqrt(variance)
