"""Directions that hold only the rounding of an earlier step, which whitening would magnify.

Whitening drops what the size of the stored values explains. But values that were rounded while
they were larger, or written with few decimals, show it only by the grid that they lie on.
"""

import numpy as np

from .._moments.moments import Moments
from .._moments.precision import binary_grid, decimal_grid
from .._separation.whitening import Whitening
from .._warnings import warn

_SMALL, _APART = 1e-4, 100
_FLOAT_ERROR = 4  # In steps of the grid: a sum over many columns is rounded many times.


def warn_about_rounding(moments: Moments, whitening: Whitening) -> None:
    variances, rows = whitening.variances, moments.sample.rows
    if variances.min() > _SMALL or len(rows) < 20:
        return
    axes = np.abs(whitening.axes) / whitening.deviation[:, None]
    explained = np.maximum(
        (_FLOAT_ERROR * binary_grid(rows) @ axes) ** 2, decimal_grid(rows) ** 2 @ axes**2 / 4
    )
    doubtful = (variances <= explained) & (variances <= _SMALL)
    if doubtful.all() or not doubtful.any():
        return
    largest, next_up = variances[doubtful].max(), variances[~doubtful].min()
    if _APART * largest < next_up:
        warn(
            f"X has rank {whitening.rank}, but {doubtful.sum()} of its directions seem to hold "
            f"only rounding error (variance {largest:.1g}, against {next_up:.1g} for the next), "
            "as after an average reference. They distort the sources' weights. Set "
            f"rank_tol={np.sqrt(largest * next_up):.0e} to drop them."
        )
