"""Columns that are read only now and then, such as once a month in a table of days.

They never show how one row follows another, but only how one reading does. So they are modelled in
a table of their own, with a row for each reading. Its *stride* is the usual number of the user's
rows from one reading to the next.
"""

import numpy as np

from .._utils.types import Bools, Floats, Ints

# A timetable has a few readings in each cycle, at uneven steps, as on two days of the week.
_LONGEST_CYCLE = 31
_MOST_PER_CYCLE = 3


def find_stride(observed: Bools) -> float:
    """The stride of one column (n,).

    Without a timetable, it is 1 if a quarter of the values directly follow another.
    """
    known = np.flatnonzero(observed)
    timetable = _find_timetable(known)
    if timetable is not None:
        return len(timetable) / np.count_nonzero(timetable)
    gaps = np.diff(known)
    if 4 * np.count_nonzero(gaps == 1) >= len(gaps):
        return 1.0
    return float(gaps[gaps < 1.5 * np.median(gaps)].mean())  # Longer gaps are missed readings.


def _find_timetable(known: Ints) -> Bools | None:
    """For each phase of a cycle, whether these rising row numbers are usually there."""
    span = np.ptp(known) if len(known) else 0
    for cycle in range(3, min(_LONGEST_CYCLE, span // 3) + 1):
        counts = np.bincount(known % cycle, minlength=cycle)
        is_usual = counts > span / cycle / 2
        if counts[is_usual].sum() > 0.95 * len(known):
            is_few = 2 <= np.count_nonzero(is_usual) <= min(_MOST_PER_CYCLE, cycle / 2)
            return is_usual if is_few else None
    return None


def reading_clock(columns: Floats, stride: float, n_later: int) -> Floats:
    """A time for each row, and for some later ones, in which the readings are a stride apart.

    It is the row's number, unless the readings keep to a timetable.
    """
    rows = np.arange(len(columns) + n_later, dtype=np.float64)
    timetable = _find_timetable(np.flatnonzero(~np.isnan(columns).all(axis=1)))
    if timetable is None or not np.isclose(timetable.mean() * stride, 1):  # Or not the fit's.
        return rows
    around = np.arange(-len(timetable), len(rows) + len(timetable))
    due = around[timetable[around % len(timetable)]]
    return np.interp(rows, due, stride * np.arange(len(due)))


def horizon_in_readings(horizon: int, stride: float) -> int:
    """An origin may lie up to one and a half strides after its row in the table of readings."""
    return horizon if stride == 1 else int(np.ceil(1.5 + horizon / stride))


def table_of_readings(columns: Floats, stride: float, clock: Floats) -> tuple[Floats, Ints, Floats]:
    """The table of readings, and where each of the user's n rows stands in it.

    ``clock`` is the `reading_clock` of these rows.

    The table has a row of NaN for each missed reading. The two other results are, for each of the
    user's rows, the table's latest row by then (n,), and the strides that have passed since (n,).
    """
    rows = np.arange(len(columns))
    known = np.flatnonzero(~np.isnan(columns).all(axis=1))
    known = known if len(known) else rows[:1]
    places = np.append(0, np.rint(np.diff(clock[known]) / stride).clip(1).cumsum()).astype(np.int64)
    latest = np.maximum(np.searchsorted(known, rows, side="right") - 1, 0)
    delays = (clock[rows] - clock[known[latest]]) / stride
    n_missed = np.maximum(delays - 0.5, 0).astype(np.int64)
    origins = places[latest] + n_missed
    table = np.full((origins[-1] + 1, columns.shape[1]), np.nan)
    table[places] = columns[known]
    return table, origins, delays - n_missed
