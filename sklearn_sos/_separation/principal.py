"""The leading principal axes of a table with too many columns for their lagged sums."""

import numpy as np

from .._moments.columns import ColumnTraits
from .._moments.timeline import Origin
from .._types import Floats
from .whitening import Whitening, is_constant


def principal_axes(
    rows: Floats, origin: Origin, traits: ColumnTraits, rank_tol: float, most: int
) -> tuple[Whitening, Floats]:
    """A whitening that lacks only its matrices, and the rows on its axes.

    The rows must be complete, and are overwritten.
    """
    rows -= origin.shift
    rows /= origin.unit
    offset = rows.mean(axis=0)
    rows -= offset
    mean = origin.shift + offset * origin.unit
    deviation = np.sqrt(np.einsum("ij,ij->j", rows, rows) / len(rows))
    constant, rounding = is_constant(mean / origin.unit, deviation, traits)
    deviation[constant], rows[:, constant] = 1, 0
    rows /= deviation
    is_wide = len(rows) < rows.shape[1]
    variances, vectors = np.linalg.eigh((rows @ rows.T if is_wide else rows.T @ rows) / len(rows))
    noise = np.mean((rounding / deviation * ~constant) ** 2) * max(rows.shape[1] / len(rows), 1)
    noise += 16 * np.finfo(np.float64).eps * rows.shape[1]
    real = np.flatnonzero(variances > max(noise, rank_tol))
    variances, axes = variances[real[-most:]], vectors[:, real[-most:]]
    if is_wide:
        axes = rows.T @ axes / np.sqrt(variances * len(rows))
    axes[constant] = 0
    deviation[~constant] *= origin.unit[~constant]
    whitening = Whitening(mean, deviation, constant, axes, variances, np.empty(0))
    return whitening.leaving_out(len(real), len(rows)), rows @ axes
