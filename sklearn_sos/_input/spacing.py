"""The spacing of some times: the rule that says which time should follow which.

Each kind of rule has two methods. ``steps`` counts how many of its steps lie between neighbouring
times: 1 where they keep to it, a larger whole number across a gap, and a fraction where they do not
fit. ``after`` gives the next times. Times are NumPy arrays of dates, durations or numbers. A rule
that is ``on_wall_clock`` takes dates as the local clock shows them, and any other in UTC.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar, TypeAlias

import numpy as np

from .._utils.types import Bools, Floats, Ints
from .notation import Offset, pandas_offset

# In steps. It covers a clock's jitter, and a weekly or monthly date that a holiday has moved.
TOLERANCE = 0.2
_EARLY = 0.25  # A last time so far before a slot of its rule is taken to be that slot.
# A spacing is clear if many steps are single ones, as they still are in a random fifth of the rows,
# most are whole, and few are so short that two rows would share a place.
_FEWEST_SINGLE = 0.1
_FEWEST_WHOLE = 0.8
_MOST_SHORT = 0.05
_RARE = 1 / 4  # A slot with so few rows, beside the fullest, is closed.
# A free timetable has so many slots that chance closes some. So its misfit counts for more.
_FREE_TIMETABLE_HANDICAP = 1.25
_ANCHOR_TIMES = 9  # The latest times, which set the phase of the next ones by their median.

_DAY = np.timedelta64(1, "D")
_WEEK = np.timedelta64(7, "D")
_MONDAY = np.datetime64("1970-01-05")
_DAYS_PER_MONTH = 30.44
_MONTH_END = 31
_EVERY_DAY = "1111111"


@dataclass(frozen=True)
class Even:
    """Steps of one length."""

    step: Any
    on_wall_clock: bool = False

    @classmethod
    def of(cls, times: Any, counted: Bools, *, on_wall_clock: bool = False) -> "Even":
        """From times of which some ``counted`` steps (n - 1,) rise."""
        steps = np.diff(times)[counted]
        steps = steps[steps > np.zeros_like(steps[:1])]
        rank = int(_FEWEST_SINGLE * len(steps))
        short = np.partition(steps, rank)[rank]
        usual = _low_median(steps[steps / short < 1.5])  # Most steps may span gaps.
        ratios = steps / usual
        single = ratios[np.abs(ratios - 1) < TOLERANCE]
        if (single == 1).all() or steps.dtype.kind in "iu":
            return cls(usual, on_wall_clock)
        step = usual * single.mean()
        if steps.dtype.kind == "m":
            step = _roundest(step, error=3 * single.std() / np.sqrt(len(single)))
        return cls(step, on_wall_clock)

    def steps(self, times: Any) -> Floats:
        return np.diff(times) / self.step

    def after(self, times: Any, count: int) -> Any:
        # The last time may itself be early or late.
        latest = times[-_ANCHOR_TIMES:]
        behind = (latest[-1] - latest) / self.step
        whole = np.rint(behind).astype(np.int64)
        middle = np.argsort(behind - whole)[len(latest) // 2]
        if abs(behind[middle] - whole[middle]) >= TOLERANCE:
            middle = -1
        return latest[middle] + self.step * (whole[middle] + np.arange(1, count + 1))


@dataclass(frozen=True)
class Timetable:
    """The same slots in every week, as for working days or opening hours."""

    slots: Any  # The rising durations from midnight before Monday.
    on_wall_clock: bool

    @property
    def n_open_days(self) -> int:
        return len(np.unique(self.slots // _DAY))

    def places(self, times: Any) -> Floats:
        """The number of slots from some Monday to each time."""
        weeks, within = np.divmod(times - _MONDAY, _WEEK)
        slots = self.slots / _WEEK
        around = np.concatenate([slots[-1:] - 1, slots, slots[:1] + 1])
        return weeks * len(slots) + np.interp(within / _WEEK, around, np.arange(-1, len(slots) + 1))

    def steps(self, times: Any) -> Floats:
        return np.diff(self.places(times))

    def after(self, times: Any, count: int) -> Any:
        last = int(self.places(times[-1:])[0] + _EARLY)
        weeks, slots = np.divmod(last + np.arange(1, count + 1), len(self.slots))
        return _MONDAY + weeks * _WEEK + self.slots[slots]


@dataclass(frozen=True)
class Monthly:
    """Some days of every month, or of every few, moved to the nearest open weekday on one side."""

    days: tuple[int, ...]  # A day beyond the month's end stands for its last.
    n_months: int
    time_of_day: Any
    weekdays: str = _EVERY_DAY  # Monday first.
    roll: Any = "forward"
    on_wall_clock: ClassVar[bool] = True

    def _dates(self, times: Any, n_more: int) -> Any:
        """All its dates, in every month, from before the times to ``n_more`` steps after them."""
        first, last = np.array([times.min(), times.max()]).astype("M8[M]")
        months = np.arange(first - 1, last + 3 + n_more * self.n_months)[:, None]
        days = np.minimum(months.astype("M8[D]") + self.days, (months + 1).astype("M8[D]")) - 1
        dates = np.busday_offset(days.ravel(), 0, self.roll, self.weekdays)
        return dates + self.time_of_day

    def steps(self, times: Any) -> Floats:
        return np.diff(_places_among(self._dates(times, 0), times)) / self.n_months

    def after(self, times: Any, count: int) -> Any:
        return _next_among(self._dates(times[-1:], count), times, count, self.n_months)


@dataclass(frozen=True)
class Frequency:
    """The frequency that an index states itself, which may know holidays."""

    offset: Offset
    on_wall_clock: ClassVar[bool] = True

    def _dates(self, times: Any, n_more: int) -> Any:
        pandas = import_module("pandas")
        single = pandas_offset(self.offset).base
        first = pandas.Timestamp(times.min()) - single
        last = pandas.Timestamp(times.max()) + single * (2 + n_more * self.offset.n)
        return pandas.date_range(first, last, freq=single).to_numpy()

    def steps(self, times: Any) -> Floats:
        return np.diff(_places_among(self._dates(times, 0), times)) / self.offset.n

    def after(self, times: Any, count: int) -> Any:
        return _next_among(self._dates(times[-1:], count), times, count, self.offset.n)


Spacing: TypeAlias = Even | Timetable | Monthly | Frequency


def _places_among(dates: Any, times: Any) -> Floats:
    return np.interp((times - dates[0]) / _DAY, (dates - dates[0]) / _DAY, np.arange(len(dates)))


def _next_among(dates: Any, times: Any, count: int, stride: int) -> Any:
    last = int(_places_among(dates, times[-1:])[0] + _EARLY)
    return dates[last + stride * np.arange(1, count + 1)]


def find_spacing(times: Any, wall_times: Any, counted: Bools) -> Spacing | None:
    """The rule that rising times keep to best, or None if they keep to none.

    Only the ``counted`` steps (n - 1,) are judged. Among equals, the plainest rule wins.
    """
    if not (times[1:] > times[:-1])[counted].any():
        return None
    best = None
    least_misfit = np.inf
    for spacing, handicap in _candidates(times, wall_times, counted):
        steps = spacing.steps(wall_times if spacing.on_wall_clock else times)[counted]
        misfit = handicap * np.minimum(np.abs(steps - 1), 1).sum()
        if misfit < least_misfit - 1e-6 * len(steps) ** 0.5 and _is_clear(steps):
            least_misfit = misfit
            best = spacing
        if not misfit:
            break
    return best


def is_single(steps: Floats) -> Bools:
    return np.abs(steps - 1) < TOLERANCE


def _is_clear(steps: Floats) -> bool:
    is_whole = (np.abs(steps - np.rint(steps)) < TOLERANCE) & (steps > 1 - TOLERANCE)
    are_whole = is_single(steps).mean() >= _FEWEST_SINGLE and is_whole.mean() >= _FEWEST_WHOLE
    return bool(are_whole and np.mean(steps < 0.5) <= _MOST_SHORT)


def _candidates(times: Any, wall_times: Any, counted: Bools) -> Iterator[tuple[Spacing, float]]:
    """The rules that could fit, plainest first, each with a factor on its misfit."""
    even = Even.of(times, counted)
    if times.dtype.kind != "M":
        yield even, 1
        return
    n_days = even.step / _DAY
    # Months go first, since a few years or months can be evenly spaced by chance.
    if n_days > 8:
        for monthly in _monthly_rules(wall_times, n_days):
            yield monthly, 1
    # Where the times cannot tell, days keep to the wall clock, and hours do not.
    if n_days > 1 - TOLERANCE:
        yield Even.of(wall_times, counted, on_wall_clock=True), 1
    yield even, 1
    if n_days > 8 or even.step < np.timedelta64(1, "s"):
        return
    clocks = {True: wall_times} if wall_times is times else {True: wall_times, False: times}
    for on_wall_clock, values in clocks.items():
        for slots, handicap in _weekly_slots(values, even.step):
            if len(slots):
                yield Timetable(slots, on_wall_clock), handicap


def _weekly_slots(times: Any, step: Any) -> Iterator[tuple[Any, float]]:
    """The same hours on each open day, and then any slots at all, if the times span enough."""
    for unit in ("m", "s"):
        if step >= np.timedelta64(10, unit):  # Rounding removes the jitter.
            times = (times + np.timedelta64(1, unit).astype("m8[ms]") // 2).astype(f"M8[{unit}]")
            break
    span = times.max() - times.min()
    if span < 2 * _DAY:
        return
    days = times.astype("M8[D]")
    dates = np.unique(days)
    is_daily = len(times) < 1.5 * len(dates) or len(np.unique(times)) == len(dates)
    hours = _low_median(times - days)[None] if is_daily else _usual(times - days)
    yield (_open_weekdays(dates)[:, None] * _DAY + hours).ravel(), 1
    if not is_daily and span >= 2 * _WEEK:
        yield _usual((times - _MONDAY) % _WEEK), _FREE_TIMETABLE_HANDICAP


def _usual(slots: Any) -> Any:
    """The distinct slots that recur, and are not rare."""
    distinct, counts = np.unique(slots, return_counts=True)
    return distinct[counts >= max(_RARE * counts.max(), 2)]


def _weekdays(dates: Any) -> Ints:
    return (dates - _MONDAY) // _DAY % 7


def _open_weekdays(dates: Any) -> Ints:
    """A weekday is closed if it was skipped twice, or once at a weekend, and is rare if seen."""
    seen = np.bincount(_weekdays(dates), minlength=7)
    chances = np.bincount(_weekdays(np.arange(dates[0], dates[-1] + 1)), minlength=7)
    is_closed = (seen < _RARE * seen.max()) & (chances >= [2, 2, 2, 2, 1, 1, 1])
    return np.flatnonzero(~is_closed)


def _monthly_rules(times: Any, n_days: float) -> Iterator[Monthly]:
    """For times that are about ``n_days`` apart."""
    n_months = max(round(n_days / _DAYS_PER_MONTH), 1)
    per_month = max(round(_DAYS_PER_MONTH / n_days), 1)
    dates = times.astype("M8[D]")
    time_of_day = _low_median(times - dates)
    days = (dates - dates.astype("M8[M]")) // _DAY + 1
    ends_month = (dates + 1).astype("M8[M]") > dates.astype("M8[M]")
    weekdays = set(_weekdays(dates).tolist())
    if len(weekdays) > 1 and weekdays <= set(range(5)):
        weekdays = set(range(5))
    mask = "".join(str(int(weekday in weekdays)) for weekday in range(7))
    for counted in (np.where(ends_month, _MONTH_END, days), days):
        commonest = np.argsort(-np.bincount(counted), kind="stable")[:per_month]
        usual = tuple(sorted(commonest.tolist()))
        yield Monthly(usual, n_months, time_of_day)
        yield Monthly(usual, n_months, time_of_day, mask, "forward")
        yield Monthly(usual, n_months, time_of_day, mask, "backward")
    if per_month == 1:  # Such as the first trading day, the third Friday, or the last one.
        for day in (1, 8, 15, 22):
            yield Monthly((day,), n_months, time_of_day, mask, "forward")
        yield Monthly((_MONTH_END,), n_months, time_of_day, mask, "backward")


def _low_median(values: Any) -> Any:
    middle = (len(values) - 1) // 2
    return np.partition(values, middle)[middle]


def _roundest(step: Any, error: float) -> Any:
    """The duration in the largest whole units that lies within a relative error of ``step``."""
    for unit in ("D", "h", "m", "s", "ms"):
        count = step / np.timedelta64(1, unit)
        if round(count) and abs(round(count) / count - 1) <= error:
            return np.timedelta64(round(count), unit)
    return step
