"""Preparing the rows for a test: whitened, filtered if the noise is coloured, and clipped.

*Clipping* shortens the longest rows to one length, as Huber's estimate of scatter does. Each step
treats all directions alike, so a mixture stays a mixture of the same sources, and noises that
shared their autocorrelations still do.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._autoregression import Burg, innovation_filter, levinson
from .._linalg import inverse_root, squared_lengths
from .._moments.moments import Moments
from .._moments.precision import decimal_grid
from .._moments.series import Series, Window, history_of
from .._types import Floats, Ints
from .whitening import Whitening

_ORDER = 12  # Flattens a band-pass filter, and covers a year of months.
_ROUNDS = 4  # Each takes a large factor off a glitch's weight; more change little.
_RADIUS = 1.5  # Times the median length: clips a tenth of Gaussian rows at 4 columns, few at 20.
# The filter is fitted as if the rows held white noise, 20 dB above their rounding error. Its
# variance stays above the error of the sums, and well below that of any real source.
_ABOVE_ROUNDING, _LEAST_FLOOR, _GREATEST_FLOOR = 100, 1e-13, 1e-4
# The excerpt fits the cache, has enough rows for a covariance, and samples the whole series.
_EXCERPT_CELLS, _EXCERPT_ROWS_PER_COLUMN, _SPANS = 2**17, 40, 16


@dataclass(frozen=True)
class Prefilter:
    """The map from whitened rows to prepared ones."""

    basis: Floats  # (r, r), which whitens the rows again once they are filtered and clipped
    filters: Floats  # As from `levinson`; shape (1, 1) if there is no filter.
    least_history: int  # Rows with less become gaps.
    centre: Floats  # (r,), of the filtered rows in that basis
    radius: float  # The length to which rows are clipped.
    skewness: float  # About the greatest that any direction of the result has.

    @property
    def order(self) -> int:
        return len(self.filters) - 1

    def apply(self, window: Window) -> Window:
        """From rows in ``basis``. The result has one more column, 1 on rows that are present."""
        values, present = window.values, window.present
        if self.order:
            values = innovation_filter(self.filters, window.history) @ values
            present = window.history >= self.least_history
        values = values - self.centre
        prepared = np.empty((len(values), values.shape[1] + 1))
        weights = _clipping_weights(values, self.radius) * present
        np.multiply(values, weights[:, None], out=prepared[:, :-1])
        prepared[:, -1] = present
        return replace(window, values=prepared, present=present)


def fit_prefilter(
    series: Series, moments: Moments, whitening: Whitening, *, coloured: bool
) -> Prefilter:
    """Alternate between the filter, and Huber's estimate of the filtered rows' mean and scatter."""
    whitened, history = read_excerpt(series, moments, whitening)
    floor = _noise_floor(moments, whitening) if coloured else 0
    basis, weights = np.eye(whitening.rank), (history >= 0).astype(float)
    filters, least_history, filtered = np.ones((1, 1)), 0, whitened
    for _ in range(_ROUNDS):
        if coloured:
            partials = _common_autoregression(whitened @ basis, history, weights, floor)
            filters = levinson(partials)
            filtered = innovation_filter(filters, history) @ whitened
            # In a wandering series, even distant rows are alike unless they are differenced.
            least_history = 1 if (np.abs(partials[:1]) > 0.9).any() else 0
        usable = history >= least_history
        rows, kept = filtered[usable], weights[usable]
        for _ in range(2 if coloured else 1):  # A new filter moves the scatter more.
            centre = kept @ rows / kept.sum()
            clipped = (rows - centre) @ basis * kept[:, None]
            basis = basis @ inverse_root(clipped.T @ clipped / len(clipped))
            standard = (rows - centre) @ basis
            # The floor is for tables in which most rows are equal.
            radius = _RADIUS * max(float(np.median(np.sqrt(squared_lengths(standard)))), 1e-3)
            kept = weights[usable] = _clipping_weights(standard, radius)
    return Prefilter(
        basis=basis,
        filters=filters,
        least_history=least_history,
        centre=centre @ basis,
        radius=radius,
        skewness=greatest_skewness(standard * kept[:, None]),
    )


def _clipping_weights(rows: Floats, radius: float) -> Floats:
    return radius / np.maximum(np.sqrt(squared_lengths(rows)), radius)


def greatest_skewness(rows: Floats) -> float:
    """The largest absolute skewness of centred rows (n, r), along the 16 longest of them."""
    images = rows @ rows[np.argsort(squared_lengths(rows))[-16:]].T
    squares = images * images
    third, second = (squares * images).mean(axis=0), squares.mean(axis=0)
    return float(np.max(np.abs(third) / (second**1.5 + 1e-300)))


def _noise_floor(moments: Moments, whitening: Whitening) -> float:
    """The variance of a white noise that the filter is fitted as if the rows held.

    Without it, the filter would lift a stop band until only rounding error was left there, which
    the noises do not share in equal parts.
    """
    precision = moments.precision
    step = np.maximum(
        precision.relative_rounding * precision.magnitude, decimal_grid(moments.sample.rows)
    )
    rounding = np.sum((step[:, None] * whitening.whitener) ** 2) / 12
    return float(np.clip(_ABOVE_ROUNDING * rounding, _LEAST_FLOOR, _GREATEST_FLOOR))


def _common_autoregression(rows: Floats, history: Ints, weights: Floats, floor: float) -> Floats:
    """The partial autocorrelations of one model for all columns, with ten rows or more for each."""
    order = min(_ORDER, max(int(np.count_nonzero(history >= 0)) // 10, 1))
    # A lone impulse has the autocorrelations of white noise.
    impulse = np.zeros((2 * order + 1, rows.shape[1]))
    impulse[order] = np.sqrt(floor * weights**2 @ rows**2)
    burg = Burg(
        np.vstack([rows, impulse]),
        np.concatenate([history, np.arange(len(impulse))]),
        np.concatenate([weights, np.ones(len(impulse))]),
    )
    return np.array([burg.advance()[0] for _ in range(order)])


def read_excerpt(series: Series, moments: Moments, whitening: Whitening) -> tuple[Floats, Ints]:
    """Evenly spread spans of whitened rows, with zeros for gaps, and each row's history."""
    wanted = max(_EXCERPT_CELLS // whitening.rank, _EXCERPT_ROWS_PER_COLUMN * whitening.rank)
    length, starts = wanted // _SPANS, np.arange(_SPANS + 1) * moments.n_rows // _SPANS
    while True:
        spans = [
            slice(start, min(start + length, stop)) for start, stop in pairwise(starts.tolist())
        ]
        numbers = np.r_[tuple(spans)]
        whitened = (series.read(spans) - whitening.mean) @ whitening.whitener
        complete = ~np.isnan(whitened[:, 0])
        if 2 * complete.sum() >= wanted or len(numbers) == moments.n_rows:
            break
        length *= 4
    opens = (np.diff(numbers, prepend=0) > 1) | np.isin(numbers, series.borders)
    return np.nan_to_num(whitened), history_of(complete, np.flatnonzero(opens))
