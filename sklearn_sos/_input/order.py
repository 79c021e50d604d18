"""The order of the rows: sorted by their times, without repeats, and with gaps for absent times."""

import datetime
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from .._utils.seasons import LONGEST_SEASON
from .._utils.types import ONE_SEGMENT, Ints
from .notation import Notation, read_times
from .spacing import Spacing
from .times import TimeAxis, index_of

# If more of the times than this are holidays, they are gaps. The exchanges that close most often do
# so on about 7% of the working days.
_MANY_HOLIDAYS = 0.12
_FEW_HOLIDAYS = 5  # One long weekend in a short table is not many.
_FEWEST_TIMES = 20  # With fewer, as at the start of a stream, a pattern may not have shown yet.
# An *outage* is a gap that gets no rows of its own: one that is longer than any season that we look
# for, and the longest others while there would be over so many empty rows for each given one.
_MOST_EMPTY_ROWS = 4
KEPT_TIMES = 400  # By a stream or a forecast, to know its calendar: over a year of days.
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


@dataclass(frozen=True)
class Position:
    """Where the last chunk ended, which decides how the next one joins it."""

    label: Any = None
    times: Any = None  # The latest plain times of its last segment.
    kind: str = ""  # Their `Notation.unit`.


@dataclass(frozen=True)
class Order:
    """How the rows of X become a series."""

    segment_starts: Ints  # The rows of the series that open a segment.
    position: Position  # After its last row.
    axis: TimeAxis | None = None  # Of the rows that are no gaps, if the index holds times.
    # For each row of the series its number in X, unless they are the same. A gap repeats the last.
    taken: Ints | None = None
    gaps: Ints | None = None
    repeats: Ints | None = None  # (k, 2): the numbers in X of each dropped row, and of its twin

    def in_given(self, numbers: Ints) -> Ints:
        return numbers if self.taken is None else self.taken[numbers]

    def placed(self, given: Ints, rows: Ints) -> "Order":
        """With some rows of X at these rising places of the series, and gaps between them."""
        numbers = np.arange(rows[-1] + 1)
        latest = np.maximum(np.searchsorted(rows, numbers, side="right") - 1, 0)
        return replace(self, taken=given[latest], gaps=np.delete(numbers, rows))

    def in_series(self, n_given: int) -> Ints:
        """For each row of X, its number in the series, or that of its twin."""
        assert self.taken is not None
        assert self.repeats is not None
        numbers = np.delete(np.arange(len(self.taken)), [] if self.gaps is None else self.gaps)
        places = np.empty(n_given, dtype=np.int64)
        places[self.taken[numbers]] = numbers
        for later, earlier in self.repeats.tolist():
            places[later] = places[earlier]
        return places


def read_order(
    index: Any,
    segments: Any,
    n_rows: int,
    *,
    last: Position | None = None,
    known: tuple[Notation, Spacing | None] | None = None,
    has_segments: bool = True,
) -> Order:
    """Read the segments and the times of some rows, which may follow the ``last`` chunk.

    Their spacing may be ``known`` from a fit. Unless the caller ``has_segments``, an outage is
    shortened by whole cycles of the calendar, and otherwise it opens a segment.
    """
    check_row_labels("segments", segments, index)
    labels = None if segments is None else _read_labels(segments, n_rows)
    reading = None if index is None else read_times(index)
    if reading is None:
        return Order(*_segments(labels, last))

    times, notation = reading
    if np.isnan(times).any():
        raise ValueError(
            f"The index of X has no time in row {np.isnan(times).argmax()}. Drop such rows, as "
            "with X[X.index.notna()]."
        )
    spacing = None
    if known and known[0].unit == notation.unit:
        spacing = known[1]
        if notation.zone and known[0].zone:  # Opening hours are those of the fit's zone.
            notation = replace(notation, zone=known[0].zone)
    taken, repeats = _sorted(times, labels)
    segment_starts, position = _segments(labels if labels is None else labels[taken], last)
    past = _past_of(times[taken[0]], notation, segment_starts, last)
    if len(past) and past[-1] == times[taken[0]]:
        # X.loc[a:b] includes both ends. The row's twin is in the last chunk.
        repeats = np.vstack([repeats, [taken[0], -1]])
        taken = taken[1:]
        segment_starts = segment_starts - 1

    times = np.concatenate([past, times[taken]])
    if len(past):
        notation = replace(notation, frequency=None)  # It does not hold across chunks.
    axis = TimeAxis(times, np.arange(len(times)), notation, segment_starts + len(past))
    n_missing = _count_missing(axis, spacing)[len(past) :]
    latest = times[axis.segment_starts.max(initial=0) :][-KEPT_TIMES:]
    position = replace(position, times=latest.copy(), kind=notation.unit)

    rows = np.arange(len(taken)) + n_missing.cumsum()
    axis = TimeAxis(times[len(past) :], rows, notation, rows[segment_starts])
    if not n_missing.any():
        is_as_given = np.array_equal(taken, np.arange(n_rows))
        return Order(segment_starts, position, axis, None if is_as_given else taken, None, repeats)

    is_outage = n_missing > _longest_gap(n_missing)
    if has_segments:
        n_missing[is_outage] = 0
        segment_starts = np.union1d(segment_starts, np.flatnonzero(is_outage))
    elif is_outage.any():
        cycle = max([1, *(one for one in axis.calendar_periods() if one <= LONGEST_SEASON)])
        n_missing[is_outage] = np.minimum(n_missing, n_missing % cycle + cycle)[is_outage]
    rows = np.arange(len(taken)) + n_missing.cumsum()
    return Order(rows[segment_starts], position, axis, repeats=repeats).placed(taken, rows)


def check_row_labels(name: str, given: Any, index: Any) -> None:
    """Rows are paired by position, as everywhere in scikit-learn, while pandas goes by label."""
    own = index_of(given)
    if own is None or index is None or len(own) != len(index) or own.equals(index):
        return
    if own.isin(index).all() and index.isin(own).all():
        raise ValueError(
            f"{name} has the row labels of X in another order, so it is unclear which belongs to "
            f"which row. Pass {name}.loc[X.index] to go by label, or {name}.to_numpy() to go by "
            "position."
        )


def _segments(labels: np.ndarray | None, last: Position | None) -> tuple[Ints, Position]:
    """The rows at which the labels change, also from the last chunk's."""
    if labels is None:
        return ONE_SEGMENT, Position(last and last.label)
    starts = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    if last and not np.all(comparable_label(labels[0]) == last.label):
        starts = np.append(0, starts)
    return starts, Position(comparable_label(labels[-1]))


def _sorted(times: Any, labels: np.ndarray | None) -> tuple[Ints, Ints]:
    """The numbers of the rows by segment and time, with each time once, and `Order.repeats`."""
    changes = np.zeros(len(times) - 1, dtype=bool) if labels is None else labels[1:] != labels[:-1]
    # Segments that lie together keep their places, so a label may come back for another run.
    are_together = 2 * changes.sum() < len(times)
    if are_together and (times[1:] > times[:-1])[~changes].all():
        return np.arange(len(times)), np.empty((0, 2), dtype=np.int64)
    runs = np.append(0, changes.cumsum())
    if labels is not None and not (are_together and (times[1:] < times[:-1])[~changes].all()):
        runs = import_module("pandas").factorize(labels, sort=True)[0]

    order = np.lexsort((times, runs))
    is_repeat = (np.diff(runs[order]) == 0) & (times[order[1:]] == times[order[:-1]])
    repeats = np.column_stack([order[1:][is_repeat], order[:-1][is_repeat]])
    return order[np.append(True, ~is_repeat)], repeats


def _past_of(first: Any, notation: Notation, segment_starts: Ints, last: Position | None) -> Any:
    """The times of the last chunk, if these rows go on with its segment."""
    if last is None or last.kind != notation.unit or 0 in segment_starts[:1]:
        return np.array([first])[:0]
    if first < last.times[-1]:
        raise ValueError(
            "X begins before the last time of the rows that this estimator has seen, and those are "
            "gone. Pass the chunks in time order and each time once. If X is a separate run, give "
            "it a label of its own with segments=."
        )
    return last.times


def _count_missing(axis: TimeAxis, spacing: Spacing | None) -> Ints:
    """The absent times (n,) before each one. Those that a calendar skips do not count."""
    n_missing = np.zeros(len(axis.times), dtype=np.int64)
    if spacing is None and axis.is_steady:
        return n_missing
    spacing = spacing or axis.spacing
    if spacing is None and len(axis.times) >= _FEWEST_TIMES:
        raise ValueError(
            "The times in the index of X fit no grid, so a lag would be no fixed length of time. "
            "Put them on one, as with X.resample(step).mean() and nan_policy='omit'. If the rows "
            "are to count as evenly spaced, pass X.reset_index(drop=True)."
        )
    if spacing is not None:
        gaps = axis.gaps(spacing)
        n_holidays = gaps.n_missing[gaps.is_holiday].sum()
        most = _MANY_HOLIDAYS * (len(axis.times) + n_holidays)
        are_usual = n_holidays <= most or gaps.is_holiday.sum() < _FEW_HOLIDAYS
        n_missing[gaps.places] = gaps.n_missing * ~(gaps.is_holiday & are_usual)
    return n_missing


def _longest_gap(n_missing: Ints) -> int:
    """The length above which a gap is an outage."""
    lengths = np.sort(n_missing[(n_missing > 0) & (n_missing <= LONGEST_SEASON)])
    too_many = lengths.cumsum() > _MOST_EMPTY_ROWS * len(n_missing) + LONGEST_SEASON
    return int(lengths[too_many].min(initial=LONGEST_SEASON + 1)) - 1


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
