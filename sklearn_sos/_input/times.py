"""The time axis: the one reading of an index that fits, forecasts' labels and plots all use."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._utils.types import ONE_SEGMENT, Bools, Floats, Ints
from .containers import is_instance
from .notation import DATES, PERIODS, Notation
from .series import enters_segment
from .spacing import Even, Frequency, Spacing, Timetable, find_spacing, is_single

_LONGEST_HOLIDAY = 4  # In working days.
# The frequencies that are no more than a length of time, or that the times themselves show.
_PLAIN_FREQUENCIES = ("Day", "Hour", "Minute", "Second", "Milli", "Micro", "Nano", "DateOffset")
_CALENDAR_SPANS = (1, 7, 365)  # In days.


def index_of(X: Any) -> Any:
    """The pandas index of the rows, if X has one."""
    if is_instance(X, "xarray", "DataArray"):
        return X.indexes.get(X.dims[0])
    is_pandas = is_instance(X, "pandas", "DataFrame") or is_instance(X, "pandas", "Series")
    return X.index if is_pandas else None


class Gaps(NamedTuple):
    """The steps that do not keep to a spacing. All have shape (n_gaps,)."""

    places: Ints  # Of the time after each.
    n_missing: Ints
    is_holiday: Bools


@dataclass(frozen=True)
class TimeAxis:
    """Times that rise within each segment. A step into a new segment is free."""

    times: Any  # Plain times, as in `notation`.
    rows: Ints  # The number of each, if absent times are counted too.
    notation: Notation
    segment_starts: Ints = field(default_factory=lambda: ONE_SEGMENT)  # Among those numbers.

    def latest(self, count: int) -> "TimeAxis":
        return replace(self, times=self.times[-count:].copy(), rows=self.rows[-count:].copy())

    @cached_property
    def _counted(self) -> Bools:
        """Whether each step (n - 1,) stays in one segment."""
        return ~enters_segment(self.rows, self.segment_starts)

    @property
    def is_steady(self) -> bool:
        """Whether it plainly has no gaps, which is far quicker to see than its spacing."""
        if self.notation.frequency:
            return True
        sizes = np.diff(self.times)[self._counted]
        return not len(sizes) or bool(sizes.max() < 1.5 * sizes.min())

    @cached_property
    def spacing(self) -> Spacing | None:
        """The rule that the times keep to. None if none is clear."""
        stated = self.notation.frequency
        if not self._counted.any():
            return None
        if stated and self.notation.kind == DATES and stated.name not in _PLAIN_FREQUENCIES:
            return Frequency(replace(stated, n=abs(stated.n)))
        if stated and stated.name not in ("Day", "DateOffset"):  # Even "24h" ignores the clocks.
            return Even.of(self.times, self._counted)
        return find_spacing(self.times, self.notation.wall_times(self.times), self._counted)

    def steps(self, spacing: Spacing) -> Floats:
        """How many of the spacing's steps each one (n - 1,) takes. A free one takes 1."""
        return np.where(self._counted, spacing.steps(self._clock(spacing)), 1)

    def gaps(self, spacing: Spacing) -> Gaps:
        steps = self.steps(spacing)
        odd = np.flatnonzero(~is_single(steps))
        n_missing = np.maximum(np.rint(steps[odd]) - 1, 0).astype(np.int64)
        is_holiday = np.zeros(len(odd), dtype=bool)
        per_day = _rows_per_working_day(spacing, self)
        if per_day:  # A holiday, or an early close, lasts until another day.
            days = self._clock(spacing).astype("M8[D]")
            is_short = (n_missing > 0) & (n_missing <= _LONGEST_HOLIDAY * per_day)
            is_holiday = is_short & (days[odd] != days[odd + 1])
        return Gaps(odd + 1, n_missing, is_holiday)

    def calendar_periods(self) -> list[int]:
        """The number of rows in a day, a week and a year, as far as the times show them."""
        notation = self.notation
        if notation.kind not in (DATES, PERIODS):
            return []
        times = self.times
        if notation.kind == PERIODS:
            # In seconds, since the timestamps of pandas 2 cannot hold a year such as 1200.
            times = notation.index(times).asfreq("s", how="start").asi8.astype("datetime64[s]")
        days = (times - times[0]) / np.timedelta64(1, "D")
        periods = set()
        for span in _CALENDAR_SPANS:
            starts = np.flatnonzero(days + span <= days[-1])
            if len(starts):
                # The row that lies nearest to one span later.
                ends = np.rint(np.interp(days[starts] + span, days, self.rows))
                periods.add(int(np.median(ends - self.rows[starts])))
        return sorted(period for period in periods if period > 1)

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
