"""Small matrix operations that several steps share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .types import Floats, Numbers, Rows

# Variances, as shares of that of a standardised series. Below the first, an eigenvalue has fewer
# than four correct digits in float64. Below the second, errors of prediction are only rounding.
ROUNDING = 1e-12
LEAST_VARIANCE = ROUNDING**2
TINY = 1e-30  # Added to a divisor that may be zero. It is a normal number in float32 too.


def symmetrised(matrices: Floats) -> Floats:
    """(M + M') / 2 for each matrix M along the last two axes."""
    total = matrices + np.swapaxes(matrices, -1, -2)
    total *= 0.5
    return total


def inverse_root(covariance: Floats) -> Floats:
    """The symmetric inverse square root of a covariance matrix (r, r), which whitens its rows.

    Eigenvalues are floored, so a direction without variance gives a large but finite result.
    """
    variances, axes = np.linalg.eigh(covariance)
    floor = ROUNDING * variances[-1] if variances[-1] > 0 else 1
    return axes / np.sqrt(np.maximum(variances, floor)) @ axes.T


def matrix_power(covariance: Floats, power: float, floor: float = 0) -> Floats:
    """A symmetric matrix (r, r) with its eigenvalues kept above a floor, and raised to a power."""
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.maximum(variances, floor) ** power @ axes.T


def whitener_of(covariance: Floats, floor: float) -> Floats:
    """The map (p, m) to unit variance along those principal axes whose variance exceeds a floor."""
    variances, axes = np.linalg.eigh(covariance)
    return axes[:, variances > floor] / np.sqrt(variances[variances > floor])


def interpolated(columns: Floats) -> Floats:
    """Centred columns (n, p) with straight lines across their NaN, and 0 if they have no value."""
    columns = columns.copy(order="K")
    for column in np.flatnonzero(np.isnan(columns).any(axis=0)).tolist():
        values = columns[:, column]
        known = np.flatnonzero(~np.isnan(values))
        values[:] = np.interp(np.arange(len(values)), known, values[known]) if len(known) else 0
    return columns


def squared_lengths(rows: Floats) -> Floats:
    """The squared Euclidean length of each row of (n, r), shape (n,)."""
    return np.einsum("ij,ij->i", rows, rows)


def leading_signs(loadings: Floats) -> Floats:
    """The sign of the largest entry of each column, as in scikit-learn's ``svd_flip``."""
    # A series and its negated copy tie. The first wins, rather than whichever rounds higher.
    sizes = np.abs(loadings)
    largest = (sizes >= sizes.max(axis=0) * (1 - 1e-6)).argmax(axis=0)
    return np.sign(loadings[largest, np.arange(loadings.shape[1])])


def mean_and_scale(values: Floats) -> tuple[Floats, Floats]:
    """The means and deviations of columns that may have NaN, but not only NaN.

    A constant column gets its own value and 1, and so is standardised to exactly 0.
    """
    columns = np.array(values.T, dtype=np.float64, order="C")  # Sums along it are far quicker.
    missing = np.isnan(columns)
    counts = columns.shape[-1] - np.count_nonzero(missing, axis=-1)
    low = np.fmin.reduce(columns, axis=-1)
    spread = np.fmax.reduce(columns, axis=-1) - low
    columns -= low[..., None]
    columns /= np.where(spread > 0, spread, 1)[..., None]  # Now their squares cannot overflow.
    columns[missing] = 0
    mean = columns.sum(axis=-1) / counts
    columns -= mean[..., None]
    columns[missing] = 0
    deviation = np.sqrt(np.einsum("...n,...n", columns, columns) / counts)
    return low + spread * mean, np.where(spread > 0, spread * deviation, 1)


def window_rows(width: int) -> int:
    """Rows that stay in the cache, yet are enough for an efficient product."""
    return max(2**15 // width, 1024)


def output_dtype(dtype: np.dtype[np.number]) -> type[np.floating]:
    return np.float32 if dtype.type is np.float32 else np.float64


def project(
    rows: Rows,
    matrix: Floats,
    *,
    subtract: Floats | None = None,
    then: Floats | None = None,
    add: Floats | None = None,
    remove: bool = False,
    keep_nan: bool = False,
    check: Callable[[Numbers, int], None] | None = None,
    fill: Callable[[Numbers], Floats] | None = None,
) -> Any:
    """``(rows - subtract) @ matrix @ then + add``, in float64 and in blocks.

    With ``remove``, the result is the rows less that image. ``check`` sees each block that is not
    finite, and the number of its first row; then ``fill`` may replace its NaN. A row that still has
    one gives a row of NaN. With ``keep_nan``, the cells that were filled are NaN again.
    """
    n_rows, n_columns = rows.shape
    width = (matrix if then is None else then).shape[1]
    result = np.empty((n_rows, width), output_dtype(rows.dtype))
    step = max(min(window_rows(max(*matrix.shape, 1)), n_rows), 1)
    buffer = np.empty((step, n_columns))
    shift = np.zeros((step, n_columns))
    if subtract is not None:
        shift[:] = subtract
    matrix = np.ascontiguousarray(matrix)
    for start in range(0, n_rows, step):
        values = rows[start : start + step]
        centred = np.subtract(values, shift[: len(values)], out=buffer[: len(values)])
        finite = np.isfinite(np.vdot(centred, centred))
        if not finite and check is not None:
            check(values, start)
        if not finite and fill is not None:
            filled = fill(values)
            centred = filled - shift[: len(values)]
            values = values if keep_nan else filled
        image = centred @ matrix if then is None else centred @ matrix @ then
        if add is not None:
            image += add
        if not finite:
            image[np.isnan(centred).any(axis=1)] = np.nan
        result[start : start + step] = values - image if remove else image
    return result
