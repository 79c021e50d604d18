"""Where the segments change, and how a chunk joins the one before it."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._diagnostics.time_order import check_time_order
from .._moments.timeline import NO_BORDERS
from .._types import Ints
from .times import instant, read_times


@dataclass(frozen=True)
class Position:
    """Where the last chunk ended, which decides how the next one joins it."""

    label: Any = None
    time: float | None = None  # In the units of `time_unit`.
    time_unit: str = ""
    direction: int = 0  # 1 oldest first, -1 newest first, 0 not known yet.


def read_order(X: Any, segments: Any, n_rows: int, last: Position | None) -> tuple[Ints, Position]:
    """The rows that open a segment, and the position after ``X``. Warns of disorder."""
    borders, label = NO_BORDERS, last.label if last else None
    if segments is not None:
        labels = _read_labels(segments, n_rows)
        borders = np.flatnonzero(labels[1:] != labels[:-1]) + 1
        if last and not _is_same(_plain_label(labels[0]), _plain_label(label)):
            borders = np.concatenate([[0], borders])
        label = _plain_label(labels[-1])
    if (times := read_times(X)) is None:
        return borders, Position(label)
    step_in, direction = None, 0
    if last and last.time is not None:
        kind, first = instant(times.values[0].item(), times.unit)
        last_kind, previous = instant(last.time, last.time_unit)
        if kind == last_kind:
            direction = last.direction
            step_in = None if 0 in borders[:1] else (first > previous) - (first < previous)
    direction = check_time_order(times, borders, step_in, direction)
    return borders, Position(label, times.values[-1].item(), times.unit, direction)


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
