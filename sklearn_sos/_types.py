"""Type names shared by the whole package."""

from typing import Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Numbers: TypeAlias = NDArray[np.number]
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
Measured = TypeVar("Measured")


class Rows(Protocol):
    """A table of real numbers that is read a few rows at a time, and never copied whole."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[np.number]: ...

    def __getitem__(self, rows: slice, /) -> Numbers: ...
