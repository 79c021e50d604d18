"""A pass over rows in memory, piece by piece: on several cores, and with its progress shown.

The pieces depend on the shape of the data alone, and are merged in order.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Protocol

import numpy as np

from .._messages import progress
from .._parallel import map_in_threads
from .._types import Floats, Ints, Measured, Numbers, Rows

_CELLS_PER_PIECE = 2**20
_BLAS_SHARES_FROM = 48  # Wider products keep all cores busy by themselves.


def even_pieces(n_rows: int, n_columns: int, reach: int) -> list[range]:
    """One piece, or an even number that grows slowly, since each costs a little extra work."""
    shortest = max(_CELLS_PER_PIECE // n_columns, 200 * n_columns, 200 * reach)
    count = 2 * math.ceil(math.sqrt(n_rows / shortest) / 3) if n_rows >= 2 * shortest else 1
    return [range(n_rows * i // count, n_rows * (i + 1) // count) for i in range(count)]


def reduce_pieces(
    measure: Callable[[range], Measured],
    merge: Callable[[Measured, Measured], Measured],
    pieces: Sequence[range],
    n_columns: int,
    verbose: bool,
) -> Measured:
    if n_columns < _BLAS_SHARES_FROM:
        results = map_in_threads(measure, pieces)
    else:
        results = (measure(piece) for piece in pieces)
    n_rows = sum(map(len, pieces))

    def counted(advance: Callable[[int], object]) -> Iterator[Measured]:
        for piece, result in zip(pieces, results, strict=True):
            advance(len(piece))
            yield result

    with progress("Pass over the rows", n_rows, "row", verbose) as advance, closing(results):
        return reduce(merge, counted(advance))


NO_BORDERS: Ints = np.empty(0, dtype=np.int64)
_NOTABLE_PADDING = 2048


def longest_segment(n_rows: int, borders: Ints) -> int:
    return int(np.diff(borders, prepend=0, append=n_rows).max()) if len(borders) else n_rows


@dataclass(frozen=True)
class Origin:
    """Rows enter the sums as ``(row - shift) / unit``, which keeps them exact and finite."""

    shift: Floats
    unit: Floats

    def centre(self, rows: Numbers) -> Floats:
        """A few rows in the form of a window."""
        window = np.ones((len(rows), len(self.shift) + 1))
        window[:, :-1] = (rows - self.shift) / self.unit
        window[~np.isfinite(window).all(axis=1)] = 0
        return window


@dataclass(frozen=True)
class Edges:
    """The rows at both ends of a stretch, which can still pair with a neighbouring stretch."""

    head: Floats
    tail: Floats
    opens_segment: bool

    def seam(
        self, later: "Edges", origin: Origin, lags: Ints
    ) -> Iterator[tuple[int, Floats, Floats]]:
        """The index of each lag that crosses into ``later``, and both halves of its pairs."""
        if later.opens_segment:
            return
        window, cut = origin.centre(np.concatenate([self.tail, later.head])), len(self.tail)
        for index, lag in enumerate(lags.tolist()):
            start, stop = max(0, cut - lag), min(cut, len(window) - lag)
            if start < stop:
                yield index, window[start:stop], window[start + lag : stop + lag]

    def followed_by(self, later: "Edges", reach: int) -> "Edges":
        gap = np.full((reach if later.opens_segment else 0, self.head.shape[1]), np.nan)
        return Edges(
            np.concatenate([self.head, gap, later.head])[:reach].copy(),
            np.concatenate([self.tail, gap, later.tail])[-reach:].copy(),
            self.opens_segment,
        )


@dataclass(frozen=True)
class RowRange:
    """Consecutive rows of a table, which stay where they are."""

    table: Rows
    numbers: range

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.numbers), self.table.shape[1]

    @property
    def dtype(self) -> np.dtype[np.number]:
        return self.table.dtype

    def __getitem__(self, rows: slice, /) -> Numbers:
        chosen = self.numbers[rows]
        return self.table[chosen.start : chosen.stop : chosen.step]


@dataclass(frozen=True)
class Stretch:
    """A piece of a series. Its first ``lead`` rows are the end of the piece before."""

    rows: Rows
    borders: Ints
    offset: int  # The number of its first row in the series.
    lead: int

    def values(self) -> Floats:
        return np.asarray(self.rows[:], dtype=np.float64)

    def sweep(
        self,
        measure: "Callable[[Stretch], Measured]",
        merge: Callable[[Measured, Measured], Measured],
        lead: int,
        own: range,
    ) -> Measured:
        """Measure some of its rows, in parts that are small beside them."""
        step = max(2**17 // self.rows.shape[1], 1024, 4 * lead)

        def measure_from(start: int) -> Measured:
            first, stop = max(start - lead, 0), min(start + step, own.stop)
            rows, borders = (
                RowRange(self.rows, range(first, stop)),
                borders_between(self.borders, first, stop),
            )
            return measure(Stretch(rows, borders, self.offset + first, start - first))

        return reduce(merge, map(measure_from, own[::step]))


def borders_between(borders: Ints, start: int, stop: int) -> Ints:
    return borders[slice(*np.searchsorted(borders, (start, stop)))] - start


@dataclass
class Timeline:
    """Rows in memory, with the places where the segment changes.

    ``borders`` holds the rows that open a new segment; row 0 among them cuts the stretch off
    from whatever came before. ``check`` sees every block that is not finite, with the number of
    its first row, and may raise. What it lets pass is a gap.
    """

    rows: Rows
    borders: Ints
    lags: Ints
    check: Callable[[Numbers, int], None] | None = None
    offset: int = 0  # The number of the first row, if these are part of a longer table.
    verbose: bool = False
    reach: int = field(init=False)
    length: int = field(init=False)

    def __post_init__(self) -> None:
        self.reach = int(self.lags[-1])
        inner = self.borders[self.borders > 0]
        self.length = self.rows.shape[0] + self.reach * len(inner)
        self._first_rows = np.concatenate([[0], inner, [self.rows.shape[0]]])
        self._starts = self._first_rows[:-1] + self.reach * np.arange(len(inner) + 1)

    def reduce(
        self,
        measure: "Callable[[Timeline], Measured]",
        merge: Callable[[Measured, Measured], Measured],
    ) -> Measured:
        def measure_piece(piece: range) -> Measured:
            is_whole = len(piece) == self.rows.shape[0]
            return measure(self if is_whole else self.between(piece.start, piece.stop, self.lags))

        return self._in_pieces(measure_piece, merge)

    def sweep(
        self,
        measure: Callable[[Stretch], Measured],
        merge: Callable[[Measured, Measured], Measured],
        lead: int,
    ) -> Measured:
        whole = Stretch(self.rows, self.borders, 0, 0)
        return self._in_pieces(partial(whole.sweep, measure, merge, lead), merge)

    def _in_pieces(
        self, measure: Callable[[range], Measured], merge: Callable[[Measured, Measured], Measured]
    ) -> Measured:
        n_rows, n_columns = self.rows.shape
        if len(pieces := even_pieces(n_rows, n_columns, self.reach)) == 1:
            return measure(pieces[0])
        return reduce_pieces(measure, merge, pieces, n_columns, self.verbose)

    def read(self, spans: Sequence[slice]) -> Floats:
        return np.concatenate([self.rows[span] for span in spans], dtype=np.float64)

    def between(self, start: int, stop: int, lags: Ints) -> "Timeline":
        borders = borders_between(self.borders, start, stop)
        rows = RowRange(self.rows, range(start, stop))
        return Timeline(rows, borders, lags, self.check, self.offset + start)

    def parts(self) -> Iterator[tuple["Timeline", int]]:
        """Cut at borders, so that runs of short segments are not padded for lags they cannot hold.

        Each part comes with how many of the lags it has kept.
        """
        done = 0
        if self.length - self.rows.shape[0] >= _NOTABLE_PADDING:
            lengths = np.diff(self._first_rows)
            short = np.diff(2 * lengths <= self.reach, prepend=False, append=False)
            for first, last in np.flatnonzero(short).reshape(-1, 2):
                if (last - first) * self.reach < _NOTABLE_PADDING:
                    continue
                start, stop = self._first_rows[[first, last]].tolist()
                if done < start:
                    yield self.between(done, start, self.lags), len(self.lags)
                lags = self.lags[self.lags < lengths[first:last].max()]
                run = self.between(start, stop, lags if len(lags) else np.array([1]))
                yield from ((part, min(count, len(lags))) for part, count in run.parts())
                done = stop
        if done < self.rows.shape[0]:
            yield (
                self.between(done, self.rows.shape[0], self.lags) if done else self,
                len(self.lags),
            )

    def windows(
        self, origin: Origin, body: int, stop: int, missing: Ints | None = None
    ) -> Iterator[Floats]:
        """Cover places 0 to ``stop``, ``body`` at a time, each after a lead of ``reach`` rows.

        All windows share one buffer. NaNs are counted into ``missing``, per column.
        """
        window = np.empty((self.reach + body, len(origin.shift) + 1))
        shift = np.zeros_like(window)  # Subtracting a full array is far quicker than a row.
        shift[:, :-1] = origin.shift
        rescale = bool((origin.unit != 1).any())
        for start in range(0, stop, body):
            rows, places = self._locate(start - self.reach, start + body)
            values = self.rows[rows]
            if len(values) < len(window):
                window[:] = shift
            window[places, :-1] = values
            window[places, -1] = 1
            window -= shift
            if rescale:
                window[:, :-1] /= origin.unit
            if not np.isfinite(np.vdot(window, window)):
                if self.check is not None:
                    self.check(values, self.offset + rows.start)
                gaps = np.flatnonzero(np.isnan(window @ np.ones(window.shape[1])))
                if missing is not None:
                    missing += np.isnan(window[gaps[gaps >= self.reach], :-1]).sum(axis=0)
                window[gaps] = 0
            yield window

    def edges(self) -> Edges:
        size = min(self.reach, self.length)
        ends = np.full((2, size, self.rows.shape[1]), np.nan)
        for end, start in zip(ends, (0, self.length - size), strict=True):
            rows, places = self._locate(start, start + size)
            end[places] = self.rows[rows]
        return Edges(ends[0], ends[1], bool(len(self.borders) and self.borders[0] == 0))

    def segment_numbers(self) -> Ints:
        """The segment of each row, counted from 0."""
        return np.repeat(np.arange(len(self._starts)), np.diff(self._first_rows))

    def _locate(self, start: int, stop: int) -> tuple[slice, slice | Ints]:
        """The rows that lie between two places, and where they lie relative to ``start``."""
        if len(self._starts) == 1:
            first, last = (min(max(place, 0), self.length) for place in (start, stop))
            return slice(first, last), slice(first - start, last - start)
        low = max(int(np.searchsorted(self._starts, start, side="right")) - 1, 0)
        high = int(np.searchsorted(self._starts, stop))
        padding = self.reach * np.arange(low, high)
        begins, ends = self._first_rows[low:high], self._first_rows[low + 1 : high + 1]
        firsts = np.clip(start - padding, begins, ends)
        lasts = np.clip(stop - padding, begins, ends)
        places = np.arange(firsts[0], lasts[-1]) + np.repeat(padding - start, lasts - firsts)
        return slice(int(firsts[0]), int(lasts[-1])), places


class Recording(Protocol):
    @property
    def lags(self) -> Ints: ...

    @property
    def borders(self) -> Ints: ...

    def reduce(
        self,
        measure: Callable[[Timeline], Measured],
        merge: Callable[[Measured, Measured], Measured],
    ) -> Measured:
        """Measure every piece, and merge the results of neighbours, earlier first."""

    def sweep(
        self,
        measure: Callable[[Stretch], Measured],
        merge: Callable[[Measured, Measured], Measured],
        lead: int,
    ) -> Measured:
        """The same for rows that were checked before, each piece with ``lead`` earlier rows."""

    def read(self, spans: Sequence[slice]) -> Floats:
        """Some of those rows, in memory."""
