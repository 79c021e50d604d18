"""Type names for the whole package, and the interface of a table that is read in slices.

Docstrings give shapes in these letters: n rows, p columns, r sources, k signals and L lags.
"""

from dataclasses import dataclass
from typing import Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Numbers: TypeAlias = NDArray[np.number]
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
Value = TypeVar("Value")


class Rows(Protocol):
    """A table of real numbers that is read a few rows at a time, and never copied whole."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[np.number]: ...

    def __getitem__(self, rows: slice, /) -> Numbers: ...


@dataclass(frozen=True)
class RowRange:
    """Consecutive rows of a table, which stay where they are."""

    table: Rows
    numbers: range

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.numbers), self.table.shape[1]

    @property
    def dtype(self) -> np.dtype[np.number]:
        return self.table.dtype

    def __getitem__(self, rows: slice, /) -> Numbers:
        chosen = self.numbers[rows]
        return self.table[chosen.start : chosen.stop : chosen.step]


@dataclass(frozen=True)
class MaskedRows:
    """A table in which some rows, or one cell of each, read as NaN."""

    table: Rows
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
