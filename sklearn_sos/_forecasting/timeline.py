"""A forecaster's view of time: which rows it accepts as the past, and the times that follow."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from .._findings import Finding, Remedy, Severity
from .._input.notation import DATES, NUMBERS, PERIODS, RANKS, ROW_LABELS
from .._input.order import INSERT_MISSING, check_times
from .._input.spacing import Frequency, Spacing, is_single
from .._input.times import TimeAxis, index_of

_LATEST_TIMES = 400  # That a forecast looks at, if it needs no more rows: over a year of days.
# Three weeks show a new pattern. Two would not, since Christmas and New Year share a weekday.
_LAST_WEEKS = np.timedelta64(22, "D")
_FEWEST_BREAKS = 3
_CALENDAR_SPANS = (1, 7, 365)  # In days.
_STEPS_FOR_SPACING = 10  # If none of so many steps is the fit's, the rows have another spacing.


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

    def calendar_periods(self) -> list[int]:
        """The number of rows in a day, a week and a year, as far as the times show them."""
        notation = self.axis.notation
        if self.spacing is None or notation.kind not in (DATES, PERIODS):
            return []
        times = self.axis.times
        if notation.kind == PERIODS:
            # In seconds, since the timestamps of pandas 2 cannot hold a year such as 1200.
            times = notation.index(times).asfreq("s", how="start").asi8.astype("datetime64[s]")
        days = (times - times[0]) / np.timedelta64(1, "D")
        periods = set()
        for span in _CALENDAR_SPANS:
            starts = np.flatnonzero(days + span <= days[-1])
            if len(starts):
                # The row that lies nearest to one span later.
                ends = np.rint(np.interp(days[starts] + span, days, np.arange(len(days))))
                periods.add(int(np.median(ends - starts)))
        return sorted(period for period in periods if period > 1)


def read_timeline(X: Any, n_rows: int) -> tuple[Timeline | None, list[Finding]]:
    """That of the training rows, and the faults of their index."""
    index = index_of(X)
    axis = TimeAxis.of(index)
    if axis is None:
        return None, []
    findings = check_times(axis, index)[1]
    if _checked_end(axis, n_rows) is None:
        return None, findings
    timeline = Timeline(axis, _newer_spacing(axis, axis.spacing) or axis.spacing)
    return timeline, [*_doubtful_labels(timeline), *findings]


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
    return newer if newer and not len(latest.gaps(newer).rows) else None


def _checked_end(axis: TimeAxis | None, n_rows: int) -> TimeAxis | None:
    """Refuse rows that do not end at their latest time. None for numbers that label no times."""
    if axis is None:
        return None
    count = min(n_rows, _LATEST_TIMES)
    latest = axis.times[axis.rows >= n_rows - count]
    ends_rising = len(latest) == count and (count == 1 or latest[-1] > latest[0])
    if ends_rising and axis.direction >= 0:
        return axis
    is_reversed = axis.direction < 0 and (axis.signs <= 0).all()
    if axis.notation.kind in (NUMBERS, ROW_LABELS, RANKS) and not is_reversed:
        return None
    raise ValueError(
        "The index of X must end in rising times, since a forecast follows the last row. Drop "
        "rows without a time, and put the oldest row first. X.sort_index() does that, once dates "
        "that are text have been parsed with pandas.to_datetime."
    )


def _doubtful_labels(timeline: Timeline) -> Iterator[Finding]:
    axis = timeline.axis
    if axis.notation.is_ambiguous:
        yield Finding(
            "ambiguous dates",
            "The dates in the index of X could have the day first or the month, so the labels of "
            "the forecasts may be wrong.",
            (Remedy("Parse them with pandas.to_datetime and their format."),),
            Severity.FORECASTS,
        )
    if timeline.spacing is None and axis.notation.kind != RANKS:
        text = (
            "The times in the index of X follow no clear pattern. Rows are taken as evenly spaced, "
            "and the forecasts are labelled with row numbers."
        )
        yield Finding("uneven times", text, (INSERT_MISSING,), Severity.FORECASTS)
    elif timeline.spacing and (axis.signs > 0).all():
        n_misfits = np.count_nonzero(_last_weeks(axis).gaps(timeline.spacing).n_missing == 0)
        if n_misfits >= 2 * _FEWEST_BREAKS:  # A time that does not fit spoils two steps.
            text = (
                "Several of the last times in the index of X do not fit the pattern of the others, "
                "which the labels of the forecasts follow."
            )
            yield Finding("uneven times", text, (INSERT_MISSING,), Severity.FORECASTS)


def continue_timeline(
    fitted: Timeline | None, X: Any, n_used: int
) -> tuple[Timeline | None, list[Finding]]:
    """The timeline of the latest rows of X, and the faults of the last ``n_used`` of them.

    A few times can mislead, as Monday to Friday do, so the spacing of the fit comes first.
    """
    index = index_of(X)
    if index is None:
        return None, []
    index = index[-max(n_used, _LATEST_TIMES) :]
    axis = TimeAxis.of(index, like=fitted.axis.notation if fitted else None)
    axis = _checked_end(axis, len(index))
    if axis is None:
        return None, []
    notation = axis.notation
    if not (fitted and fitted.spacing and notation.is_comparable(fitted.axis.notation)):
        timeline = Timeline(axis, axis.spacing)
        return timeline, list(_doubtful_labels(timeline))
    if notation.kind == ROW_LABELS:
        return Timeline(axis, axis.spacing or fitted.spacing), []
    if notation.zone and fitted.axis.notation.zone:  # Opening hours are those of the fit's zone.
        axis = replace(axis, notation=replace(notation, zone=fitted.axis.notation.zone))
    _check_spacing(axis.latest(max(n_used, _STEPS_FOR_SPACING + 1)), fitted.spacing)
    newer = _newer_spacing(axis, fitted.spacing)
    if newer:
        text = (
            "The last rows of X have other days or hours than those of the fit. Lags count rows, "
            "so the forecasts rest on the wrong lags."
        )
        remedy = Remedy("Select the days and hours of the fit, or fit again.")
        return Timeline(axis, newer), [
            Finding("other spacing", text, (remedy,), Severity.FORECASTS)
        ]
    findings = list(_broken_past(axis.latest(n_used), fitted.spacing))
    # A frequency that X states can know of holidays.
    knows_more = isinstance(axis.spacing, Frequency) if notation.frequency else False
    return Timeline(axis, axis.spacing if knows_more else fitted.spacing), findings


def _check_spacing(axis: TimeAxis, spacing: Spacing) -> None:
    steps = axis.steps(spacing)
    if len(steps) > 1 and not is_single(steps).any():
        raise ValueError(
            f"The rows of X are not spaced as those of the fit: each step in its index is about "
            f"{np.median(steps):.3g} of the fit's. Lags count rows, so resample X to the spacing "
            "of the fit, or fit again."
        )


def _broken_past(axis: TimeAxis, spacing: Spacing) -> Iterator[Finding]:
    gaps = axis.gaps(spacing)
    rows = gaps.rows[~gaps.is_holiday]
    if not len(rows):
        return
    n_missing = gaps.n_missing[~gaps.is_holiday].sum()
    fault = f"lack {n_missing:,} of their times" if n_missing else "are not evenly spaced in order"
    label = axis.notation.labels(axis.times[axis.rows == rows[-1]])[0]
    yield Finding(
        "missing times",
        f"The last {len(axis.rows):,} rows of X {fault}, the last time just before {label}. They "
        "are taken as consecutive, so the forecasts rest on the wrong lags.",
        (INSERT_MISSING,),
        Severity.FORECASTS,
    )


def future_labels(timeline: Timeline | None, index: Any, horizon: int) -> Any:
    """The pandas index of the forecasts after ``index``: its next times, or else row numbers."""
    pandas = import_module("pandas")
    future = timeline.future(horizon) if timeline else None
    if timeline is None or future is None:
        return pandas.RangeIndex(len(index), len(index) + horizon)
    notation = timeline.axis.notation
    if notation.kind != DATES or notation.period or notation.is_code:
        return notation.labels(future)
    # With the last times before them, even a single forecast gets a frequency.
    dates = notation.index(np.concatenate([timeline.axis.times[-7:], future]))
    dates = notation.with_frequency(dates)[-horizon:]
    return dates.tz_convert(index.tz) if getattr(index, "tz", None) else dates
