"""The sums of products of one window's clipped rows.

Clipping changes only the few *long* rows. So if the first pass has summed the given rows, it is
enough to subtract the products of what those lose. A pair loses what its later row does times the
clipped earlier one, and what its earlier row does times the given later one.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import iadd

import numpy as np

from ..._input.series import ArraySeries, Window, starts_between
from ..._utils.linalg import squared_lengths, window_rows
from ..._utils.types import Floats, Ints
from ..moments.interleaved import deal_pairs, deal_some
from ..moments.kernels import lagged_sums
from .prefilter import Prefilter


@dataclass(frozen=True)
class Clipper:
    """What all windows of a pass share."""

    prefilter: Prefilter
    matrix: Floats  # (p + 1, r + 1): from a centred row and a 1, to the prefilter's basis and a 1
    lags: Ints
    n_parts: int
    reach: float  # In a remainder, a row's loss counts only up to so many radii.
    is_measured: bool  # Whether the sums and the parts of the given rows are known.

    def __call__(self, window: Window) -> tuple[Window, Floats]:
        """The clipped rows, and in one array, their remainders, their sums and their parts.

        If the given rows are measured, the last two are only what clipping adds to theirs.
        """
        rows, given = self._filtered(window)
        squares = squared_lengths(rows.values)
        long = np.flatnonzero(squares > self.prefilter.radius**2)
        n_radii = np.sqrt(squares[long, None]) / self.prefilter.radius
        clipped = given.copy()
        clipped[long, :-1] /= n_radii
        losses = given[long] - clipped[long]
        capped = losses * (self.reach / np.maximum(n_radii - 1, self.reach))
        capped[long < rows.overlap] = 0
        before, after = self._partners(rows, long)
        rows = replace(rows, values=clipped[:-1])

        remainders = _products([(clipped, before)], capped)
        remainders[0] = 2 * remainders[0] + capped.T @ capped
        if not self.is_measured:
            return rows, np.concatenate([remainders, *self._sums_and_parts(rows)])
        lost = _products([(clipped, before), (given, after)], losses)
        if not self.n_parts:
            return rows, np.concatenate([remainders, -lost])
        numbers = np.append(long, after[:, 1]) + rows.start - rows.overlap
        partners = np.vstack([clipped[before[:, 1]], given[after[:, 1]]])
        parts = deal_some(partners, np.vstack([losses, losses]), numbers, self.n_parts)
        return rows, np.concatenate([remainders, -lost, -parts])

    def _filtered(self, window: Window) -> tuple[Window, Floats]:
        """The rows before clipping, and the same with their column of ones and a last row of 0."""
        given = np.empty((len(window.values) + 1, self.matrix.shape[1]))
        given[-1] = 0
        np.matmul(window.values, self.matrix, out=given[:-1])
        rows = replace(window, values=given[:-1, :-1])
        if self.prefilter.order:
            rows = self.prefilter.filtered(rows)
            given[:-1] = np.column_stack([rows.values, rows.present])
        return rows, given

    def _partners(self, rows: Window, long: Ints) -> tuple[Ints, Ints]:
        """The rows (k, 1 + L) before and after some, at lag 0 and at each lag.

        Where a pair does not count, it is the row of zeros.
        """
        lags = np.append(0, self.lags)
        nowhere = len(rows.values)
        places = np.append(rows.place_in_segment, -1)
        places[: rows.overlap] = -1  # Pairs that end there belong to the window before.
        before = np.where(places[long, None] >= lags, long[:, None] - lags, nowhere)
        after = np.minimum(long[:, None] + lags, nowhere)
        return before, np.where(places[after] >= lags, after, nowhere)

    def _sums_and_parts(self, rows: Window) -> tuple[Floats, Floats]:
        """Those of the pairs that end after the overlap."""
        values = np.where(rows.present[:, None], rows.values[:, :-1], np.nan)
        sums = lagged_sums(ArraySeries(values, rows.segment_starts, self.lags))
        if not self.n_parts:  # Then this is the only window.
            return sums, sums[:0]
        starts = starts_between(rows.segment_starts, 0, rows.overlap)
        sums -= lagged_sums(ArraySeries(values[: rows.overlap], starts, self.lags))
        return sums, deal_pairs(*rows.pairs(int(self.lags[0])), rows.start, self.n_parts)


def _products(partners: list[tuple[Floats, Ints]], losses: Floats) -> Floats:
    """The losses (k, w) times their partners, which are rows at some numbers (k, L): (L, w, w)."""
    width = losses.shape[1]
    sums = np.zeros((partners[0][1].shape[1] * width, width))
    length = window_rows(len(sums)) // 4
    for start in range(0, len(losses), length):
        some = slice(start, start + length)
        taken = reduce(iadd, (rows.take(numbers[some], axis=0) for rows, numbers in partners))
        sums += taken.reshape(-1, len(sums)).T @ losses[some]
    return sums.reshape(-1, width, width)
