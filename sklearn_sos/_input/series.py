"""Summing over the rows of a series, in memory or on Dask.

`Series.reduce` cuts the series into *pieces*, measures them in parallel, and merges the results in
order. Each piece is read in *windows* that fit the processor's cache. In a window, a *gap* (a row
with NaN) is a row of zeros, and so adds nothing to any sum. The *segment starts* are the numbers
of the rows that open a new segment. Both rows of a lagged pair lie in one segment.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from .._utils.linalg import window_rows
from .._utils.messages import progress
from .._utils.parallel import map_in_threads
from .._utils.types import (
    ONE_SEGMENT,
    Bools,
    Floats,
    Ints,
    Numbers,
    Rows,
    Value,
    rows_at,
    rows_between,
)

_CELLS_PER_PIECE = 2**20  # A few milliseconds of work, beside which a merge costs little.
_N_SPANS = 16  # Of an excerpt: they sample the whole series, and each is still long.
_BLAS_THREADS_FROM = 48  # From this many columns, the first pass keeps all cores busy by itself.


@dataclass(frozen=True)
class Origin:
    """Rows enter sums as ``(row - shift) / unit``, which keeps the sums exact and finite."""

    shift: Floats
    unit: Floats


@dataclass(frozen=True)
class Window:
    """Consecutive rows. The first ``overlap`` are only there as the past of the others."""

    values: Floats  # (overlap + n, width), with zeros in gaps and before the series starts
    present: Bools  # (overlap + n,), false on those rows of zeros
    segment_starts: Ints  # Counted from the first row of ``values``.
    overlap: int
    start: int  # The number, in the whole series, of the first row after the overlap.

    @classmethod
    def of(cls, rows: Floats, segment_starts: Ints, overlap: int = 0) -> "Window":
        """Rows in memory, with NaN in their gaps."""
        present = ~np.isnan(rows[:, 0])
        return cls(np.where(present[:, None], rows, 0), present, segment_starts, overlap, start=0)

    @cached_property
    def history(self) -> Ints:
        return history_of(self.present, self.segment_starts)

    @cached_property
    def place_in_segment(self) -> Ints:
        if not len(self.segment_starts):
            return np.arange(len(self.present))
        return history_of(np.ones_like(self.present), self.segment_starts)

    def pairs(self, lag: int, first: int = 0) -> tuple[Floats, Floats]:
        """The earlier and the later rows of the pairs at a lag; zeros where their segments differ.

        The later rows are those after the overlap, from number ``first`` among them.
        """
        first += self.overlap
        stop = len(self.values)
        earlier = self.values[first - lag : stop - lag]
        later = self.values[first:stop]
        if not len(self.segment_starts):
            return earlier, later
        inside = self.place_in_segment[first:stop] >= lag
        if inside.all():
            return earlier, later
        return (earlier, later * inside[:, None]) if inside.any() else (earlier[:0], later[:0])


@dataclass(frozen=True)
class Series:
    """What a fit needs of its input, wherever the rows are.

    If the ``segment_starts`` include row 0, it is cut off from whatever came before. The first pass
    shows ``check`` the rows that are not finite, with the number of the first, and it may raise.
    """

    rows: Any
    segment_starts: Ints
    lags: Ints
    check: Callable[[Numbers, int], None] | None = None
    verbose: bool = False
    beside: Floats | None = None  # Further values for each row, of which a piece gets its own.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rows.shape

    def reduce(
        self,
        measure: "Callable[[ArraySeries], Value]",
        merge: Callable[[Value, Value], Value],
        overlap: int = 0,
        cuts: Sequence[int] = (),
    ) -> Value:
        """Measure every piece, and merge the results of neighbours, earlier first.

        Each piece begins with the ``overlap`` rows before it, where the series has so many. If the
        result depends on where the pieces end, pass those ``cuts``, from 0 to the number of rows.
        """
        raise NotImplementedError

    def take(self, numbers: Ints) -> Floats:
        """A copy of the rows with these numbers, which must rise."""
        raise NotImplementedError


def sum_over_windows(
    series: Series, function: Callable[[Window], Value], mean: Floats, overlap: int, length: int = 0
) -> Value:
    """Add up ``function`` over the `ArraySeries.windows` of ``rows - mean``.

    ``function`` must count only the terms that end after its window's overlap, so that each is
    counted once. ``length`` is the least of a window.
    """
    origin = Origin(mean, np.ones(len(mean)))

    def measure(piece: ArraySeries) -> Value:
        # These functions do more per window than one product, so longer windows suit them.
        most = max(length, 4 * window_rows(len(mean)), 4 * overlap)
        windows = piece.windows(origin, even_length(piece.n_rows, most), overlap)
        return reduce(operator.add, map(function, windows))

    return series.reduce(measure, operator.add, overlap)


@dataclass(frozen=True)
class CompleteRows:
    """The runs of rows without NaN, so that blocks and excerpts can skip the gaps."""

    starts: Ints  # The first row of each run.
    n_before: Ints  # The complete rows before each run.
    count: int

    @classmethod
    def of(cls, series: Series, n_complete: int = 0) -> "CompleteRows":
        """It takes a pass over the rows, unless ``n_complete`` says that there is no gap."""
        n_rows = series.shape[0]
        ends = np.array([0, n_rows])
        if n_complete < n_rows:
            changes = sum_over_windows(series, _changes, np.zeros(series.shape[1]), overlap=1)
            ends = np.concatenate([*changes, [n_rows]])
        starts, stops = ends[: len(ends) // 2 * 2].reshape(-1, 2).T
        lengths = stops - starts
        return cls(starts, lengths.cumsum() - lengths, int(lengths.sum()))

    def numbers(self, ranks: Ints) -> Ints:
        """The row numbers of the complete rows that have ``ranks`` others before them."""
        runs = np.searchsorted(self.n_before, ranks, side="right") - 1
        return self.starts[runs] + ranks - self.n_before[runs]

    def gather(
        self, take: Callable[[Ints], Floats], segment_starts: Ints, most: int | None, reach: int
    ) -> tuple[Floats, Ints]:
        """The complete rows in one array, with NaN in the gaps, and its segment starts.

        ``take`` gives the rows with some numbers. If over ``most`` are complete, the result is an
        *excerpt* of that many, in evenly spread spans. Gaps at the ends of a segment are dropped.
        A gap that no pair at a lag up to ``reach`` can bridge starts a new segment.
        """
        if most and most < self.count:
            firsts = np.arange(_N_SPANS)[:, None] * self.count // _N_SPANS
            numbers = self.numbers((firsts + np.arange(most // _N_SPANS)).ravel())
        else:
            numbers = self.numbers(np.arange(self.count))
        steps = np.diff(numbers)
        opens = (steps > reach) | enters_segment(numbers, segment_starts)
        places = np.append(0, np.where(opens, 1, steps).cumsum())
        rows = take(numbers)
        if places[-1] >= len(rows):
            complete = rows
            rows = np.full((places[-1] + 1, rows.shape[1]), np.nan)
            rows[places] = complete
        return rows, places[1:][opens]


def _changes(window: Window) -> list[Ints]:
    """The rows that start or end a run of complete rows."""
    return [window.start + np.flatnonzero(np.diff(window.present))]


@dataclass(frozen=True)
class ArraySeries(Series):
    """A series in memory, or a piece of any series."""

    rows: Rows
    offset: int = 0  # The number of its first row in the whole series.
    overlap: int = 0  # How many of its first rows belong to the piece before.

    @property
    def n_rows(self) -> int:
        return self.rows.shape[0] - self.overlap

    @property
    def max_lag(self) -> int:
        return int(self.lags[-1])

    def take(self, numbers: Ints) -> Floats:
        return np.asarray(rows_at(self.rows, numbers), dtype=np.float64)

    def reduce(
        self,
        measure: "Callable[[ArraySeries], Value]",
        merge: Callable[[Value, Value], Value],
        overlap: int = 0,
        cuts: Sequence[int] = (),
    ) -> Value:
        """The pieces depend on the shape of the data alone, so threads change no result."""
        n_rows, n_columns = self.rows.shape
        # A merge costs as much as a few rows per column and per lag, so pieces are far longer.
        shortest = max(_CELLS_PER_PIECE // n_columns, 200 * n_columns, 200 * self.max_lag)
        if n_rows < 2 * shortest and not cuts:
            return measure(self)
        count = 2 * math.ceil(math.sqrt(n_rows / shortest) / 3)  # Even, for two threads.
        ends = cuts or [n_rows * number // count for number in range(count + 1)]
        pieces = [self._piece(start, stop, overlap) for start, stop in pairwise(ends)]
        if overlap or cuts or n_columns < _BLAS_THREADS_FROM:
            results = map_in_threads(measure, pieces)
        else:
            results = (measure(piece) for piece in pieces)

        def counted() -> Iterator[Value]:
            with progress("Pass over the rows", n_rows, "row", self.verbose) as advance:
                for piece, result in zip(pieces, results, strict=True):
                    advance(piece.n_rows)
                    yield result

        with closing(results):
            return reduce(merge, counted())

    def _piece(self, start: int, stop: int, overlap: int) -> "ArraySeries":
        first = max(start - overlap, 0)
        return replace(
            self,
            rows=rows_between(self.rows, first, stop),
            segment_starts=starts_between(self.segment_starts, first, stop),
            offset=first,
            overlap=start - first,
            beside=None if self.beside is None else self.beside[first:stop],
        )

    def padded_length(self) -> int:
        """Its length with ``max_lag`` rows of zeros between any two segments, and at the end."""
        return self.n_rows + self.max_lag * (1 + int(np.count_nonzero(self.segment_starts)))

    def windows(
        self,
        origin: Origin,
        length: int,
        overlap: int,
        *,
        padded: bool = False,
        missing: Ints | None = None,
    ) -> Iterator[Window]:
        """Windows of ``overlap + length`` rows, or fewer at the end, in one shared buffer.

        Their values have one more column, which is 1 on rows that are present. Products with it
        give the sums and the counts of exactly the pairs that exist. With ``padded``, rows of
        zeros keep the segments apart. NaN are counted into ``missing``, per column.
        """
        values = np.empty((overlap + length, len(origin.shift) + 1))
        shift = np.append(origin.shift, 0)
        if self.n_rows > length:  # Subtracting a full array is far quicker than a row.
            shift = np.tile(shift, (len(values), 1))
        rescale = bool((origin.unit != 1).any())
        end = self.padded_length() if padded else self.rows.shape[0]
        for start in range(self.overlap, end, length):
            rows, places = self._locate(start - overlap, start + length, padded)
            block = self.rows[rows]
            if len(block) < len(values):
                values[:] = shift
            values[places, :-1] = block
            values[places, -1] = 1
            values -= shift
            if rescale:
                values[:, :-1] /= origin.unit
            if not np.isfinite(np.vdot(values, values)):
                gaps = np.flatnonzero(np.isnan(values @ np.ones(values.shape[1])))
                if missing is not None:
                    missing += np.isnan(values[gaps[gaps >= overlap], :-1]).sum(axis=0)
                values[gaps] = 0
            segment_starts = (
                ONE_SEGMENT
                if padded
                else starts_between(self.segment_starts, start - overlap, start + length)
            )
            own = values if padded else values[: overlap + end - start]
            yield Window(own, own[:, -1] > 0, segment_starts, overlap, self.offset + start)

    def _locate(self, start: int, stop: int, padded: bool) -> tuple[slice, slice | Ints]:
        """Which rows a window from ``start`` to ``stop`` holds, and at which places in the window.

        If ``padded``, those two count the rows of zeros between the segments too.
        """
        if not padded or not len(self.segment_starts):
            first, last = (min(max(place, 0), self.rows.shape[0]) for place in (start, stop))
            return slice(first, last), slice(first - start, last - start)
        cuts, starts = self._segments
        low = max(int(np.searchsorted(starts, start, side="right")) - 1, 0)
        high = int(np.searchsorted(starts, stop))
        padding = self.max_lag * np.arange(low, high)
        begins = cuts[low:high]
        ends = cuts[low + 1 : high + 1]
        firsts = np.clip(start - padding, begins, ends)
        lasts = np.clip(stop - padding, begins, ends)
        places = np.arange(firsts[0], lasts[-1]) + np.repeat(padding - start, lasts - firsts)
        return slice(int(firsts[0]), int(lasts[-1])), places

    @cached_property
    def _segments(self) -> tuple[Ints, Ints]:
        """The rows at which the segments are cut, and the padded place where each one starts."""
        cuts = np.concatenate([[0], self.segment_starts[self.segment_starts > 0], [self.n_rows]])
        return cuts, cuts[:-1] + self.max_lag * np.arange(len(cuts) - 1)


def history_of(present: Bools, segment_starts: Ints) -> Ints:
    """How many complete rows of its segment come directly before each row; -1 for a gap."""
    rows = np.arange(len(present))
    starts = np.where(present, 0, rows + 1)
    starts[segment_starts] = np.maximum(starts[segment_starts], segment_starts)
    return rows - np.maximum.accumulate(starts)


def enters_segment(numbers: Ints, segment_starts: Ints) -> Bools:
    """For each step between some rising row numbers (n,), whether it enters another segment."""
    return np.diff(np.searchsorted(segment_starts, numbers, side="right")) > 0


def starts_between(segment_starts: Ints, start: int, stop: int) -> Ints:
    """Those from row ``start`` to ``stop``, counted from ``start``."""
    if not len(segment_starts):
        return segment_starts
    return segment_starts[slice(*np.searchsorted(segment_starts, (start, stop)))] - start


def segment_numbers(n_rows: int, segment_starts: Ints) -> Ints:
    return np.searchsorted(segment_starts, np.arange(n_rows), side="right")


def even_length(total: int, most: int) -> int:
    """The length that cuts ``total`` into the fewest equal parts no longer than ``most``."""
    return math.ceil(total / math.ceil(total / most))


def spread_evenly(count: int, wanted: int) -> Ints:
    """Some of so many numbers. Multiples of the golden ratio fall in step with no season."""
    if count <= wanted:
        return np.arange(count)
    turns = np.arange(wanted) * ((5**0.5 - 1) / 2)
    numbers = np.sort(((turns - np.floor(turns)) * count).astype(np.int64))
    return numbers[np.append(True, numbers[1:] > numbers[:-1])]
