"""Type names for the whole package, and the view of a table in which some cells are missing.

Docstrings give shapes in these letters: n rows, p columns, r sources, k signals and L lags.
"""

from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Numbers: TypeAlias = NDArray[np.number]
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
Value = TypeVar("Value")
ONE_SEGMENT: Ints = np.empty(0, dtype=np.int64)  # The rows that start a further segment: none.


@dataclass(frozen=True)
class MaskedRows:
    """A table in which some rows, or one cell of each, read as NaN."""

    table: "Rows"
    numbers: Ints  # They do not fall.
    columns: Ints | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.table.shape

    @property
    def dtype(self) -> np.dtype[np.number]:
        return self.table.dtype

    def __getitem__(self, rows: slice, /) -> Numbers:
        values = self.table[rows]
        start, stop, step = rows.indices(self.shape[0])
        inside = np.arange(*np.searchsorted(self.numbers, (start, stop)))
        inside = inside[(self.numbers[inside] - start) % step == 0]
        if len(inside):
            values = values.astype(np.float32 if values.dtype == np.float32 else np.float64)
            columns = slice(None) if self.columns is None else self.columns[inside]
            values[(self.numbers[inside] - start) // step, columns] = np.nan
        return values


Rows: TypeAlias = Numbers | MaskedRows  # Either is read a few rows at a time.


def rows_between(rows: Rows, start: int, stop: int) -> Rows:
    """Consecutive rows, which are not copied."""
    if isinstance(rows, MaskedRows):
        return MaskedRows(rows_between(rows.table, start, stop), rows.numbers - start, rows.columns)
    return rows[start:stop]


def rows_at(rows: Rows, numbers: Ints) -> Numbers:
    """A copy of the rows with some rising numbers."""
    if not isinstance(rows, MaskedRows):
        return rows.take(numbers, axis=0) if rows.flags.c_contiguous else rows[numbers]
    is_taken = np.isin(rows.numbers, numbers)
    columns = None if rows.columns is None else rows.columns[is_taken]
    places = np.searchsorted(numbers, rows.numbers[is_taken])
    return MaskedRows(rows_at(rows.table, numbers), places, columns)[:]
