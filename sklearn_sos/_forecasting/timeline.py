"""A forecaster's view of time: which rows it accepts as the past, and the times that follow."""

from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from .._input.notation import DATES, read_numbers
from .._input.order import KEPT_TIMES, Order, read_order
from .._input.spacing import Even, Frequency, Spacing, is_single
from .._input.times import TimeAxis, index_of
from .._utils.findings import Finding, Severity
from .._utils.types import Ints

_HOUR = np.timedelta64(1, "h")
_SHORTEST_ROUTINE_STEP = np.timedelta64(1, "m")  # With shorter steps, no lag reaches a day.
# Three weeks show a new pattern. Two would not, since Christmas and New Year share a weekday.
_LAST_WEEKS = np.timedelta64(22, "D")
_FEWEST_BREAKS = 3
_STEPS_FOR_SPACING = 10  # If none of so many steps is the fit's, the rows have another spacing.
_ROUNDED_STEPS = 0.02  # Of numbers with decimals, such as years in steps of 0.083 or 0.084.

_ROW_NUMBERS = Finding(
    "row numbers",
    "The index of X holds neither times with a clear pattern nor evenly rising numbers. So the "
    "rows are taken in their order, and the forecasts are labelled with row numbers.",
    "If it holds dates, convert it with pd.to_datetime and their format.",
    Severity.FORECASTS,
)


@dataclass(frozen=True)
class Timeline:
    """Rows that end in rising times, and the spacing by which those go on, if it is known."""

    axis: TimeAxis
    spacing: Spacing | None

    def latest(self, count: int) -> "Timeline":
        return replace(self, axis=self.axis.latest(count))

    def future(self, horizon: int) -> Any:
        """The plain times of the forecasts, or None."""
        return None if self.spacing is None else self.axis.after(self.spacing, horizon)

    def clock_shifts(self, times: Any) -> Ints:
        """By how many rows the local clock has been put forward since the first of some times."""
        spacing: Any = self.spacing
        is_in_utc = isinstance(spacing, Even) and not spacing.on_wall_clock
        is_routine = is_in_utc and self.axis.notation.zone
        if not (is_routine and _SHORTEST_ROUTINE_STEP <= spacing.step <= _HOUR):
            return np.zeros(len(times), dtype=np.int64)
        offsets = self.axis.notation.wall_times(times) - times
        return np.rint((offsets - offsets[0]) / spacing.step).astype(np.int64)

    def steps(self, horizon: int) -> Ints | None:
        """Which step of the model each forecast is, if the clocks change within the horizon."""
        future = self.future(horizon)
        if future is None:
            return None
        shifts = self.clock_shifts(np.append(self.axis.times[-1:], future))[1:]
        if not shifts.any():
            return None
        steps = np.arange(1, horizon + 1) + shifts
        a_day_before = steps - round(24 * _HOUR / (future[0] - self.axis.times[-1]))
        return np.where((steps > horizon) & (a_day_before > 0), a_day_before, steps).clip(
            1, horizon
        )


def read_timeline(
    X: Any, n_rows: int, fitted: Timeline | None = None
) -> tuple[Order, Timeline | None, list[Finding]]:
    """The order of some rows, and their timeline.

    A few times can mislead, as Monday to Friday do, so the spacing of a fit comes first.
    """
    index = index_of(X)
    known = (fitted.axis.notation, fitted.spacing) if fitted else None
    order = read_order(index, None, n_rows, known=known, has_segments=False)
    if index is None:
        return order, None, []
    axis = order.axis or _even_numbers(index)
    if axis is None:
        return order, None, [_ROW_NUMBERS]

    if fitted and fitted.spacing and fitted.axis.notation.unit == axis.notation.unit:
        latest = axis.latest(KEPT_TIMES)
        spacing = _later_spacing(latest, fitted.spacing) if order.axis else latest.spacing
        spacing = spacing or fitted.spacing
    else:
        spacing = axis.spacing
    spacing = _newer_spacing(axis, spacing) or spacing
    timeline = Timeline(axis, spacing)
    return _by_the_clock(order, timeline), timeline, [] if spacing else [_ROW_NUMBERS]


def _by_the_clock(order: Order, timeline: Timeline) -> Order:
    """With a gap for the hour that the clocks skip, and without one that they repeat.

    A daily routine follows the local clock, and so keeps its lag when the clocks change.
    """
    shifts = timeline.clock_shifts(timeline.axis.times)
    if not shifts.any():
        return order
    rows = timeline.axis.rows + shifts
    is_kept = np.append(rows[:-1] < np.minimum.accumulate(rows[:0:-1])[::-1], True)
    return order.placed(order.in_given(timeline.axis.rows[is_kept]), rows[is_kept] - rows.min())


def _even_numbers(index: Any) -> TimeAxis | None:
    reading = read_numbers(index)
    if reading is None:
        return None
    steps = np.diff(reading[0])
    if len(steps) and steps[0] < 0:
        raise ValueError(
            "The numbers in the index of X fall, so its rows may be newest first, and a forecast "
            "follows the last row. Use X.sort_index(), or X.reset_index(drop=True) to keep the "
            "order."
        )
    tolerance = _ROUNDED_STEPS * (steps.dtype.kind == "f")
    is_even = np.allclose(steps, steps[:1], tolerance, 0)
    return TimeAxis(reading[0], np.arange(len(index)), reading[1]) if is_even else None


def _later_spacing(axis: TimeAxis, fitted: Spacing) -> Spacing | None:
    """A frequency that the index states, which can know of holidays. Refuses other rows."""
    steps = axis.latest(_STEPS_FOR_SPACING + 1).steps(fitted)
    n_extra = np.count_nonzero(_last_weeks(axis).steps(fitted) < 0.6)
    is_other = len(steps) > 1 and not is_single(steps).any()
    if is_other or n_extra >= max(2 * _FEWEST_BREAKS, len(_last_weeks(axis).times) / 20):
        raise ValueError(
            "The last rows of X are not spaced as those of the fit, or have other days or hours. "
            "Lags count rows, so resample X to the times of the fit, or fit again."
        )
    return axis.spacing if axis.notation.frequency and isinstance(axis.spacing, Frequency) else None


def _last_weeks(axis: TimeAxis) -> TimeAxis:
    if axis.notation.kind != DATES:
        return axis.latest(1)
    return axis.latest(int(np.count_nonzero(axis.times >= axis.times[-1] - _LAST_WEEKS)))


def _newer_spacing(axis: TimeAxis, spacing: Spacing | None) -> Spacing | None:
    """Another spacing, if the last weeks keep to it exactly, and break this one in each week."""
    latest = _last_weeks(axis)
    if spacing is None or np.count_nonzero(~latest.gaps(spacing).is_holiday) < _FEWEST_BREAKS:
        return None
    newer = latest.spacing
    return newer if newer and not len(latest.gaps(newer).places) else None


def future_labels(timeline: Timeline | None, index: Any, horizon: int) -> Any:
    """The pandas index of the forecasts after ``index``: its next times, or else row numbers."""
    pandas = import_module("pandas")
    future = timeline.future(horizon) if timeline else None
    if timeline is None or future is None:
        return pandas.RangeIndex(len(index), len(index) + horizon)
    notation = timeline.axis.notation
    if notation.kind != DATES or notation.period:
        return notation.index(future)
    # With the last times before them, even a single forecast gets a frequency.
    last = timeline.axis.latest(7)
    unbroken = last.times[last.rows[-1] - last.rows == np.arange(len(last.rows))[::-1]]
    dates = notation.index(np.concatenate([unbroken, future]))
    dates = notation.with_frequency(dates)[-horizon:]
    return dates.tz_convert(index.tz) if getattr(index, "tz", None) else dates
