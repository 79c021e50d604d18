"""The times of the rows, where X has an index that holds them."""

import datetime
import numbers
import re
import sys
import warnings
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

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
