"""Affine maps of rows, in float64 and in blocks."""

from collections.abc import Callable

import numpy as np

from .._types import Floats, Numbers, Rows
from .kernels import window_rows


def output_dtype(dtype: np.dtype[np.number]) -> type[np.floating]:
    return np.float32 if dtype.type is np.float32 else np.float64


def project(
    rows: Rows,
    matrix: Floats,
    *,
    subtract: Floats | None = None,
    add: Floats | None = None,
    check: Callable[[Numbers, int], None] | None = None,
    dtype: type[np.floating] | None = None,
) -> Numbers:
    """``(rows - subtract) @ matrix + add``, with a whole row of NaN for each gap."""
    n_rows, n_columns = rows.shape
    result = np.empty((n_rows, matrix.shape[1]), dtype or output_dtype(rows.dtype))
    step = max(min(window_rows(max(*matrix.shape, 1)), n_rows), 1)
    buffer, shift = np.empty((step, n_columns)), np.zeros((step, n_columns))
    if subtract is not None:
        shift[:] = subtract
    matrix = np.ascontiguousarray(matrix)
    for start in range(0, n_rows, step):
        values = rows[start : start + step]
        centred = np.subtract(values, shift[: len(values)], out=buffer[: len(values)])
        finite = np.isfinite(np.vdot(centred, centred))
        if not finite and check is not None:
            check(values, start)
        image = centred @ matrix
        if add is not None:
            image += add
        if not finite:
            image[np.isnan(centred).any(axis=1)] = np.nan
        result[start : start + step] = image
    return result
