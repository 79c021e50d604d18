"""Algebra on the arrays of lagged sums that the kernels return."""

import numpy as np

from .._types import Floats
from .timeline import Origin


def offset_of_mean(sums: Floats) -> Floats:
    """The mean of the rows, measured from the origin of the sums."""
    return sums[0, -1, :-1] / max(sums[0, -1, -1], 1)


def translated(sums: Floats, offset: Floats) -> Floats:
    """The sums that the rows would give with ``offset`` added to each."""
    offset = np.concatenate([offset, [0]])
    half = (sums[:, -1] + sums[:, -1, -1:] * (offset / 2))[:, :, None] * offset
    result = half + half.transpose(0, 2, 1)
    result += sums
    return result


def moved(sums: Floats, old: Origin, new: Origin) -> Floats:
    """The same sums about another origin."""
    if (old.unit != new.unit).any():
        # A larger old unit belongs to a column of zeros, whose sums are zero in any unit.
        ratio = np.append(np.minimum(old.unit, new.unit) / new.unit, 1)
        sums = sums * np.outer(ratio, ratio)
    return translated(sums, (old.shift - new.shift) / new.unit)


def autocovariances(sums: Floats) -> Floats:
    """The covariance, then each lag's symmetrised autocovariance, about the overall mean."""
    centred = translated(sums, -offset_of_mean(sums))
    return centred[:, :-1, :-1] / np.maximum(sums[:, -1:, -1:], 1)
