"""The autocorrelations of the rows that the prefilter has prepared.

Clipping changes only the few long rows. So the sums of the first pass serve again, less the
products of what those rows lose. A second pass has only to find them.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._input.series import ArraySeries, Origin, Window, starts_between, sum_over_windows
from ..._utils.linalg import inverse_root, squared_lengths, symmetrised, window_rows
from ..._utils.types import Floats, Ints
from ..moments.interleaved import FEW_ROWS_PER_COLUMN, N_PARTS, deal_pairs, deal_some
from ..moments.kernels import autocovariances, lagged_sums, offset_of_mean
from ..whitening.principal_axes import Whitened
from .prefilter import Prefilter

# The prepared rows are kept if they are at most so many, in at most so many cells (16 MB), and
# whenever each column has few. Among more, no chance meeting of two spikes can rule a root.
_MOST_ROWS = 2**15
_MOST_CELLS = 2**21
# Times the root of the number of rows, the radii by which a *nearly unclipped* row may be longer.
# With twice as many, signals among 45 Cauchy noises in 800 rows are found a third less often.
_REACH = 0.05
_WINDOW_LAGS = 40  # A window has so many rows for each lag, or the cosine kernel would not pay.


@dataclass(frozen=True)
class Prepared:
    """A series in coordinates that are white. It has its rows, or else its `interleaved` parts."""

    directions: Floats  # (r, r): each coordinate, among the whitened columns
    matrices: Floats  # (L, r, r): H
    n_rows: int
    n_pairs: Floats  # (L,)
    # (1 + L, r, r): what is added to the covariance if rows are left nearly unclipped, and to each
    # H if the later row of each pair is
    remainders: Floats
    rows: Window | None = None
    parts: Floats | None = None  # (K, r, r): each one's sum less its share of the total

    @classmethod
    def of_stream(cls, data: Whitened) -> "Prepared":
        """A stream's rows are gone, so they count as they came."""
        moments = data.moments
        whitening = data.whitening
        return cls(
            directions=np.eye(whitening.rank),
            matrices=whitening.autocovariances,
            n_rows=moments.n_complete,
            n_pairs=moments.n_pairs,
            remainders=np.zeros((1 + len(moments.lags), whitening.rank, whitening.rank)),
            parts=_scatter(moments.parts, _to_centred(data)[:, :-1] @ whitening.whitener),
        )


def prepare(data: Whitened, prefilter: Prefilter) -> Prepared:
    moments = data.moments
    lags = data.series.lags
    whitening = data.whitening
    most_rows = min(_MOST_ROWS, _MOST_CELLS // whitening.rank)
    keeps_rows = moments.n_complete <= max(most_rows, FEW_ROWS_PER_COLUMN * whitening.rank)
    n_parts = 0 if keeps_rows else N_PARTS
    # The first pass did not see filtered rows, a very wide table's columns, or a reducer's lags.
    is_measured = not prefilter.order and len(moments.origin.shift) == len(whitening.mean)
    is_measured &= n_parts in (0, len(moments.parts)) and np.array_equal(lags, moments.lags)
    reach = np.sqrt(moments.n_complete) * _REACH
    # From the centred rows and a 1 to the prefilter's basis and that 1.
    matrix = _with_ones(whitening.whitener @ prefilter.basis)
    matrix[-1, :-1] -= 0 if prefilter.order else prefilter.centre
    clip = partial(_clip, prefilter, matrix, reach, lags, n_parts, is_measured)
    overlap = int(lags[-1]) + prefilter.order

    if keeps_rows:
        series = data.series
        rows, starts = data.complete_rows.gather(series.take, series.segment_starts, None, overlap)
        origin = Origin(whitening.mean, np.ones_like(whitening.mean))
        window, stacked = clip(next(ArraySeries(rows, starts, lags).windows(origin, len(rows), 0)))
    else:
        length = _WINDOW_LAGS * len(lags)
        stacked = sum_over_windows(
            data.series, lambda one: clip(one)[1], whitening.mean, overlap, length
        )
    remainders, products = np.split(stacked, [len(lags) + 1])
    if is_measured:
        to_prepared = _to_centred(data) @ matrix
        products += to_prepared.T @ np.vstack([moments.sums, moments.parts[:n_parts]]) @ to_prepared
    sums, parts = np.split(symmetrised(products), [len(lags) + 1])

    covariances = autocovariances(sums)
    whitener = inverse_root(covariances[0])
    to_white = np.vstack([whitener, -offset_of_mean(sums) @ whitener])
    counts = np.maximum(sums[:, -1, -1], 1)
    return Prepared(
        directions=prefilter.basis @ whitener,
        matrices=symmetrised(whitener @ covariances[1:] @ whitener),
        n_rows=int(sums[0, -1, -1]),
        n_pairs=counts[1:],
        remainders=to_white.T @ remainders[..., :-1] @ whitener / counts[:, None, None],
        rows=replace(window, values=window.values @ to_white) if keeps_rows else None,
        parts=None if keeps_rows else _scatter(parts, to_white),
    )


def remeasured(prepared: Prepared, rows: Window, lags: Ints) -> Prepared:
    """The series with other rows, which must be white and have the same gaps."""
    pairs = (rows.pairs(lag, first=lag) for lag in lags.tolist())
    sums = np.array([earlier.T @ later for earlier, later in pairs])
    matrices = symmetrised(sums) / prepared.n_pairs[:, None, None]
    return replace(prepared, matrices=matrices, remainders=0 * prepared.remainders, rows=rows)


def _clip(
    prefilter: Prefilter,
    matrix: Floats,
    reach: float,
    lags: Ints,
    n_parts: int,
    is_measured: bool,
    window: Window,
) -> tuple[Window, Floats]:
    """The prepared rows with a column of ones, and in one array, their remainders, sums and parts.

    If the first pass has measured the rows, the last two are only what clipping adds to them.
    """
    n_rows = len(window.values)
    rank = matrix.shape[1] - 1
    given = np.empty((n_rows + 1, rank + 1))
    given[-1] = 0  # This row stands in for the partner of one that has none.
    rows = replace(window, values=np.matmul(window.values, matrix, out=given[:-1])[:, :-1])
    if prefilter.order:
        rows = prefilter.filtered(rows)
        given[:-1] = np.column_stack([rows.values, rows.present])
    squares = squared_lengths(rows.values)
    long = np.flatnonzero(squares > prefilter.radius**2)
    excess = np.sqrt(squares[long, None]) / prefilter.radius - 1
    losses = given[long] * (excess / (1 + excess))
    losses[:, -1] = 0
    clipped = given.copy()
    clipped[long] -= losses
    # In a remainder, a loss counts only up to `reach` radii, so that no single row rules.
    capped = losses * (reach / np.maximum(excess, reach)) * (long[:, None] >= rows.overlap)

    # A pair of rows loses what its later row does times the clipped earlier one, and what its
    # earlier row does times the given later one.
    steps = np.append(0, lags)
    places = np.append(rows.place_in_segment, -1)
    places[: rows.overlap] = -1  # Pairs that end there belong to the window before.
    before = np.where(places[long, None] >= steps, long[:, None] - steps, n_rows)
    after = np.minimum(long[:, None] + steps, n_rows)
    after[places[after] < steps] = n_rows
    remainders, sums = np.zeros((2, len(steps) * (rank + 1), rank + 1))
    length = window_rows(len(sums)) // 4
    for start in range(0, len(long), length):
        some = slice(start, start + length)
        partners = clipped.take(before[some], axis=0).reshape(-1, len(sums))
        remainders += partners.T @ capped[some]
        partners += given.take(after[some], axis=0).reshape(partners.shape)
        sums -= partners.T @ losses[some]
    remainders, sums = (one.reshape(len(steps), rank + 1, -1) for one in (remainders, sums))
    remainders[0] = 2 * remainders[0] + capped.T @ capped
    parts = sums[:0]
    if n_parts:
        numbers = np.append(long, after[:, 1]) + rows.start - rows.overlap
        partners = np.vstack([clipped[before[:, 1]], given[after[:, 1]]])
        parts = -deal_some(partners, np.vstack([losses, losses]), numbers, n_parts)

    if not is_measured:
        sums += _lagged_sums(rows, n_rows, lags) - _lagged_sums(rows, rows.overlap, lags)
    if n_parts and not is_measured:
        pairs = replace(rows, values=given[:-1]).pairs(int(lags[0]))
        parts += deal_pairs(*pairs, rows.start, n_parts)
    return replace(rows, values=clipped[:-1]), np.concatenate([remainders, sums, parts])


def _lagged_sums(window: Window, stop: int, lags: Ints) -> Floats | int:
    """Those of its first rows."""
    rows = np.where(window.present[:stop, None], window.values[:stop], np.nan)
    series = ArraySeries(rows, starts_between(window.segment_starts, 0, stop), lags)
    return lagged_sums(series) if stop else 0


def _with_ones(matrix: Floats) -> Floats:
    """The same map for rows that end in a 1, which it leaves as it is."""
    extended = np.zeros((len(matrix) + 1, matrix.shape[1] + 1))
    extended[:-1, :-1] = matrix
    extended[-1, -1] = 1
    return extended


def _to_centred(data: Whitened) -> Floats:
    """The map (p + 1, p + 1) from the coordinates of the first pass to centred rows and a 1."""
    matrix = _with_ones(np.diag(data.moments.origin.unit))
    matrix[-1, :-1] = data.moments.origin.shift - data.whitening.mean
    return matrix


def _scatter(parts: Floats, to_white: Floats) -> Floats:
    """Parts (K, p + 1, p + 1), centred and whitened, and each less its share of their total."""
    counts = parts[:, -1:, -1:]
    sums = to_white.T @ parts @ to_white
    return sums - counts / max(counts.sum(), 1) * sums.sum(axis=0)
