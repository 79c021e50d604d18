"""From a pandas index to plain times, and back: the one place that knows how times are written.

Plain times are a NumPy array of dates (in UTC, if they have a zone), durations or numbers, with NaT
or NaN for a row that has none. Their `Notation` holds no pandas object, so it can be stored.
"""

import calendar
import datetime
import numbers
import re
from dataclasses import dataclass, replace
from importlib import import_module
from itertools import product
from typing import Any, TypeAlias

import numpy as np

DATES = "dates"
DURATIONS = "durations"
PERIODS = "periods"  # The ordinals of periods longer than a day. Shorter ones are dates.
NUMBERS = "numbers"
ROW_LABELS = "row labels"  # Integers without a name, which are what pandas numbers rows with.
RANKS = "ranks"  # Labels that tell only which row is the earlier.

_PERIOD_UNITS = {"Day": "D", "Hour": "h", "Minute": "m", "Second": "s", "Milli": "ms"}
_YEAR_AND_PART = r"(\d{4})[-/ .:]?([-/ .:QMWqmw])(\d{1,3})"  # As in 2000-01, 2000Q1 or 2000-W05.
# Dates that are written as one whole number, by their digits, and the years that are believed.
_CODES = {
    5: ["%Y%q"],
    6: ["%Y%m", "%G%V", "%y%m%d"],
    7: ["%Y%j"],
    8: ["%Y%m%d"],
    10: ["%Y%m%d%H"],
    12: ["%Y%m%d%H%M"],
    14: ["%Y%m%d%H%M%S"],
}
_PART_BASES = {"%Y%q": 10, "%Y%m": 100, "%G%V": 100, "%Y%j": 1000}  # Code = base * year + part.
_OWN_CALENDAR = "year and period"  # The format of ranks such as 2019-13, in an accounting year.
_FIRST_YEAR = 1700
_LAST_YEAR = 2200
_PART_AND_YEAR = r"^([QMWqmw]\d{1,2})[-/ .]?(\d{4})$"  # As in Q1 2000.
_CLOCK = r"\d\d?:\d\d(:\d\d)?([.,]\d+)?( ?[AaPp][Mm])?( ?)(Z|[+-]\d\d:?\d\d|UTC|GMT)?"
_NEARLY_EVEN = 0.2  # The range of the steps over their median, which is 0.1 for months.
# The orders in which a date's fields are written, the likeliest first.
_FIELD_ORDERS = ("mdy", "dmy", "ymd", "my", "ym")
_NUMBER_FIELDS = {1: ["%m", "%d"], 2: ["%m", "%d", "%y"], 4: ["%Y"], 6: ["%H%M%S"], 8: ["%Y%m%d"]}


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
    text_format: str = ""  # If they are texts or codes, how they were read.
    is_code: bool = False  # Whole numbers like 202212.
    is_ambiguous: bool = False  # Whether day and month could as well be swapped.

    def is_comparable(self, other: "Notation") -> bool:
        return self.kind == other.kind and (self.kind != PERIODS or self.period == other.period)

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

    def labels(self, times: Any) -> Any:
        """The same, with codes written as codes."""
        index = self.index(times)
        return index.strftime(self.text_format).astype(np.int64) if self.is_code else index


Reading: TypeAlias = tuple[Any, Notation]


def read_index(index: Any, like: Notation | None = None) -> Reading | None:
    """The times in an index, or in the innermost of its levels that has some.

    A few labels can be read in several ways. ``like``, from a longer index, then decides.
    """
    if index.nlevels == 1:
        reading = _read_level(index, like)
        return _ranks(index) if reading is None else reading
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    readings = [_read_level(level, like) for level in levels]
    for reading in reversed(readings):
        # Among several levels, numbers may label anything.
        if reading and reading[1].kind not in (NUMBERS, ROW_LABELS, RANKS):
            return reading
    # The outermost level that varies can still give the direction, as in (year, month).
    for level, reading in zip(levels, readings, strict=True):
        if level.nunique() > 1:
            return _ranks(level) if reading else None
    return None


def _ranks(index: Any) -> Reading | None:
    """For sorted labels that are no text, such as the dates of another calendar."""
    if isinstance(index[0], str | tuple) or index.nunique() < 2:
        return None
    direction = int(index.is_monotonic_increasing) - int(index.is_monotonic_decreasing)
    return (direction * np.arange(len(index)), Notation(RANKS)) if direction else None


def _read_level(index: Any, like: Notation | None) -> Reading | None:
    pandas = import_module("pandas")
    name = index.name
    if isinstance(index, pandas.CategoricalIndex):
        index = pandas.Index(np.asarray(index), name=name)
    if isinstance(index, pandas.DatetimeIndex | pandas.TimedeltaIndex | pandas.PeriodIndex):
        return read_typed(index)
    if index.dtype.kind in "iuf":
        return _read_numbers(index, like)
    known = index.dropna()
    if not len(known):
        return None
    first = known[0]
    if isinstance(first, datetime.timedelta):
        return read_typed(pandas.to_timedelta(np.asarray(index), errors="coerce").rename(name))
    if isinstance(first, datetime.date):
        dates = pandas.to_datetime(np.asarray(index), utc=True, errors="coerce")
        return read_typed(dates.tz_convert(getattr(known[-1], "tzinfo", None)).rename(name))
    if isinstance(first, str) and not first.isdigit():
        return _read_texts(index, first, like)
    if isinstance(first, numbers.Real | str) and not isinstance(first, bool):
        values = pandas.to_numeric(np.asarray(index, dtype=object), errors="coerce")
        return _read_numbers(pandas.Index(values, name=name), like)
    return None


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


def _read_numbers(index: Any, like: Notation | None) -> Reading:
    is_whole = index.dtype.kind in "iu" and not index.hasnans
    values = index.to_numpy(np.int64) if is_whole else index.to_numpy(float, na_value=np.nan)
    if like and like.text_format == _OWN_CALENDAR:
        return values, like
    # Codes that repeat label groups of rows, such as the day of each hour.
    if not isinstance(index, import_module("pandas").RangeIndex) and index.is_unique:
        reading = _read_any_codes(values, like if like and like.kind != RANKS else None)
        if reading:
            return reading[0], replace(reading[1], name=index.name)
    is_default = index.name is None and index.dtype == np.int64
    return values, Notation(ROW_LABELS if is_default else NUMBERS, index.name)


def _read_any_codes(values: Any, like: Notation | None) -> Reading | None:
    """Numbers as dates, if ``like`` says so, or they show the carry of a calendar."""
    formats = (
        [like.text_format] * like.is_code if like else _CODES.get(len(f"{values[-1]:.0f}"), [])
    )
    other = None
    for text_format in formats:
        ends = _read_codes(values[[0, -1]], text_format)  # Which spares most long indexes the rest.
        reading = ends and _read_codes(values, text_format)
        if reading and (like or _shows_carry(values, reading[0], text_format)):
            return reading[0], replace(reading[1], is_code=True)
        if reading and _restarts_each_year(values, text_format):
            other = values, Notation(RANKS, text_format=_OWN_CALENDAR)
    return other


def _shows_carry(codes: Any, times: Any, text_format: str) -> bool:
    """Whether the codes jump where a counter would not, and their dates just go on.

    202212 followed by 202301 shows months. 201913 followed by 202001 does not show weeks.
    """
    carries = np.diff(codes // _PART_BASES.get(text_format, 100)) != 0
    if not carries.any() or not np.ptp(np.diff(codes)):
        return False
    if text_format not in _PART_BASES or carries.all():
        return True
    steps = np.abs(np.diff(times))
    return bool(steps[carries].min() / steps[~carries].max() < 1.5)


def _restarts_each_year(codes: Any, text_format: str) -> bool:
    """Whether each new year starts at part 1, as it does in any calendar that has no gaps."""
    if text_format not in _PART_BASES:
        return False
    years, parts = np.divmod(np.sort(codes), _PART_BASES[text_format])
    firsts = parts[1:][np.diff(years) > 0]
    return bool(len(firsts) and (firsts == 1).all() and parts.max() > 1)


def _read_codes(codes: Any, text_format: str) -> Reading | None:
    """Whole numbers as dates, if all of them are valid ones."""
    pandas = import_module("pandas")
    if not np.isfinite(codes).all() or (codes % 1).any() or codes.min() < 10_000:
        return None
    texts = codes.astype(np.int64).astype(str)
    years = texts.astype("U4").astype(np.int64)
    if "%y" not in text_format and not _are_years(years):
        return None
    if text_format == "%Y%q":
        quarters = (codes - 10 * years).astype(np.int64)
        period = Offset("QuarterEnd", 1, {"startingMonth": 12})
        notation = Notation(PERIODS, period=period, text_format=text_format)
        is_valid = quarters.min() >= 1 and quarters.max() <= 4
        return (4 * (years - 1970) + quarters - 1, notation) if is_valid else None
    if text_format == "%G%V":  # A week is dated by its Monday.
        dates = pandas.to_datetime(np.char.add(texts, "1"), format="%G%V%u", errors="coerce")
    else:
        dates = pandas.to_datetime(texts, format=text_format, errors="coerce")
    return None if dates.hasnans else (dates.to_numpy(), Notation(DATES, text_format=text_format))


def _are_years(values: Any) -> bool:
    return bool(values.min() >= _FIRST_YEAR and values.max() <= _LAST_YEAR)


def _read_texts(texts: Any, first: str, like: Notation | None) -> Reading | None:
    if re.fullmatch(_PART_AND_YEAR, first):
        return _read_years_and_parts(texts.str.replace(_PART_AND_YEAR, r"\2\1", regex=True), like)
    if re.fullmatch(_YEAR_AND_PART, first):
        return _read_years_and_parts(texts, like)
    formats = _possible_formats(first)
    if like:
        known = _field_order(like.text_format).replace("y", "")
        formats = [one for one in formats if _field_order(one).replace("y", "") == known] or formats
        formats = [like.text_format] if like.text_format in formats else formats
    readings = {one: _parsed(np.asarray(texts, dtype=object), one, utc=True) for one in formats}
    if not readings:
        return _ranks_by_year(texts)
    faults = {name: _faults(dates) for name, dates in readings.items()}
    text_format = min(faults, key=faults.__getitem__)
    dates = readings[text_format]
    last = _parsed([texts[np.flatnonzero(dates.notna())[-1]]], text_format, utc=False)
    times, notation = read_typed(dates.tz_convert(last.tz).rename(texts.name))
    is_ambiguous = any(
        faults[name] <= (*faults[text_format][:2], _NEARLY_EVEN) and not other.equals(dates)
        for name, other in readings.items()
    )
    return times, replace(notation, text_format=text_format, is_ambiguous=is_ambiguous)


def _possible_formats(text: str) -> list[str]:
    """The formats by which a text is a date.

    pandas can guess one, but warns as it does so, and no thread can silence that safely.
    """
    if re.match(r"\d{4}-\d\d-\d\d|\d{8}T\d", text):
        formats = ["ISO8601"]
    else:
        pieces = [piece[0] for piece in re.finditer(rf"{_CLOCK}|\d+|[^\W\d]+|.", text)]
        options = [_directives(piece) for piece in pieces]
        if re.fullmatch(r"(\w+\W){2}\w+ \d\d", text):  # A bare hour follows the date.
            options[-1] = ["%H"]
        if sum(len(one) > 1 for one in options) > 3:
            return []
        formats = [one for one in map("".join, product(*options)) if _is_date_format(one)]
        formats.sort(key=lambda one: _FIELD_ORDERS.index(_field_order(one)))
    return [one for one in formats if not _parsed([text], one, utc=True).hasnans]


def _directives(piece: str) -> list[str]:
    """What a clock, a number, a word or a separator may stand for in a format."""
    clock = re.fullmatch(_CLOCK, piece)
    if clock:
        seconds, fraction, half_day, space, zone = clock.groups("")
        time = ("%I:%M" if half_day else "%H:%M") + ":%S" * bool(seconds)
        time += f"{fraction[:1]}%f" * bool(fraction) + f"{half_day[:-2]}%p" * bool(half_day)
        return [time + space + ("%Z" if zone in ("UTC", "GMT") else "%z" * bool(zone))]
    if piece.isdigit():
        return _NUMBER_FIELDS.get(len(piece), [])
    if piece.title() in (*calendar.month_abbr, *calendar.month_name):
        return ["%b", "%B"]
    if piece.title() in (*calendar.day_abbr, *calendar.day_name):
        return ["%a" if piece.title() in calendar.day_abbr else "%A"]
    return [piece] if piece == "T" or not (piece.isalpha() or piece == "%") else []


def _field_order(text_format: str) -> str:
    return "".join(re.findall("%([dmbByY])", text_format)).lower().replace("b", "m")


def _is_date_format(text_format: str) -> bool:
    """Without a day the year must be plain to see, since 1.10 or "Jan 04" may name no year."""
    order = _field_order(text_format)
    return order in _FIELD_ORDERS and (
        "d" in order or "%Y" in text_format or text_format == "%b-%y"
    )


def _ranks_by_year(texts: Any) -> Reading | None:
    """For texts that each name a year, such as "Winter 2020"."""
    pandas = import_module("pandas")
    found = pandas.Series(np.asarray(texts, object)).str.extract(r"(?<!\d)(\d{4})(?!\d)")
    years = found[0].to_numpy(float, na_value=np.nan)
    return _ranks(pandas.Index(years)) if _are_years(years) else None


def _parsed(texts: Any, text_format: str, *, utc: bool) -> Any:
    return import_module("pandas").to_datetime(texts, format=text_format, utc=utc, errors="coerce")


def _faults(dates: Any) -> tuple[int, int, float]:
    """The best reading has the fewest failures, then the fewest turns, then the evenest steps."""
    steps = np.diff(dates.dropna().asi8)
    n_turns = min(np.sum(steps > 0), np.sum(steps < 0))
    unevenness = np.ptp(steps) / max(np.median(np.abs(steps)), 1) if len(steps) else 0
    return dates.isna().sum(), n_turns, unevenness


def _read_years_and_parts(texts: Any, like: Notation | None) -> Reading:
    """Quarters, months, weeks or days of the year. Without a letter, the carry must show which."""
    found = import_module("pandas").Series(np.asarray(texts, object)).str.extract(_YEAR_AND_PART)
    years = found[0].to_numpy(float, na_value=np.nan)
    parts = found[2].to_numpy(float, na_value=np.nan)
    letter = found[1].dropna().iloc[0].upper()
    largest = np.nanmax(parts)
    is_named = letter in "QMW"
    if is_named:
        text_format = {"Q": "%Y%q", "M": "%Y%m", "W": "%G%V"}[letter]
    elif like and like.text_format in (*_PART_BASES, _OWN_CALENDAR):
        text_format = like.text_format
    elif largest <= 12:
        text_format = "%Y%q" if largest == 4 and np.ptp(years) > 0 else "%Y%m"
    else:
        text_format = "%G%V" if largest <= 53 else "%Y%j"
    codes = years * _PART_BASES.get(text_format, 0) + parts
    reading = _read_codes(codes, text_format) if text_format in _PART_BASES else None
    if reading:
        is_known = is_named or (like and like.text_format == text_format)
        # 2019-05 is the standard way to write a month, so there only another carry speaks against.
        is_month = text_format == "%Y%m" and not _restarts_each_year(codes, text_format)
        if is_known or is_month or _shows_carry(codes, reading[0], text_format):
            return reading[0], replace(reading[1], name=texts.name)
    return 1000 * years + parts, Notation(RANKS, text_format=_OWN_CALENDAR)
