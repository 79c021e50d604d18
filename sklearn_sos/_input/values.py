"""The check on NaN and infinity, which the kernels call only for blocks that need it."""

from dataclasses import dataclass

import numpy as np

from .._types import Numbers
from .._wording import Names, columns_named


@dataclass(frozen=True)
class FiniteCheck:
    """A class rather than a closure, since it travels to the workers of a cluster."""

    names: Names
    omit: bool
    offset: int | None = 0  # The rows before this chunk, if their number is known.

    def __call__(self, values: Numbers, first_row: int) -> None:
        if (infinite := np.isinf(values)).any():
            raise ValueError(
                f"X contains infinity {self._where(infinite, first_row)}. Replace it with NaN "
                "and set nan_policy='omit'."
            )
        if not self.omit and (missing := np.isnan(values)).any():
            raise ValueError(
                f"X contains NaN {self._where(missing, first_row)}. Set nan_policy='omit' to "
                "treat such rows as gaps in time; dropping them would splice the series. If "
                "most rows have a NaN, fill them first with scikit-learn's IterativeImputer."
            )

    def _where(self, found: np.ndarray, first_row: int) -> str:
        row = found.any(axis=1).argmax()
        columns = columns_named(self.names, np.flatnonzero(found[row]))
        if self.offset is None:
            return f"in {columns}"
        return f"in {columns}, at row {self.offset + first_row + row}"
