"""Preparing the rows for a test: whitened, filtered if the noise is coloured, and clipped.

*Clipping* shortens the longest rows to one length, as Huber's estimate of scatter does. Each step
treats all directions alike, so a mixture stays a mixture of the same sources, and noises that
shared their autocorrelations still do.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._input.series import Window, history_of
from ..._utils.autoregression import LONGEST_ORDER, Burg, innovations, levinson
from ..._utils.linalg import inverse_root, squared_lengths
from ..._utils.types import Bools, Floats, Ints
from ..whitening.principal_axes import Whitened
from .sources import unit_columns

_ROUNDS = 4  # Of Huber's iteration. Each cuts a glitch's weight many times; more change little.
_SETTLED = 1e-4  # The mean square of the relative changes of the weights, at which it stops sooner.
_LARGEST_STEP = 20  # See `_tempered`. Running totals, even double ones, need smaller ratios.
_RADIUS = 1.5  # Times the median length: clips a tenth of Gaussian rows at 4 columns, few at 20.
# A whitening filter amplifies weak frequencies. In a stop band it would amplify rounding error,
# which the noises do not share. So it is fitted as if the rows also held white noise, of this many
# times the variance of their rounding error, kept between these shares of their own variance.
_ABOVE_ROUNDING = 1000
_LEAST_FLOOR = 1e-13
_GREATEST_FLOOR = 0.1
_NEAR_WALK = 8  # In `_without_bias`: a series that reverts faster than this is no random walk.
_FILLED_IN = 1e-9  # A squared step with this share of the usual one is only rounding error.
# The excerpt fits the cache, and has enough rows for a covariance. A spectrum needs more.
_EXCERPT_CELLS = 2**15
_COLOURED_EXCERPT_CELLS = 2**17
_EXCERPT_ROWS_PER_COLUMN = 40


@dataclass(frozen=True)
class Prefilter:
    """The map from whitened rows to prepared ones."""

    basis: Floats  # (r, r), which whitens the rows again once they are filtered and clipped
    filters: Floats  # As from `levinson`; shape (1, 1) if there is no filter.
    least_history: int  # Rows with less become gaps.
    centre: Floats  # (r,), of the filtered rows in that basis
    radius: float  # The length to which rows are clipped.
    excerpt: Floats  # (n, r), the prepared rows that it was fitted to
    is_reading: Bools  # For each row of the excerpt, whether it is neither held nor interpolated.

    @property
    def order(self) -> int:
        return len(self.filters) - 1

    def filtered(self, window: Window) -> Window:
        """From rows in ``basis`` to centred prediction errors, with zeros in the gaps."""
        values = window.values
        present = window.present
        if self.order:
            values = innovations(self.filters, window.history, values)
            present = window.history >= self.least_history
        values = values - self.centre
        values[~present] = 0
        return replace(window, values=values, present=present)


def fit_prefilter(data: Whitened, *, coloured: bool) -> Prefilter:
    """Fit the map to an excerpt. Only if the noise is ``coloured`` is there a filter.

    Each round fits one autoregression to all columns, with the present weights on the rows. It then
    takes the weighted mean and covariance of the prediction errors, and gives each row the weight
    min(1, radius / its Mahalanobis length).
    """
    rank = data.whitening.rank
    n_rows = data.moments.n_complete
    n_cells = _COLOURED_EXCERPT_CELLS if coloured else _EXCERPT_CELLS
    whitened, segment_starts = data.rows_in_memory(
        max(n_cells // rank, _EXCERPT_ROWS_PER_COLUMN * rank)
    )
    history = history_of(~np.isnan(whitened[:, 0]), segment_starts)
    whitened = whitened[history >= 0]
    history = history[history >= 0]
    rounding = _ABOVE_ROUNDING * data.whitening.rounding_variances.sum()
    floor = float(np.clip(rounding, _LEAST_FLOOR, _GREATEST_FLOOR))
    basis = np.eye(rank)
    filters = np.ones((1, 1))
    least_history = 0
    filtered = whitened
    weights = np.ones(len(history))
    is_typical = _is_not_interpolated(whitened) if coloured else np.ones(len(history), dtype=bool)
    for _ in range(_ROUNDS):
        last_weights = weights.copy()
        if coloured:
            tempered = whitened @ _tempered(basis)
            partials = _common_autoregression(tempered, history, weights, floor, n_rows)
            filters = levinson(partials)
            filtered = innovations(filters, history, whitened)
            # The first row of a run has no past to be filtered by. In a series near a random walk
            # that row is far larger than the errors, and correlated with distant rows.
            least_history = 1 if (np.abs(partials[:1]) > 0.9).any() else 0
        usable = history >= least_history
        rows = filtered[usable]
        kept = weights[usable]
        for _ in range(2 if coloured else 1):  # A new filter moves the scatter more.
            centre = kept @ rows / kept.sum()
            clipped = (rows - centre) * kept[:, None]
            basis = inverse_root(clipped.T @ clipped / len(clipped))
            standard = (rows - centre) @ basis
            radius = clipping_radius(standard[is_typical[usable]])
            kept = weights[usable] = clipping_weights(standard, radius)
        if not coloured and have_settled(last_weights, weights):
            break
    return Prefilter(
        basis=basis,
        filters=filters,
        least_history=least_history,
        centre=centre @ basis,
        radius=radius,
        excerpt=standard * kept[:, None],
        is_reading=is_typical,
    )


def _is_not_interpolated(rows: Floats) -> Bools:
    """False for rows that repeat the last one or go on in a straight line, as filled-in rows do.

    A filter predicts those exactly. If they set the radius, all others would be clipped to nothing,
    and the error of the centre would pass for a signal.
    """
    steps = np.diff(rows, axis=0, prepend=0)
    sizes = squared_lengths(steps)
    bends = squared_lengths(np.diff(steps, axis=0, prepend=0))
    is_fresh = np.minimum(sizes, bends) > _FILLED_IN * sizes.mean()
    return is_fresh if is_fresh.sum() > rows.shape[1] + 2 else np.ones(len(rows), dtype=bool)


def _tempered(basis: Floats) -> Floats:
    """The whitening basis (r, r), with ratios of neighbouring eigenvalues cut to `_LARGEST_STEP`.

    A filter can predict a trend or a sine exactly, and whitening then magnifies what is left of it.
    Each round would give that direction more weight and erase more of it, until it was lost.
    """
    gains, axes = np.linalg.eigh(basis)
    steps = np.minimum(gains[1:] / gains[:-1], _LARGEST_STEP)
    return axes * np.cumprod(np.append(1, steps))


def clipping_radius(rows: Floats) -> float:
    """For rows of about unit variance. The floor is for tables in which most rows are equal."""
    squares = np.sort(squared_lengths(rows))  # Several times as quick as np.median.
    return _RADIUS * max(float(squares[len(squares) // 2]) ** 0.5, 1e-3)


def clipping_weights(rows: Floats, radius: float) -> Floats:
    return radius / np.maximum(np.sqrt(squared_lengths(rows)), radius)


def have_settled(last_weights: Floats, weights: Floats) -> bool:
    """Whether another round of Huber's iteration would change next to nothing."""
    return bool(np.sum((last_weights / weights - 1) ** 2) < _SETTLED * len(weights))


def _common_autoregression(
    rows: Floats, history: Ints, weights: Floats, floor: float, n_rows: int
) -> Floats:
    """The partial autocorrelations (K,) of one model for all columns of weighted rows (n, r).

    The model is fitted as if the rows also held white noise of ``floor`` times their variance. For
    that a segment with a lone impulse is appended, which has the autocorrelations of white noise.
    """
    order = min(LONGEST_ORDER, max(len(rows) // 10, 1))
    impulse = np.zeros((2 * order + 1, rows.shape[1]))
    impulse[order] = np.sqrt(floor * weights**2 @ rows**2)
    burg = Burg(
        np.vstack([rows, impulse]),
        np.concatenate([history, np.arange(len(impulse))]),
        np.concatenate([weights, np.ones(len(impulse))]),
    )
    first = burg.advance(lambda partial: _without_bias(partial, n_rows))[0]
    return np.array([first, *(burg.advance()[0] for _ in range(order - 1))])


def _without_bias(first_partial: float, n_rows: int) -> float:
    """Centring makes a random walk of n rows seem to return to its mean, at the rate 3 / n.

    Among many walks, the filter would then leave enough of the largest to pass for a signal.
    """
    rate = 1 - first_partial
    bias = 3 / n_rows
    if rate > _NEAR_WALK * bias:
        return first_partial
    return 1 - max(rate - bias, rate / 10)  # At 1 the filter would have an infinite gain.


def shrink_directions(directions: Floats, n_rows: int) -> Floats:
    """Unit directions (r, r), kept from taking in a source that the prefilter has all but erased.

    The columns of ``directions`` give sources whose prepared versions are white, which fixes each
    to within about 1 / sqrt(n) of the others. If a source is far larger before the prefilter than
    after it, as a trend or a rare flag can be, so much of it would swamp the rest. So each source
    w minimises n |w - start|² + 4 log var(w), the variance being that of the rows as they are.
    The second term is a weak prior, which decides only what the prepared rows cannot.
    """
    # In the singular vectors, the solution shrinks each coordinate by a factor that depends only
    # on the source's variance. So variance and factors are found by a fixed-point iteration.
    left, sizes, right = np.linalg.svd(directions)
    squares = sizes[:, None] ** 2
    weights = right**2
    shrinkage = 1 / squares  # The start is the least variance that each source can have.
    for _ in range(10):  # Each round raises it by a factor of up to n, until it settles.
        variances = (squares * weights * shrinkage**2).sum(0) / (weights * shrinkage).sum(0) ** 2
        shrinkage = 1 / (1 + 4 * squares / (n_rows * variances))
    return unit_columns(left * sizes @ (right * shrinkage))
