"""The second pass: the autocorrelations of the rows that the prefilter has prepared."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._input.series import ArraySeries, Window, starts_between, sum_over_windows
from ..._utils.linalg import inverse_root, squared_lengths, symmetrised, window_rows
from ..._utils.types import Floats, Ints
from ..moments.interleaved import deal_pairs
from ..moments.kernels import autocovariances, lagged_sums, offset_of_mean, translated
from ..whitening.principal_axes import Whitened
from .prefilter import Prefilter

# The prepared rows are kept if they are at most so many, in at most so many cells (16 MB), and
# whenever each column has few. Among more, no chance meeting of two spikes can rule a root.
_MOST_ROWS = 2**15
_MOST_CELLS = 2**21
_FEW_ROWS_PER_COLUMN = 40
_N_PARTS = 127  # In place of more rows. A prime, which gives their variance to within an eighth.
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
        whitener = whitening.whitener * moments.origin.unit[:, None]
        return cls(
            directions=np.eye(whitening.rank),
            matrices=whitening.autocovariances,
            n_rows=moments.n_complete,
            n_pairs=moments.n_pairs,
            remainders=np.zeros((1 + len(moments.lags), whitening.rank, whitening.rank)),
            parts=_scatter(moments.parts, offset_of_mean(moments.sums), whitener),
        )


def prepare(data: Whitened, prefilter: Prefilter) -> Prepared:
    lags = data.series.lags
    whitening = data.whitening
    most_rows = min(_MOST_ROWS, _MOST_CELLS // whitening.rank)
    most_rows = max(most_rows, _FEW_ROWS_PER_COLUMN * whitening.rank)
    reach = np.sqrt(data.moments.n_complete) * _REACH
    window = None
    if data.moments.n_complete <= most_rows:
        rows, segment_starts = data.rows_in_memory()
        whole = Window.of(rows @ prefilter.basis, segment_starts)
        window, remainders = _clipped(whole, prefilter, reach, lags)
        sums = _lagged_sums(window, len(rows), lags)
    else:
        stacked = sum_over_windows(
            data.series,
            partial(_all_sums, prefilter, reach, lags),
            mean=whitening.mean,
            matrix=whitening.whitener @ prefilter.basis,
            overlap=int(lags[-1]) + prefilter.order,
            length=max(2 * window_rows(len(whitening.mean)), _WINDOW_LAGS * len(lags)),
        )
        sums, remainders, parts = np.split(stacked, [len(lags) + 1, 2 * len(lags) + 2])

    covariances = autocovariances(sums)
    whitener = inverse_root(covariances[0])
    mean = offset_of_mean(sums)
    to_white = np.vstack([whitener, -mean @ whitener])
    n_pairs = np.maximum(sums[1:, -1, -1], 1)
    remainders = to_white.T @ remainders[..., :-1] @ whitener
    prepared = Prepared(
        directions=prefilter.basis @ whitener,
        matrices=symmetrised(whitener @ covariances[1:] @ whitener),
        n_rows=int(sums[0, -1, -1]),
        n_pairs=n_pairs,
        remainders=remainders / np.maximum(sums[:, -1:, -1:], 1),
    )
    if window is None:
        return replace(prepared, parts=_scatter(parts, mean, whitener))
    return replace(prepared, rows=replace(window, values=window.values @ to_white))


def remeasured(prepared: Prepared, rows: Window, lags: Ints) -> Prepared:
    """The series with other rows, which must be white and have the same gaps."""
    pairs = (rows.pairs(lag, first=lag) for lag in lags.tolist())
    sums = np.array([earlier.T @ later for earlier, later in pairs])
    matrices = symmetrised(sums) / prepared.n_pairs[:, None, None]
    return replace(prepared, matrices=matrices, remainders=0 * prepared.remainders, rows=rows)


def _all_sums(prefilter: Prefilter, reach: float, lags: Ints, window: Window) -> Floats:
    """For the rows after the overlap, their lagged sums, remainders and parts in one array."""
    window, remainders = _clipped(window, prefilter, reach, lags)
    sums = _lagged_sums(window, len(window.values), lags)
    sums -= _lagged_sums(window, window.overlap, lags)
    parts = deal_pairs(*window.pairs(int(lags[0])), window.start, _N_PARTS)
    return np.concatenate([sums, remainders, symmetrised(parts)])


def _clipped(
    window: Window, prefilter: Prefilter, reach: float, lags: Ints
) -> tuple[Window, Floats]:
    """The prepared rows, and the sums (1 + L, r + 1, r + 1) behind `Prepared.remainders`.

    What a row has lost by clipping counts up to ``reach`` radii, so that no single one rules.
    """
    filtered = prefilter.filtered(window)
    clipped = prefilter.clipped(filtered)
    lengths = np.sqrt(squared_lengths(filtered.values)) / prefilter.radius
    long = np.flatnonzero(lengths > 1)
    long = long[long >= filtered.overlap]
    losses = clipped.values[long] * np.minimum(lengths[long, None] - 1, reach)
    losses[:, -1] = 0
    width = losses.shape[1]
    sums = np.empty((1 + len(lags), width, width))
    sums[0] = (2 * clipped.values[long] + losses).T @ losses
    for total, lag in zip(sums[1:], lags.tolist(), strict=True):
        paired = filtered.place_in_segment[long] >= lag
        np.dot(clipped.values[long[paired] - lag].T, losses[paired], out=total)
    return clipped, sums


def _lagged_sums(prepared: Window, stop: int, lags: Ints) -> Floats:
    """Those of the first rows of a window from `Prefilter.clipped`."""
    rows = prepared.values[:stop, :-1]
    if not prepared.present[:stop].all():
        rows = np.where(prepared.present[:stop, None], rows, np.nan)
    return lagged_sums(ArraySeries(rows, starts_between(prepared.segment_starts, 0, stop), lags))


def _scatter(parts: Floats, mean: Floats, whitener: Floats) -> Floats:
    """Parts (K, p + 1, p + 1), centred and whitened, and each less its share of their total."""
    counts = parts[:, -1:, -1:]
    sums = whitener.T @ translated(parts, -mean)[:, :-1, :-1] @ whitener
    return sums - counts / max(counts.sum(), 1) * sums.sum(axis=0)
