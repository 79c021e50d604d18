"""The order of the rows: their segments, and the faults of their times."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._findings import Finding, Remedy, Severity
from .._moments.series import ONE_SEGMENT
from .._types import Bools, Ints
from .notation import NUMBERS, RANKS, ROW_LABELS
from .tables import is_instance
from .times import TimeAxis, index_of

# The shares of missing times from which a fit says so: without holidays, and with them. The
# exchanges that close most often do so on about 7% of the working days.
_MANY_MISSING = 0.05
_MANY_HOLIDAYS = 0.12
_FEWEST_MISSING = 5  # One long weekend in a short table is not many.
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_NUMBER = "number"  # The unit of a position among plain numbers.

INSERT_MISSING = Remedy(
    "Insert missing times as rows of NaN, with X.reindex or with X.resample at the spacing of X, "
    "and set nan_policy='omit'. Parse dates that are text first, and convert opening hours to "
    "their own time zone.",
    "nan_policy",
    "'omit'",
)
_DROP_REPEATS = Remedy("Drop repeated times with X[~X.index.duplicated()].")
_BY_UNIT = Remedy(
    "If X is a panel, group its rows by unit and pass the unit as segments=. For an index of "
    "(time, unit): X = X.swaplevel().sort_index(), and segments=X.index.get_level_values(0).",
    "segments",
)
_SIDE_BY_SIDE = Remedy("X.unstack() gives each unit of a panel columns of its own.")
_SORT = Remedy("Sort it with X.sort_index(), after parsing any dates that are text.")
_BY_RUN = Remedy("If X stacks separate runs or units, pass segments=.", "segments")


@dataclass(frozen=True)
class Position:
    """Where the last chunk ended, which decides how the next one joins it."""

    label: Any = None
    time: float | None = None  # In the units of `time_unit`.
    time_unit: str = ""
    direction: int = 0  # 1 oldest first, -1 newest first, 0 not known yet.


class Order(NamedTuple):
    segment_starts: Ints  # The rows that open a segment.
    position: Position  # After the last row.
    findings: list[Finding]


def read_order(X: Any, segments: Any, n_rows: int, last: Position | None = None) -> Order:
    """Read the segments and the times of some rows, which may follow the ``last`` chunk."""
    segment_starts = ONE_SEGMENT
    label = last.label if last else None
    if segments is not None:
        labels = _read_labels(segments, n_rows)
        segment_starts = np.flatnonzero(labels[1:] != labels[:-1]) + 1
        if last and not np.all(comparable_label(labels[0]) == label):
            segment_starts = np.concatenate([[0], segment_starts])
        label = comparable_label(labels[-1])
    index = index_of(X)
    if is_instance(index, "pandas", "RangeIndex"):
        index = index[:: max(len(index) - 1, 1)]  # Its ends say it all, and take no memory.
    axis = TimeAxis.of(index, segment_starts)
    if axis is None:
        return Order(segment_starts, Position(label), [])
    time, unit = _position_of(axis, -1)
    step_in, direction = _join(axis, last)
    direction, findings = check_times(axis, index, step_in, direction)
    return Order(segment_starts, Position(label, time, unit, direction), findings)


def _position_of(axis: TimeAxis, place: int) -> tuple[Any, str]:
    """One time as a Python number, and its unit. None if no other chunk can be compared."""
    if axis.notation.kind == RANKS or axis.notation.is_ambiguous:
        return None, ""
    time = axis.times[place]
    if time.dtype.kind in "Mm":
        return int(time.astype(np.int64)), str(time.dtype)
    period = axis.notation.period
    return time.item(), period.name if period else _NUMBER


def _comparable(time: Any, unit: str) -> tuple[str, Any]:
    """A kind of time, and a value that does not depend on the resolution."""
    match = re.match(r"(\w+64)\[(\w+)", unit)
    return (match[1], int(time) * _NANOSECONDS[match[2]]) if match else (unit, time)


def _join(axis: TimeAxis, last: Position | None) -> tuple[int | None, int]:
    """The sign of the step from the last chunk, if it counts, and the direction of time so far."""
    if last is None or last.time is None:
        return None, 0
    kind, first = _comparable(*_position_of(axis, 0))
    last_kind, previous = _comparable(last.time, last.time_unit)
    if kind != last_kind:
        return None, 0
    if 0 in axis.segment_starts[:1]:
        return None, last.direction
    return (first > previous) - (first < previous), last.direction


def check_times(
    axis: TimeAxis, index: Any, step_in: int | None = None, direction: int = 0
) -> tuple[int, list[Finding]]:
    """The direction of time (1, -1, or 0 if it is not known), and the faults of an index.

    ``step_in`` is the sign of the step from the last chunk, and ``direction`` that of time so far.
    """
    rises = (axis.signs > 0) & axis.within_segment
    falls = (axis.signs < 0) & axis.within_segment
    repeats = (axis.signs == 0) & axis.within_segment
    directions = {direction, step_in or 0, int(rises.any()), -int(falls.any())} - {0}
    if axis.notation.kind in (NUMBERS, ROW_LABELS):
        # Numbers may label groups, or rows that are counted anew in each run, and so prove less.
        # Sorting a frame by a column of dates shuffles its default index.
        is_mixed = rises.any() and falls.any()
        can_be_mixed = axis.notation.kind == ROW_LABELS or not index.is_unique
        labels_groups = 2 * repeats.sum() > len(axis.times)
        if (is_mixed and can_be_mixed) or labels_groups or len(axis.times) == 1:
            return 0, []
        if not is_mixed:
            directions = set()
        if axis.times[0] == 0:
            step_in = None

    is_panel = index.nlevels > 1 and index.is_unique and len(np.unique(axis.times)) < len(index)
    remedies: tuple[Remedy, ...]
    if len(directions) > 1:
        text = (
            f"The time index of X is out of order{_first_turn(rises, falls, axis.rows)}, and "
            "rows are taken as consecutive in time."
        )
        remedies = (_SIDE_BY_SIDE if is_panel else _SORT, _BY_RUN)
        if index.has_duplicates:
            remedies += (Remedy("Some times also repeat."), _DROP_REPEATS)
    elif repeats.any():
        text = (
            f"Times repeat in the index of X, first at row {axis.rows[repeats.argmax() + 1]}. "
            "Rows are taken as consecutive in time, so this can make noise look like signal."
        )
        remedies = (_BY_UNIT, _SIDE_BY_SIDE) if is_panel else (_DROP_REPEATS, _BY_UNIT)
    elif step_in == 0:
        text = "Times repeat from one chunk to the next, which can make noise look like signal."
        advice = "X.loc[a:b] includes both ends: drop each later chunk's first row with .iloc[1:]."
        remedies = (Remedy(advice),)
    else:
        return sum(directions), list(_missing_times(axis))
    return sum(directions), [Finding("time order", text, remedies, Severity.FORECASTS)]


def _first_turn(rises: Bools, falls: Bools, rows: Ints) -> str:
    if not (rises.any() and falls.any()):
        return " from one chunk to the next"
    return f" at row {rows[max(rises.argmax(), falls.argmax()) + 1]}"


def _missing_times(axis: TimeAxis) -> Iterator[Finding]:
    # A short chunk of a stream cannot show its spacing.
    if len(axis.times) < 4 * _FEWEST_MISSING or axis.is_steady:
        return
    remedies = (INSERT_MISSING, _BY_RUN)
    consequence = "Rows are taken as consecutive in time, so a lag is no fixed length of time."
    if axis.spacing is None:
        text = f"The times in the index of X are not evenly spaced. {consequence}"
        yield Finding("uneven times", text, remedies, Severity.FORECASTS)
        return
    gaps = axis.gaps(axis.spacing)
    n_missing = gaps.n_missing.sum()
    n_times = len(axis.times) + n_missing
    n_unexcused = gaps.n_missing[~gaps.is_holiday].sum()
    is_many = n_unexcused > _MANY_MISSING * n_times or n_missing > _MANY_HOLIDAYS * n_times
    if is_many and n_missing >= _FEWEST_MISSING:
        text = (
            f"The index of X is missing {n_missing:,} of its {n_times:,} times, the first before "
            f"row {gaps.rows[gaps.n_missing > 0][0]}. {consequence}"
        )
        yield Finding("missing times", text, remedies, Severity.FORECASTS)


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


def plain_label(label: Any) -> Any:
    """A form that is equal for equal labels of any type or unit, and unpickles without pandas."""
    if isinstance(label, tuple):
        return tuple(map(plain_label, label))
    if type(label).__module__.startswith("pandas"):
        return label.to_numpy() if hasattr(label, "to_numpy") else repr(label)
    if isinstance(label, datetime.datetime) and label.tzinfo:
        label = label.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    if isinstance(label, datetime.date):
        return np.datetime64(label)
    if isinstance(label, datetime.timedelta):
        return np.timedelta64(label)
    return label.item() if isinstance(label, np.generic) and label.dtype.kind not in "Mm" else label


def comparable_label(label: Any) -> Any:
    """The same with times as whole nanoseconds, which no unit can overflow."""
    label = plain_label(label)
    if isinstance(label, tuple):
        return tuple(map(comparable_label, label))
    if not isinstance(label, np.datetime64 | np.timedelta64):
        return label
    unit = np.datetime_data(label.dtype)[0]
    unit = unit if unit in _NANOSECONDS else "s"
    return int(label.astype(f"{label.dtype.kind}8[{unit}]").astype(np.int64)) * _NANOSECONDS[unit]
