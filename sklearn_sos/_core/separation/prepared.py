"""The autocorrelations of the rows that the prefilter has prepared."""

from dataclasses import dataclass, replace

import numpy as np

from ..._input.series import ArraySeries, Origin, Window, sum_over_windows
from ..._utils.linalg import inverse_root, symmetrised
from ..._utils.types import Floats, Ints
from ..moments.interleaved import FEW_ROWS_PER_COLUMN, N_PARTS
from ..moments.kernels import autocovariances, offset_of_mean
from ..whitening.principal_axes import Whitened
from .clipping import Clipper
from .prefilter import Prefilter

# The prepared rows are kept if they are at most so many, in at most so many cells (16 MB), and
# whenever each column has few. Among more, no chance meeting of two spikes can rule a root.
_MOST_ROWS = 2**15
_MOST_CELLS = 2**21
# Times the root of the number of rows, the radii by which a *nearly unclipped* row may be longer.
# With twice as many, signals among 45 Cauchy noises in 800 rows are found a third less often.
_REACH = 0.05
_LARGEST_GAIN = 1e10  # On the variance of any direction of the standardised columns.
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

    squares: Floats | None = None  # The same at lag 0, if the rows were not clipped.

    @classmethod
    def of_stream(cls, data: Whitened) -> "Prepared":
        """A stream's rows are gone, so they count as they came."""
        moments = data.moments
        whitening = data.whitening
        to_white = _to_centred(data)[:, :-1] @ whitening.whitener
        return cls(
            directions=np.eye(whitening.rank),
            matrices=whitening.autocovariances,
            n_rows=moments.n_complete,
            n_pairs=moments.n_pairs,
            remainders=np.zeros((1 + len(moments.lags), whitening.rank, whitening.rank)),
            parts=_scatter(moments.parts, to_white),
            squares=_scatter(moments.squares, to_white),
        )


def prepare(data: Whitened, prefilter: Prefilter) -> Prepared:
    moments = data.moments
    lags = data.series.lags
    whitening = data.whitening
    most_rows = min(_MOST_ROWS, _MOST_CELLS // whitening.rank)
    keeps_rows = moments.n_complete <= max(most_rows, FEW_ROWS_PER_COLUMN * whitening.rank)
    n_parts = 0 if keeps_rows else N_PARTS
    clip = _clipper(data, prefilter, n_parts)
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
    if clip.is_measured:
        to_prepared = _to_centred(data) @ clip.matrix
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


def _clipper(data: Whitened, prefilter: Prefilter, n_parts: int) -> Clipper:
    moments = data.moments
    lags = data.series.lags
    matrix = _with_ones(data.whitening.whitener @ prefilter.basis)
    if not prefilter.order:  # A filter subtracts the centre itself.
        matrix[-1, :-1] = -prefilter.centre
    # The first pass did not see filtered rows, a very wide table's columns, or a reducer's lags.
    is_measured = not prefilter.order and len(moments.sums[0]) == len(matrix)
    is_measured &= n_parts in (0, len(moments.parts)) and np.array_equal(lags, moments.lags)
    # If wild rows dwarf the others, subtracting their products would leave only rounding error.
    is_measured &= (
        np.vdot(prefilter.basis, prefilter.basis) < _LARGEST_GAIN * data.whitening.variances[0]
    )
    return Clipper(
        prefilter, matrix, lags, n_parts, np.sqrt(moments.n_complete) * _REACH, is_measured
    )


def remeasured(prepared: Prepared, rows: Window, lags: Ints) -> Prepared:
    """The series with other rows, which must be white and have the same gaps."""
    pairs = (rows.pairs(lag, first=lag) for lag in lags.tolist())
    sums = np.array([earlier.T @ later for earlier, later in pairs])
    matrices = symmetrised(sums) / prepared.n_pairs[:, None, None]
    return replace(prepared, matrices=matrices, remainders=0 * prepared.remainders, rows=rows)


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
