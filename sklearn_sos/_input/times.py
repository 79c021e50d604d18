"""The time axis: the one reading of an index that checks, forecasts' labels and plots all use."""

import sys
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._moments.series import ONE_SEGMENT, enters_segment
from .._types import Bools, Floats, Ints
from .notation import DATES, RANKS, ROW_LABELS, Notation, read_index
from .spacing import Even, Frequency, Spacing, Timetable, find_spacing, is_single, is_whole
from .tables import is_instance

_LONGEST_HOLIDAY = 4  # In working days.
# The frequencies that are no more than a length of time, or that the times themselves show.
_PLAIN_FREQUENCIES = ("Day", "Hour", "Minute", "Second", "Milli", "Micro", "Nano", "DateOffset")


def index_of(X: Any) -> Any:
    """The pandas index of the rows, if X has one."""
    if is_instance(X, "xarray", "DataArray"):
        return X.indexes.get(X.dims[0])
    return X.index if is_instance(X, "pandas", "DataFrame") else None


def row_labels(X: Any) -> Any:
    """The same, unless it only counts the rows from 0."""
    index = index_of(X)
    if index is None or index.equals(sys.modules["pandas"].RangeIndex(len(index))):
        return None
    return index


class Gaps(NamedTuple):
    """The steps that do not keep to a spacing. All have shape (n_gaps,)."""

    rows: Ints  # The row after each.
    n_missing: Ints  # 0 if the step is no whole number of the usual ones.
    is_holiday: Bools


@dataclass(frozen=True)
class TimeAxis:
    """The times of some rows. A step into a new segment, or over a row without a time, is free."""

    times: Any  # Plain times, as in `notation`, of the rows that have one.
    rows: Ints
    notation: Notation
    segment_starts: Ints

    @classmethod
    def of(
        cls, index: Any, segment_starts: Ints = ONE_SEGMENT, like: Notation | None = None
    ) -> "TimeAxis | None":
        """None if there is no index, or it holds no times."""
        reading = None if index is None else read_index(index, like)
        if reading is None:
            return None
        times, notation = reading
        rows = np.flatnonzero(~np.isnan(times))
        if not len(rows):
            return None
        return cls(
            times if len(rows) == len(times) else times[rows], rows, notation, segment_starts
        )

    def latest(self, count: int) -> "TimeAxis":
        return replace(self, times=self.times[-count:].copy(), rows=self.rows[-count:].copy())

    @cached_property
    def signs(self) -> np.ndarray:
        """Whether each step (n - 1,) rises (1), repeats (0) or falls (-1)."""
        rises = self.times[1:] > self.times[:-1]
        falls = self.times[1:] < self.times[:-1]
        return rises.view(np.int8) - falls.view(np.int8)

    @cached_property
    def within_segment(self) -> Bools:
        """Whether each step stays in one segment."""
        if not len(self.segment_starts):
            return np.ones(len(self.rows) - 1, dtype=bool)
        return ~enters_segment(self.rows, self.segment_starts)

    @cached_property
    def direction(self) -> int:
        """1 if most steps rise, -1 if most fall, and else 0."""
        return int(np.sign(self.signs.sum(where=self.within_segment, dtype=np.int64)))

    @cached_property
    def spacing(self) -> Spacing | None:
        """The rule that the times keep to, oldest first. None if none is clear."""
        kind = self.notation.kind
        stated = self.notation.frequency
        if kind == RANKS or not self.direction:
            return None
        times = self.times[:: self.direction]
        counted = self._counted[:: self.direction]
        if kind == ROW_LABELS:  # Any rows may have been dropped.
            return Even.of(times, counted)
        if stated and kind == DATES and stated.name not in _PLAIN_FREQUENCIES:
            return Frequency(replace(stated, n=abs(stated.n)))
        if stated and stated.name not in ("Day", "DateOffset"):  # Even "24h" ignores the clocks.
            return Even.of(times, counted)
        return find_spacing(times, self.notation.wall_times(times), counted)

    @cached_property
    def _counted(self) -> Bools:
        if self.rows[-1] - self.rows[0] < len(self.rows):
            return self.within_segment
        return self.within_segment & (np.diff(self.rows) == 1)

    @property
    def is_steady(self) -> bool:
        """Whether it plainly has no gaps, which is far quicker to see than its spacing."""
        if self.notation.frequency or self.notation.kind in (ROW_LABELS, RANKS):
            return True
        sizes = np.abs(np.diff(self.times)[self._counted])
        return not len(sizes) or bool(sizes.max() < 1.5 * sizes.min())

    def steps(self, spacing: Spacing) -> Floats:
        """How many of the spacing's steps each one (n - 1,) takes. A free one takes 1."""
        steps = spacing.steps(self._clock(spacing)) * (self.direction or 1)
        return np.where(self._counted, steps, 1)

    def gaps(self, spacing: Spacing) -> Gaps:
        steps = self.steps(spacing)
        odd = np.flatnonzero(~is_single(steps))
        n_missing = np.where(is_whole(steps[odd]), np.rint(steps[odd]) - 1, 0).astype(np.int64)
        is_holiday = np.zeros(len(odd), dtype=bool)
        per_day = _rows_per_working_day(spacing, self)
        if per_day:  # A holiday, or an early close, lasts until another day.
            days = self._clock(spacing).astype("M8[D]")
            is_short = (n_missing > 0) & (n_missing <= _LONGEST_HOLIDAY * per_day)
            is_holiday = is_short & (days[odd] != days[odd + 1])
        return Gaps(self.rows[odd + 1], n_missing, is_holiday)

    def after(self, spacing: Spacing, count: int) -> Any:
        """The plain times of the next rows."""
        if not spacing.on_wall_clock:
            return self._in_own_unit(spacing.after(self.times, count))
        # Slots in an hour that the clocks skip all move to its end, so there must be some to spare.
        wall_times = self._in_own_unit(spacing.after(self._clock(spacing), 2 * count + 60))
        return np.unique(self.notation.from_wall_times(wall_times))[:count]

    def _in_own_unit(self, times: Any) -> Any:
        own = times.astype(self.times.dtype)
        return own if (own == times).all() else times

    def _clock(self, spacing: Spacing) -> Any:
        return self.notation.wall_times(self.times) if spacing.on_wall_clock else self.times


def _rows_per_working_day(spacing: Spacing, axis: TimeAxis) -> float:
    """0 unless some weekdays are closed, and most are not."""
    if isinstance(spacing, Frequency) and spacing.offset.name.endswith(("BusinessDay", "Hour")):
        days = axis.notation.wall_times(axis.times).astype("M8[D]")
        return float(np.unique(days, return_counts=True)[1].max())
    if isinstance(spacing, Timetable) and 4 <= spacing.n_open_days < 7:
        return len(spacing.slots) / spacing.n_open_days
    return 0
