"""Continuing a pandas index, to label forecasts."""

import re
import sys
from typing import Any

import numpy as np

_LATEST_LABELS = 400  # Labels from which a frequency is inferred: more than a year of days.
_TEXT_DATE = r"\d{4}-\d\d"


def future_index(index: Any, n_steps: int, fitted: Any = None) -> Any:
    """The next labels after an index. ``fitted``, the result at the fit, knows the step.

    Dates, periods, durations and numbers go on. Other labels give the numbers of the next rows.
    """
    pandas, latest = sys.modules["pandas"], _as_times(index[-_LATEST_LABELS:])
    if latest is None:
        return pandas.RangeIndex(len(index), len(index) + n_steps)
    if latest.hasnans or (len(latest) > 1 and not latest[-1] > latest[0]):
        if latest.dtype.kind in "iuf" and not latest.is_monotonic_decreasing:
            return pandas.RangeIndex(len(index), len(index) + n_steps)
        raise ValueError(
            "The index of X must end in rising times, since a forecast follows the last row. Drop "
            "rows without a time, and sort it with X.sort_index()."
        )
    last, name = latest[-1], index.name
    if isinstance(latest, pandas.PeriodIndex):
        return pandas.period_range(last, periods=n_steps + 1, name=name)[1:]
    if isinstance(latest, pandas.DatetimeIndex):
        frequency = _frequency(latest, getattr(fitted, "freq", None))
        dates = pandas.date_range(last, periods=n_steps + 1, freq=frequency, name=name)
        return dates[int(dates[0] <= last) :][:n_steps].as_unit(latest.unit)
    known = latest if len(latest) > 1 or fitted is None else fitted
    step = _usual_step(known) if len(known) > 1 else known[0] - last
    return pandas.Index([last + step * k for k in range(1, n_steps + 1)], name=name)


def _as_times(index: Any) -> Any:
    """The index in a type that can be continued, or None."""
    pandas = sys.modules["pandas"]
    if isinstance(index, pandas.DatetimeIndex | pandas.PeriodIndex | pandas.TimedeltaIndex):
        return index
    if index.dtype.kind in "iuf":
        return index
    if index.nlevels == 1 and re.match(_TEXT_DATE, str(index[-1])):
        try:
            return pandas.DatetimeIndex(pandas.to_datetime(list(index), format="ISO8601"))
        except ValueError:  # Such as offsets from UTC that change.
            return None
    return None


def _usual_step(index: Any) -> Any:
    steps = (index[1:] - index[:-1]).sort_values()
    return steps[(len(steps) - 1) // 2]


def _frequency(dates: Any, fitted: Any) -> Any:
    """The offset between dates, although some may be missing, as holidays are."""
    pandas = sys.modules["pandas"]
    offsets = pandas.offsets
    # A few dates can mislead: Monday to Friday look like calendar days.
    if known := dates.freq or fitted:
        return known
    if inferred := pandas.DatetimeIndex(dates, freq="infer").freq:
        return inferred
    if len(dates) < 2:
        raise ValueError("One date has no frequency. Pass more rows, or set it with X.asfreq.")
    step, local = _usual_step(dates), dates.tz_localize(None)
    days = step / pandas.Timedelta(days=1)
    if months := round(days / 30.4) if days >= 28 else 0:
        if np.all(local.is_month_end):
            return offsets.MonthEnd(months)
        if np.all(local.day == local.day[0]):
            return (
                offsets.MonthBegin(months)
                if local.day[0] == 1
                else pandas.DateOffset(months=months)
            )
    if round(days) == 1 and np.all(local.day_of_week < 5) and (local[-1] - local[0]).days > 5:
        return offsets.BusinessDay()
    if step >= pandas.Timedelta(minutes=1):  # A logger's clock may jitter by a second or so.
        step = step.round("10s")
    return pandas.tseries.frequencies.to_offset(step)
