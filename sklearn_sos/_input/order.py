"""Where the segments change, and whether the rows are in time order."""

import datetime
import re
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._moments.timeline import NO_BORDERS
from .._types import Bools, Ints
from .._warnings import warn
from .table import is_instance


@dataclass(frozen=True)
class Position:
    """Where the last chunk ended, which decides how the next one joins it."""

    label: Any = None
    time: int | None = None  # In the units of `time_unit`.
    time_unit: str = ""
    direction: int = 0  # 1 oldest first, -1 newest first, 0 not known yet.


def read_order(X: Any, segments: Any, n_rows: int, last: Position | None) -> tuple[Ints, Position]:
    """The rows that open a segment, and the position after ``X``. Warns of disorder."""
    borders, label = NO_BORDERS, last.label if last else None
    if segments is not None:
        labels = _read_labels(segments, n_rows)
        borders = np.flatnonzero(labels[1:] != labels[:-1]) + 1
        if last and labels[:1].tolist() != [label]:
            borders = np.concatenate([[0], borders])
        label = labels[-1:].tolist()[0]
    index = _time_index(X)
    if index is None:
        return borders, Position(label)
    times, unit = index.asi8, str(index.dtype)
    if index.hasnans:  # A missing time takes that of the last row that has one.
        known = ~index.isna()
        times = times[np.maximum.accumulate(np.where(known, np.arange(n_rows), known.argmax()))]
    rises, falls = times[1:] > times[:-1], times[1:] < times[:-1]
    inner = borders[borders > 0] - 1
    rises[inner] = falls[inner] = False
    directions = {step for step, seen in ((1, rises), (-1, falls)) if seen.any()}
    if last and last.time is not None and last.time_unit == unit:
        directions.add(last.direction)
        if 0 not in borders[:1]:
            directions.add(int(np.sign(int(times[0]) - last.time)))
    directions.discard(0)
    if len(directions) > 1:
        warn(
            f"The time index of X is out of order{_first_turn(rises, falls)}, and rows are "
            "taken as consecutive in time. Sort it with X.sort_index(), or pass segments= if X "
            "stacks separate runs."
        )
    return borders, Position(label, int(times[-1]), unit, sum(directions))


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


def _time_index(X: Any) -> Any:
    """The index of a pandas frame if it holds times, or its innermost level that does."""
    if not is_instance(X, "pandas", "DataFrame"):
        return None
    pandas = sys.modules["pandas"]
    for level in reversed(range(X.index.nlevels)):
        values = X.index.get_level_values(level)
        if isinstance(values, pandas.DatetimeIndex | pandas.TimedeltaIndex | pandas.PeriodIndex):
            return values
        if values.dtype.kind == "m":
            return pandas.TimedeltaIndex(values)
        if values.dtype.kind == "M" or _is_date(values[0]):
            return pandas.to_datetime(values, utc=True, errors="coerce", format="ISO8601")
    return None


def _is_date(label: Any) -> bool:
    """Dates that read_csv left as text count too, if the year comes first as in ISO 8601."""
    is_iso = isinstance(label, str) and bool(re.match(r"\d{4}-\d\d-\d\d", label))
    return is_iso or isinstance(label, datetime.date)


def _first_turn(rises: Bools, falls: Bools) -> str:
    if not (rises.any() and falls.any()):
        return " from one chunk to the next"
    return f" at row {max(rises.argmax(), falls.argmax()) + 1}"
