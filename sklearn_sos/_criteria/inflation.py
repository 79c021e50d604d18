"""The *inflation* of a root: its variance under changing variance, over that under steady noise.

It is the larger of two estimates. One is that of the direction's own lagged products, after White
(1980). The other is that of its products with all other directions, which rule the root in a wide
table: without it, 50 noises with one volatility give false signals in half of all draws.
"""

import numpy as np

from .._core.separation.prepared import Prepared
from .._input.series import Window
from .._utils.linalg import TINY, squared_lengths
from .._utils.types import Floats, Ints

_N_BLOCKS = 64  # Enough for a variance, and each is long beside the colour that the noise has left.
_TAME = 4  # It spares tails with a kurtosis of up to 11, under which no pair of rows rules a root.
_PLAIN_PEAK = 1.7  # Up to this sum of the weights, a pattern is skewed no more than a single lag.


def inflation_from_rows(
    rows: Window, vectors: Floats, weights: Floats, lags: Ints, by_colour: Floats | None
) -> Floats:
    """For white rows (n, m), and each direction (J, m) with its pattern (J, L): shape (J,).

    Under shared noise, ``by_colour`` (J,) is the factor on the variance that the law allows for.
    """
    series = vectors @ rows.values.T
    energy = squared_lengths(rows.values) / rows.values.shape[1]
    is_paired = rows.present & (rows.place_in_segment >= lags[:, None])
    past = np.empty_like(series)
    for own_past, own, pattern in zip(past, series, weights, strict=True):
        used = np.flatnonzero(pattern)  # Most patterns have a single lag.
        terms = _delayed(own, lags[used])
        own_past[:] = pattern[used] @ (
            terms * is_paired[used] if len(rows.segment_starts) else terms
        )
    past *= rows.present
    past_energy = _delayed(energy, lags) * is_paired

    # A signal's own autocorrelation would pass for inflation, so it is regressed out.
    n_rows = int(np.count_nonzero(rows.present))
    past_total = squared_lengths(past) + TINY
    slopes = np.einsum("jn,jn->j", series, past) / past_total
    errors = series - slopes[:, None] * past
    products = errors * past
    if_steady = squared_lengths(errors) * past_total / n_rows + TINY
    # Each estimate is lowered by half of its standard error, which would only cost power.
    own = squared_lengths(products) / if_steady - n_rows**-0.5
    if by_colour is not None:
        # Neighbouring products are then correlated, and most of all where a filter starts up.
        cuts = np.unique(np.arange(_N_BLOCKS) * n_rows // _N_BLOCKS)
        blocks = np.add.reduceat(products[:, rows.present], cuts, axis=1)
        by_blocks = squared_lengths(blocks) / (if_steady * by_colour)
        own = np.maximum(own, by_blocks - (2 * _N_BLOCKS) ** -0.5)

    forward = past**2 @ energy / past_total
    backward = np.sum(series**2 @ past_energy.T * weights**2, axis=1)
    backward /= weights**2 @ past_energy.sum(axis=1) + TINY
    return _combined(own, (forward + backward) / 2, weights, vectors.shape[1], n_rows)


def _delayed(series: Floats, lags: Ints) -> Floats:
    """A series (n,) at each of some rising lags (L, n), with zeros before its start."""
    padded = np.concatenate([np.zeros(lags[-1]), series])
    shifts: Floats = np.ndarray(
        (lags[-1] + 1, len(series)), float, padded, strides=2 * padded.strides
    )
    return shifts[lags[-1] - lags]


def inflation_from_parts(series: Prepared, vectors: Floats, weights: Floats) -> Floats:
    """The same from `Prepared.parts`, for directions (J, m): shape (J,).

    They are of the first lag only, where a variance that changes has as a rule changed least.
    """
    parts = series.parts
    assert parts is not None
    n_pairs = series.n_pairs[0]
    n_free = len(parts) - 1
    images = vectors @ parts
    scale = len(parts) / n_free / n_pairs
    own = scale * _scatter_along(images, vectors)
    # Under steady noise, the product with itself has the variance 1, and each other one 1 / 2.
    with_all = scale * np.sum(images**2, axis=(0, 2)) / ((vectors.shape[1] + 1) / 2)
    # With so few parts, an estimate that is clearly above 1 may also be too low by chance.
    error = np.sqrt(2 / n_free)
    own = (1 + error) * own - 1.5 * error
    inflations = _combined(own, with_all, weights, vectors.shape[1], n_pairs)
    if series.squares is None:
        return inflations

    # Unclipped spikes can meet by chance at a later lag, which the parts do not see. If two spikes
    # rule a direction, the square of their product is half the sum of its fourth powers.
    of_squares = scale * _scatter_along(vectors @ series.squares, vectors)
    return np.maximum(inflations, (1 - weights[:, 0] ** 2) * (of_squares / 2 - _TAME))


def _scatter_along(images: Floats, vectors: Floats) -> Floats:
    """The sum (J,) of (u'Pu)² over the parts P, from directions u (J, m) and u'P (K, J, m)."""
    return np.sum(np.sum(images * vectors, axis=2) ** 2, axis=0)


def _combined(own: Floats, with_all: Floats, weights: Floats, size: int, n_rows: float) -> Floats:
    """Where a few wild rows rule, a root is skewed, and grows beyond what its variance says.

    That term is of the order of the root of the directions over the rows that count. It is larger
    for a pattern of many lags, whose spectrum has a high peak.
    """
    peaks = np.maximum(np.abs(weights).sum(axis=1) / _PLAIN_PEAK, 1)
    inflations = np.maximum([own, with_all], 1)
    ratios = np.array([[1], [size]]) / n_rows
    return np.max(
        inflations * (1 + peaks * (np.sqrt(inflations) - 1) * np.sqrt(ratios)) ** 2, axis=0
    )
