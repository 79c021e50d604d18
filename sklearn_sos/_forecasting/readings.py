"""Columns that are read only now and then, such as once a month in a table of days.

They never show how one row follows another, but only how one reading does. So they are modelled in
a table of their own, with a row for each reading. Its *stride* is the usual number of the user's
rows from one reading to the next.
"""

import numpy as np

from .._types import Bools, Floats, Ints


def find_stride(observed: Bools) -> float:
    """The stride of one column (n,). It is 1 if a quarter of the values directly follow another."""
    gaps = np.diff(np.flatnonzero(observed))
    if 4 * np.count_nonzero(gaps == 1) >= len(gaps):
        return 1.0
    return float(gaps[gaps < 1.5 * np.median(gaps)].mean())  # Longer gaps are missed readings.


def horizon_in_readings(horizon: int, stride: float) -> int:
    """An origin may lie up to one and a half strides after its row in the table of readings."""
    return horizon if stride == 1 else int(np.ceil(1.5 + horizon / stride))


def table_of_readings(columns: Floats, stride: float) -> tuple[Floats, Ints, Floats]:
    """The table of readings, and where each of the user's n rows stands in it.

    The table has a row of NaN for each missed reading. The two other results are, for each of the
    user's rows, the table's latest row by then (n,), and the strides that have passed since (n,).
    """
    rows = np.arange(len(columns))
    known = np.flatnonzero(~np.isnan(columns).all(axis=1))
    known = known if len(known) else rows[:1]
    places = np.append(0, np.rint(np.diff(known) / stride).clip(1).cumsum()).astype(np.int64)
    latest = np.maximum(np.searchsorted(known, rows, side="right") - 1, 0)
    delays = (rows - known[latest]) / stride
    n_missed = np.maximum(delays - 0.5, 0).astype(np.int64)
    origins = places[latest] + n_missed
    table = np.full((origins[-1] + 1, columns.shape[1]), np.nan)
    table[places] = columns[known]
    return table, origins, delays - n_missed
