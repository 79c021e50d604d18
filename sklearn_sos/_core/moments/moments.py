"""The lagged sums of some rows: one value, which can be merged with that of the next rows.

Pieces of an array, blocks of a Dask array and chunks of a stream are all measured and merged alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._input.series import ArraySeries, Origin, Series
from ..._utils.linalg import symmetrised
from ..._utils.types import Floats, Ints
from .interleaved import deal_pairs, interleaved_sums
from .kernels import lagged_sums, moved, offset_of_mean
from .precision import Precision, find_origin


@dataclass(frozen=True)
class Edges:
    """The first and last rows of a piece, which can still pair with a neighbouring piece.

    Each has up to ``max_lag`` rows. Those of another segment are NaN.
    """

    head: Floats
    tail: Floats
    opens_segment: bool

    @classmethod
    def of(cls, series: ArraySeries) -> "Edges":
        n_rows = series.n_rows
        max_lag = series.max_lag
        inner = series.segment_starts[series.segment_starts > 0].tolist()
        size = max_lag if inner else min(max_lag, n_rows)
        n_head = min([size, *inner[:1]])
        n_tail = min(size, n_rows - max([0, *inner[-1:]]))
        head, tail = np.full((2, size, series.rows.shape[1]), np.nan)
        head[:n_head] = series.rows[:n_head]
        tail[-n_tail:] = series.rows[n_rows - n_tail :]
        return cls(head, tail, opens_segment=len(inner) < len(series.segment_starts))

    def pairs_across(
        self, later: "Edges", origin: Origin, lags: Ints
    ) -> Iterator[tuple[Floats, Floats, int]]:
        """For each lag, the pairs that have one row in each piece, with a column of ones.

        They are the earlier rows, the later ones, and the number of the first in the later piece.
        """
        rows = np.concatenate([self.tail, later.head])
        cut = len(self.tail)
        rows = np.column_stack([(rows - origin.shift) / origin.unit, np.ones(len(rows))])
        rows[~np.isfinite(rows).all(axis=1) | later.opens_segment] = 0
        for lag in lags.tolist():
            start = max(0, cut - lag)
            stop = max(min(cut, len(rows) - lag), start)
            yield rows[start:stop], rows[start + lag : stop + lag], start + lag - cut

    def followed_by(self, later: "Edges", max_lag: int) -> "Edges":
        gap = np.full((max_lag if later.opens_segment else 0, self.head.shape[1]), np.nan)
        return Edges(
            np.concatenate([self.head, gap, later.head])[:max_lag].copy(),
            np.concatenate([self.tail, gap, later.tail])[-max_lag:].copy(),
            self.opens_segment,
        )


@dataclass(frozen=True)
class Moments:
    """The lagged sums of some consecutive rows. Its size does not depend on their number."""

    lags: Ints
    n_rows: int
    origin: Origin
    sums: Floats  # (1 + L, p + 1, p + 1); see kernels.py
    parts: Floats  # (K, p + 1, p + 1); see interleaved.py. Only the robust test needs any.
    squares: Floats  # The same at lag 0. A fit needs none, and has a single part of zeros.
    missing: Ints  # (p,): the NaN in each column
    edges: Edges
    precision: Precision

    @property
    def n_complete(self) -> int:
        return int(self.sums[0, -1, -1])

    @property
    def n_pairs(self) -> Floats:
        return self.sums[1:, -1, -1]

    @property
    def effective_lengths(self) -> Floats:
        """For each lag, its pairs, scaled up by the share that the ends of the series cost it.

        For an unbroken series that is the number of rows: the paper's T.
        """
        return self.n_pairs * self.n_rows / np.maximum(self.n_rows - self.lags, 1)

    @property
    def mean(self) -> Floats:
        return self.origin.shift + offset_of_mean(self.sums) * self.origin.unit

    def without_rows(self, *, keeps_tail: bool) -> "Moments":
        """What an estimator may keep: no value of any row, but for those that the next pair with.

        The sums' origin is a row of the data, and so moves to the mean.
        """
        origin = Origin(self.mean, self.origin.unit)
        nothing = self.edges.tail[:0].copy()
        return replace(
            self,
            origin=origin,
            sums=moved(self.sums, self.origin, origin),
            parts=moved(self.parts, self.origin, origin),
            squares=moved(self.squares, self.origin, origin),
            edges=Edges(nothing, self.edges.tail if keeps_tail else nothing, False),
        )


def first_pass(series: Series, n_parts: int = 0, n_squares: int = 0) -> Moments:
    measure = partial(measure_moments, n_parts=n_parts, n_squares=n_squares)
    return series.reduce(measure, merge_moments)


def measure_moments(series: ArraySeries, n_parts: int = 0, n_squares: int = 0) -> Moments:
    """One pass over rows in memory."""
    origin, precision = find_origin(series.rows)
    missing = np.zeros(len(origin.shift), dtype=np.int64)
    sums = _finite(lagged_sums(series, origin, missing))
    return Moments(
        lags=series.lags,
        n_rows=series.n_rows,
        origin=origin,
        sums=sums,
        parts=interleaved_sums(series, origin, n_parts, int(series.lags[0])),
        squares=interleaved_sums(series, origin, n_squares, 0) if n_squares else 0 * sums[:1],
        missing=missing,
        edges=Edges.of(series),
        precision=precision,
    )


def merge_moments(earlier: Moments, later: Moments) -> Moments:
    """The moments of some rows followed directly by others."""
    precision = earlier.precision.merged(later.precision)
    # Re-centring on the pooled mean keeps the sums small however far the stream drifts.
    weight = later.n_complete / max(earlier.n_complete + later.n_complete, 1)
    origin = Origin(earlier.mean + weight * (later.mean - earlier.mean), precision.unit)
    with np.errstate(over="ignore", invalid="ignore"):
        seam = list(earlier.edges.pairs_across(later.edges, origin, earlier.lags))
        sums = moved(earlier.sums, earlier.origin, origin) + moved(later.sums, later.origin, origin)
        sums[1:] += symmetrised(np.array([first.T @ second for first, second, _ in seam]))
        parts = moved(later.parts, later.origin, origin)
        if len(parts):
            parts += symmetrised(deal_pairs(*seam[0], len(parts)))
        parts = moved(earlier.parts, earlier.origin, origin) + np.roll(parts, earlier.n_rows, 0)
        squares = np.roll(moved(later.squares, later.origin, origin), earlier.n_rows, 0)
        squares += moved(earlier.squares, earlier.origin, origin)
    return Moments(
        lags=earlier.lags,
        n_rows=earlier.n_rows + later.n_rows,
        origin=origin,
        sums=_finite(sums),
        parts=parts,
        squares=squares,
        missing=earlier.missing + later.missing,
        edges=earlier.edges.followed_by(later.edges, int(earlier.lags[-1])),
        precision=precision,
    )


def _finite(sums: Floats) -> Floats:
    if not np.isfinite(sums[0]).all():
        raise ValueError(
            "X holds values so far above the rest of their column that their squares overflow. "
            "If they mark missing data, set them to NaN and use nan_policy='omit'."
        )
    return sums
