"""The times of the rows, where X has an index that holds them."""

import datetime
import numbers
import re
import sys
import warnings
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from .._findings import Finding, Harm, Remedy
from .._moments.series import NO_BORDERS, crosses_border
from .._types import Bools, Ints
from .tables import is_instance

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
PLAIN_NUMBERS = "number"
_YEAR_AND_PART = r"(\d{4})[-/ .:]?[-/ .:QMWqmw](\d{1,3})"  # As in 2000-01, 2000Q1 or 2000-W05.


class Times(NamedTuple):
    values: np.ndarray  # Of the rows that have a time; for a RangeIndex, of its two ends.
    rows: np.ndarray
    unit: str
    index: Any


def row_labels(X: Any) -> Any:
    """The pandas index of the rows, unless X has none, or it only counts them from 0."""
    if is_instance(X, "xarray", "DataArray"):
        return X.indexes.get(X.dims[0])
    if not is_instance(X, "pandas", "DataFrame"):
        return None
    return None if X.index.equals(sys.modules["pandas"].RangeIndex(len(X))) else X.index


def read_times(X: Any) -> Times | None:
    """From the innermost level of the index that holds times, or from a plain numeric index."""
    if (index := X.index if is_instance(X, "pandas", "DataFrame") else row_labels(X)) is None:
        return None
    pandas = sys.modules["pandas"]
    if isinstance(index, pandas.RangeIndex):
        # A range is in order, so its ends say it all. Listing it would take 28 bytes a row.
        ends = np.unique([0, len(index) - 1])
        return Times(np.array([index[end] for end in ends]), ends, PLAIN_NUMBERS, index)
    for level in reversed(range(index.nlevels)):
        times = _as_times(index.get_level_values(level), pandas)
        if times is None or not len(rows := np.flatnonzero(~times.isna())):
            continue
        if hasattr(times, "asi8"):
            return Times(times.asi8[rows], rows, str(times.dtype), index)
        if index.nlevels == 1:  # Among several levels, numbers may label anything.
            return Times(np.asarray(times[rows]), rows, PLAIN_NUMBERS, index)
    return None


def instant(value: Any, unit: str) -> tuple[str, Any]:
    """A kind of time and a value, comparable whatever the resolution and the time zone."""
    if match := re.match(r"(\w+64)\[(\w+)", unit):
        return match[1], int(value) * _NANOSECONDS[match[2]]
    return unit, value


def _as_times(values: Any, pandas: Any) -> Any:
    if isinstance(values, pandas.CategoricalIndex):
        values = pandas.Index(np.asarray(values))
    if isinstance(values, pandas.DatetimeIndex | pandas.TimedeltaIndex | pandas.PeriodIndex):
        return values
    if values.dtype.kind == "m":
        return pandas.TimedeltaIndex(np.asarray(values))
    if values.dtype.kind == "M" or isinstance(values[0], datetime.date):
        return pandas.to_datetime(np.asarray(values), utc=True, errors="coerce")
    if isinstance(values[0], str) and not values[0].isdigit():
        return _parsed(values, pandas)
    if values.dtype.kind in "iuf":
        return values
    is_number = isinstance(values[0], numbers.Real | str) and values.dtype.kind != "b"
    return pandas.to_numeric(values, errors="coerce") if is_number else None


def _parsed(texts: Any, pandas: Any) -> Any:
    """Dates that were left as text, or None. Only their order matters."""
    if re.fullmatch(_YEAR_AND_PART, texts[0]):
        years, parts = pandas.Series(texts).str.extract(_YEAR_AND_PART).astype(float).T.to_numpy()
        return pandas.to_datetime(1000 * years + parts, unit="s")
    formats = ["ISO8601"]
    if not re.match(r"\d{4}-\d\d-\d\d", texts[0]):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Both orders of day and month are tried on purpose.
            guess = import_module("pandas.tseries.api").guess_datetime_format
            formats = [guess(texts[0], dayfirst=first) for first in (False, True)]
        formats += ["%b %Y", "%B %Y", "%b-%Y", "%b-%y", "%m/%Y"]  # It guesses no months.
    readings = [
        pandas.to_datetime(np.asarray(texts), utc=True, errors="coerce", format=form)
        for form in filter(None, dict.fromkeys(formats))
        if pandas.notna(pandas.to_datetime(texts[0], errors="coerce", format=form))
    ]

    def faults(dates: Any) -> tuple[int, int]:
        steps = np.diff(dates.asi8)
        return dates.isna().sum(), min(np.sum(steps > 0), np.sum(steps < 0))

    return min(readings, key=faults, default=None)


_DROP_REPEATS = Remedy("Drop repeated times with X[~X.index.duplicated()].")
_BY_UNIT = Remedy(
    "If X is a panel, group its rows by unit and pass the unit as segments=. For an index of "
    "(time, unit): X = X.swaplevel().sort_index(), and segments=X.index.get_level_values(0).",
    "segments",
)
_SIDE_BY_SIDE = Remedy("X.unstack() gives each unit of a panel columns of its own.")
_BY_RUN = Remedy("If X stacks separate runs or units, pass segments= instead.", "segments")


def check_time_order(
    times: Times, borders: Ints, step_in: int | None, direction: int
) -> tuple[int, list[Finding]]:
    """The direction of time (1, -1, or 0 if it is not known), and any fault.

    ``step_in`` is the sign of the step from the last chunk, and ``direction`` that of time so far.
    """
    values = times.values
    rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
    repeats = values[1:] == values[:-1]
    if len(borders):
        crossing = crosses_border(times.rows, borders)
        rises[crossing] = falls[crossing] = repeats[crossing] = False
    directions = {direction, step_in or 0, int(rises.any()), -int(falls.any())} - {0}
    if times.unit == PLAIN_NUMBERS:
        # Numbers may be row labels that start anew, or the labels of groups, and prove less.
        # Sorting a frame by a column of dates shuffles its default index, which has no name.
        index, is_mixed = times.index, rises.any() and falls.any()
        is_chosen = index.is_unique and (index.name is not None or index.dtype != np.int64)
        if (is_mixed and not is_chosen) or 2 * repeats.sum() > len(values) or len(values) == 1:
            return 0, []
        directions, step_in = {1, -1} if is_mixed else set(), step_in if values[0] else None
    remedies: tuple[Remedy, ...]
    if len(directions) > 1:
        text = (
            f"The time index of X is out of order{_first_turn(rises, falls, times.rows)}, and "
            "rows are taken as consecutive in time."
        )
        remedies = (Remedy("Sort it with X.sort_index()."), _BY_RUN)
        if times.index.has_duplicates:
            remedies += (Remedy("Some times also repeat."), _DROP_REPEATS)
    elif repeats.any():
        text = (
            f"Times repeat in the index of X, first at row {times.rows[repeats.argmax() + 1]}. "
            "Rows are taken as consecutive in time, so this can make noise look like signal."
        )
        is_panel = times.index.nlevels > 1 and not times.index.has_duplicates
        remedies = (_BY_UNIT, _SIDE_BY_SIDE) if is_panel else (_DROP_REPEATS, _BY_UNIT)
    elif step_in == 0:
        text = "Times repeat from one chunk to the next, which can make noise look like signal."
        advice = "X.loc[a:b] includes both ends: drop each later chunk's first row with .iloc[1:]."
        remedies = (Remedy(advice),)
    else:
        return sum(directions), []
    return sum(directions), [Finding("time order", text, remedies, Harm.FORECASTS)]


def _first_turn(rises: Bools, falls: Bools, rows: Ints) -> str:
    if not (rises.any() and falls.any()):
        return " from one chunk to the next"
    return f" at row {rows[max(rises.argmax(), falls.argmax()) + 1]}"


@dataclass(frozen=True)
class Position:
    """Where the last chunk ended, which decides how the next one joins it."""

    label: Any = None
    time: float | None = None  # In the units of `time_unit`.
    time_unit: str = ""
    direction: int = 0  # 1 oldest first, -1 newest first, 0 not known yet.


def read_order(
    X: Any, segments: Any, n_rows: int, last: Position | None
) -> tuple[Ints, Position, list[Finding]]:
    """The rows that open a segment, the position after ``X``, and the faults of its index."""
    borders, label = NO_BORDERS, last.label if last else None
    if segments is not None:
        labels = _read_labels(segments, n_rows)
        borders = np.flatnonzero(labels[1:] != labels[:-1]) + 1
        if last and not _is_same(_plain_label(labels[0]), _plain_label(label)):
            borders = np.concatenate([[0], borders])
        label = _plain_label(labels[-1])
    if (times := read_times(X)) is None:
        return borders, Position(label), []
    step_in, direction = None, 0
    if last and last.time is not None:
        kind, first = instant(times.values[0].item(), times.unit)
        last_kind, previous = instant(last.time, last.time_unit)
        if kind == last_kind:
            direction = last.direction
            step_in = None if 0 in borders[:1] else (first > previous) - (first < previous)
    direction, findings = check_time_order(times, borders, step_in, direction)
    return borders, Position(label, times.values[-1].item(), times.unit, direction), findings


def _read_labels(segments: Any, n_rows: int) -> np.ndarray:
    labels = np.asarray(segments)
    if labels.shape != (n_rows,):
        raise ValueError(
            f"segments needs one label per row, shape ({n_rows},), but has shape {labels.shape}. "
            "To turn segment lengths into labels, use np.repeat(range(len(lengths)), lengths)."
        )
    try:
        unlabelled = labels.dtype.kind in "fOMm" and bool((labels != labels).any())
    except TypeError:  # pandas.NA refuses to be compared.
        unlabelled = True
    if unlabelled or (labels.dtype.kind == "O" and None in labels):
        raise ValueError("segments has missing labels. Give every row the label of its run.")
    return labels


def _plain_label(label: Any) -> Any:
    """A form that is equal for equal labels of any type or unit, and unpickles without pandas."""
    if isinstance(label, tuple):
        return tuple(map(_plain_label, label))
    if type(label).__module__.startswith("pandas"):
        return label.to_numpy() if hasattr(label, "to_numpy") else repr(label)
    if isinstance(label, datetime.datetime) and label.tzinfo:
        label = label.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    if isinstance(label, datetime.date):
        return np.datetime64(label)
    if isinstance(label, datetime.timedelta):
        return np.timedelta64(label)
    return label.item() if isinstance(label, np.generic) and label.dtype.kind not in "Mm" else label


def _is_same(label: Any, last: Any) -> bool:
    is_time = isinstance(label, np.datetime64 | np.timedelta64)
    if is_time and type(last) is int:  # Format 1 stored a label in nanoseconds as a number.
        return int(label.astype(f"{label.dtype.kind}8[ns]").astype(np.int64)) == last
    return (not is_time or type(last) is type(label)) and bool(np.all(label == last))
