"""Rows made fit for a test: whitened, filtered, and with the longest ones shortened.

Each step treats all directions alike, so a mixture stays a mixture of the same sources, and
noises that were alike stay alike.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Floats, Ints
from .lattice import history_of, innovation_filter


@dataclass(frozen=True)
class Conditioning:
    mean: Floats  # (p,)
    whitener: Floats  # (p, r), of the rows as they are
    basis: Floats  # (r, r), which whitens them again once filtered and shortened
    prefilter: Floats  # See `levinson`.
    least_history: int  # Rows with less are dropped.
    centre: Floats  # (r,), of the filtered rows
    radius: float
    skewness: float  # About the greatest that any direction of the result has.

    def apply(self, rows: Floats, borders: Ints) -> Floats:
        """A window: r columns, then one that is 1 on real rows. Other rows are zeros."""
        values = (rows - self.mean) @ (self.whitener @ self.basis)
        gaps = np.isnan(values[:, 0])
        values[gaps] = 0
        if len(self.prefilter) > 1:
            history = history_of(~gaps, borders)
            values = innovation_filter(self.prefilter, history) @ values
            gaps = history < self.least_history
        values -= self.centre
        window = np.empty((len(values), values.shape[1] + 1))
        np.multiply(values, shrinkage(values, self.radius)[:, None], out=window[:, :-1])
        window[:, -1] = 1
        window[gaps] = 0
        return window


def lengths_of(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def shrinkage(rows: Floats, radius: float) -> Floats:
    return radius / np.maximum(lengths_of(rows), radius)
