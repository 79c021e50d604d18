"""How coarsely each column was rounded, as the grid that its values lie on shows."""

import numpy as np

from .._types import Floats


def binary_grid(rows: Floats) -> Floats:
    """The largest power of two that divides each column, unless that holds whole numbers."""
    mantissas, exponents = np.frexp(rows)
    bits = np.ldexp(mantissas, 53).astype(np.int64)
    grid = np.ldexp((bits & -bits).astype(float), exponents - 53)
    grid = grid.min(axis=0, where=rows != 0, initial=np.inf)
    return np.where(grid < 1, grid, 0)


def decimal_grid(rows: Floats) -> Floats:
    """The largest power of ten, up to 1, that divides each column; 0 if none does."""
    grid = np.zeros(rows.shape[1])
    for decimals in range(8, -1, -1):
        scaled = np.clip(rows, -1e100, 1e100) * 10.0**decimals
        whole = np.abs(scaled - np.rint(scaled)) <= 1e-6 * np.minimum(np.abs(scaled), 1)
        grid[whole.all(axis=0) & rows.any(axis=0)] = 10.0**-decimals
    return grid
