"""The times of the rows, where X has an index that holds them."""

import datetime
import re
import sys
from typing import Any, NamedTuple

import numpy as np

from .table import is_instance

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
PLAIN_NUMBERS = "number"


class Times(NamedTuple):
    values: np.ndarray  # Of the rows that have a time.
    rows: np.ndarray
    unit: str
    index: Any


def read_times(X: Any) -> Times | None:
    """From the innermost level of the index that holds times, or from a plain numeric index."""
    if is_instance(X, "xarray", "DataArray"):
        index = X.indexes.get(X.dims[0])
    else:
        index = X.index if is_instance(X, "pandas", "DataFrame") else None
    if index is None:
        return None
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf":
        return Times(index.to_numpy(), np.arange(len(index)), PLAIN_NUMBERS, index)
    for level in reversed(range(index.nlevels)):
        times = _as_times(index.get_level_values(level), sys.modules["pandas"])
        if times is not None and len(rows := np.flatnonzero(~times.isna())):
            return Times(times.asi8[rows], rows, str(times.dtype), index)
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
    if values.dtype.kind == "M" or _is_date(values[0]):
        return pandas.to_datetime(np.asarray(values), utc=True, errors="coerce", format="ISO8601")
    return None


def _is_date(label: Any) -> bool:
    """Dates that read_csv left as text count too, if the year comes first as in ISO 8601."""
    is_iso = isinstance(label, str) and bool(re.match(r"\d{4}-\d\d-\d\d", label))
    return is_iso or isinstance(label, datetime.date)
