"""The last step of whitening: the rounding error that only the grid of the values shows."""

from dataclasses import replace

import numpy as np

from ..._utils.findings import Finding
from ..._utils.types import Floats
from ..moments.precision import binary_grid, grid_steps
from .principal_axes import Whitening

# A direction of rounding error is small in itself, and far smaller than the next real one.
_LARGEST_ROUNDING_VARIANCE = 1e-4
_LEAST_VARIANCE_RATIO = 100
_ROUNDING_SHARE = 1 / 3  # Allows for values that were rounded twice, and for sampling error.
_FLOAT_ERROR = 4  # In steps of the grid: a sum over many columns is rounded many times.


def without_rounding_axes(
    whitening: Whitening, sample: Floats, least_rank: int
) -> tuple[Whitening, list[Finding]]:
    """Find directions that hold only rounding error, which whitening would magnify.

    `whiten` drops what the size of the stored values explains. But values that were rounded while
    they were larger, or written with few digits, show it only by the grid that they lie on.
    Rounding to a grid of step s adds the variance s² / 12. Directions that this explains are
    dropped too, as long as ``least_rank`` others remain.
    """
    variances = whitening.variances
    if variances.min() > _LARGEST_ROUNDING_VARIANCE or len(sample) < 20:
        return whitening, []
    certain = with_grid_rounding(whitening, sample).rounding_variances >= _ROUNDING_SHARE
    axes = np.abs(whitening.axes) / whitening.deviation[:, None]
    likely = certain | (variances <= (_FLOAT_ERROR * binary_grid(sample) @ axes) ** 2)
    likely &= variances <= _LARGEST_ROUNDING_VARIANCE
    if not likely.any() or np.count_nonzero(~likely) < max(least_rank, 1):
        return whitening, []
    if _LEAST_VARIANCE_RATIO * variances[likely].max() >= variances[~likely].min():
        return whitening, []
    text = (
        f"The fit drops {likely.sum()} of the {whitening.rank} directions of X, which hold only "
        "rounding error, as after an average reference."
    )
    return whitening.keeping(~likely), [Finding("rounding", text, category=None)]


def with_grid_rounding(whitening: Whitening, sample: Floats) -> Whitening:
    """Add the rounding that a sample of rows shows by its grid: a uniform error of one step."""
    steps = grid_steps(sample) / whitening.deviation
    rounding = np.einsum("j,jk,jk->k", steps**2 / 12, whitening.axes, whitening.axes)
    variances = np.maximum(whitening.rounding_variances, rounding / whitening.variances)
    return replace(whitening, rounding_variances=variances)
