"""The order of the rows: their segments, and the faults of their times."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._findings import Finding, Harm, Remedy
from .._moments.series import NO_BORDERS, crosses_border
from .._types import Bools, Ints
from .times import PLAIN_NUMBERS, Times, instant, read_times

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
