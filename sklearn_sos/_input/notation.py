"""From a pandas index to plain times, and back: the one place that knows how times are written.

Plain times are a NumPy array of dates (in UTC, if they have a zone), durations or numbers, with NaT
or NaN for a row that has none. Their `Notation` holds no pandas object, so it can be stored.
"""

import datetime
import re
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np

DATES = "dates"
DURATIONS = "durations"
PERIODS = "periods"  # The ordinals of periods longer than a day. Shorter ones are dates.
NUMBERS = "numbers"  # They are no times, but a forecast or a plot can go by them.

_PERIOD_UNITS = {"Day": "D", "Hour": "h", "Minute": "m", "Second": "s", "Milli": "ms"}


@dataclass(frozen=True)
class Offset:
    """A pandas frequency, by its class. Its short names change between releases of pandas."""

    name: str
    n: int
    options: dict[str, Any]


def plain_offset(frequency: Any) -> Offset | None:
    name = type(frequency).__name__
    if getattr(import_module("pandas").offsets, name, None) is not type(frequency):
        return None
    options = {key: value for key, value in frequency.kwds.items() if key != "calendar"}
    calendar = frequency.kwds.get("calendar")
    if calendar is not None:  # One that the user has passed overrules the other two options.
        if (np.busdaycalendar(options["weekmask"]).weekmask != calendar.weekmask).any():
            options["weekmask"] = calendar.weekmask.astype(int).tolist()
        options["holidays"] = options["holidays"] or tuple(calendar.holidays)
    return Offset(name, frequency.n, options)


def pandas_offset(offset: Offset) -> Any:
    return getattr(import_module("pandas").offsets, offset.name)(offset.n, **offset.options)


@dataclass(frozen=True)
class Notation:
    """How an index writes its times."""

    kind: str
    name: Any = None
    zone: Any = None  # The name of a time zone, or a tzinfo that has none.
    frequency: Offset | None = None  # If the index states one.
    period: Offset | None = None  # The span of each label, if they are periods.

    @property
    def unit(self) -> str:
        """It is equal for times that can be compared."""
        return repr(self.period) if self.kind == PERIODS else self.kind

    def wall_times(self, times: Any) -> Any:
        """Dates as the local clock shows them."""
        return times if self.zone is None else self.index(times).tz_localize(None).to_numpy()

    def from_wall_times(self, wall_times: Any) -> Any:
        """The reverse. A time that the clocks skip moves on, and one they repeat is the first."""
        if self.zone is None:
            return wall_times
        dates = import_module("pandas").DatetimeIndex(wall_times)
        is_first = np.ones(len(dates), dtype=bool)
        dates = dates.tz_localize(self.zone, ambiguous=is_first, nonexistent="shift_forward")
        return dates.tz_convert(None).to_numpy()

    def index(self, times: Any) -> Any:
        """Plain times as a pandas index of dates, periods, durations or numbers."""
        pandas = import_module("pandas")
        if self.period:
            if self.kind == DATES:
                times = times.astype(f"M8[{_PERIOD_UNITS[self.period.name]}]").astype(np.int64)
            dtype = pandas.PeriodDtype(pandas_offset(self.period))
            return pandas.Index(pandas.arrays.PeriodArray(times, dtype=dtype), name=self.name)
        index = pandas.Index(times, name=self.name)
        return index if self.zone is None else index.tz_localize("UTC").tz_convert(self.zone)

    def with_frequency(self, index: Any) -> Any:
        """An index with the stated frequency, or else the one that it shows, if it keeps to it."""
        frequency = pandas_offset(self.frequency) if self.frequency else "infer"
        if self.period:
            return index
        try:
            return type(index)(index, freq=frequency)
        except ValueError:  # The clocks may skip one of its times.
            return index


Reading: TypeAlias = tuple[Any, Notation]


def read_times(index: Any) -> Reading | None:
    """Those of an index, or of its innermost level, that has a type of time or holds ISO text.

    Nothing else is taken for a time, since 2019.12 or 01/02/03 can mean several.
    """
    levels = (index.get_level_values(level) for level in reversed(range(index.nlevels)))
    return next(filter(None, map(_read_level, levels)), None)


def read_numbers(index: Any) -> Reading | None:
    """Those of an index of numbers that only rise or only fall."""
    is_sorted = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if index.dtype.kind not in "iuf" or index.hasnans or not (is_sorted and index.is_unique):
        return None
    return index.to_numpy(float if index.dtype.kind == "f" else np.int64), Notation(
        NUMBERS, index.name
    )


def _read_level(index: Any) -> Reading | None:
    pandas = import_module("pandas")
    if isinstance(index, pandas.CategoricalIndex):
        index = pandas.Index(np.asarray(index), name=index.name)
    if isinstance(index, pandas.DatetimeIndex | pandas.TimedeltaIndex | pandas.PeriodIndex):
        return read_typed(index)
    known = index[:0] if index.dtype.kind in "biuf" else index.dropna()
    last = known[-1] if len(known) else None
    if isinstance(last, datetime.timedelta):
        return read_typed(pandas.to_timedelta(np.asarray(index)).rename(index.name))
    is_iso = isinstance(last, str) and re.match(r"\d{4}-\d\d(-|$)", last)
    if not (is_iso or isinstance(last, datetime.date)):
        return None
    try:
        dates = pandas.to_datetime(np.asarray(index), format="ISO8601", utc=True)
    except ValueError:
        return None
    return read_typed(dates.tz_convert(pandas.Timestamp(last).tz).rename(index.name))


def read_typed(index: Any) -> Reading:
    """From a DatetimeIndex, a TimedeltaIndex or a PeriodIndex."""
    offset = None if index.freq is None else plain_offset(index.freq)
    if index.dtype.kind == "m":
        return index.to_numpy(), Notation(DURATIONS, index.name, frequency=offset)
    if index.dtype.kind == "M":
        times = index if index.tz is None else index.tz_convert(None)
        return times.to_numpy(), Notation(DATES, index.name, _plain_zone(index.tz), offset)
    assert offset
    if offset.name not in _PERIOD_UNITS:
        ordinals = np.where(index.isna(), np.nan, index.asi8) if index.hasnans else index.asi8
        return ordinals, Notation(PERIODS, index.name, period=offset)
    dates = index.asi8.view(f"M8[{_PERIOD_UNITS[offset.name]}]")
    return dates + np.timedelta64(0, "s"), Notation(DATES, index.name, period=offset)


def _plain_zone(zone: Any) -> Any:
    """pandas 2 takes zones from pytz, which pandas 3 does not install."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    fixed = zone.utcoffset(None)
    return name or (zone if fixed is None else datetime.timezone(fixed))
