"""The whitened autocovariances of a resample."""

import numpy as np

from .._moments.kernels import lagged_sums, symmetrised
from .._moments.sums import autocovariances
from .._moments.timeline import Origin, Timeline
from .._types import Floats, Ints


def whiten_resample(rows: Floats, borders: Ints, lags: Ints) -> tuple[Floats, Floats]:
    """The whitened autocovariances, and the inverse of the map that whitened them."""
    # Sources have mean 0 and variance 1, so their resamples need none of the usual care.
    origin = Origin(np.zeros(rows.shape[1]), np.ones(rows.shape[1]))
    covariances = autocovariances(lagged_sums(Timeline(rows, borders, lags), origin))
    variances, axes = np.linalg.eigh(covariances[0])
    # A resample of a short or sparse series can miss a direction altogether.
    deviations = np.sqrt(np.maximum(variances, 1e-10))
    whitener = axes / deviations
    return symmetrised(whitener.T @ covariances[1:] @ whitener), (axes * deviations).T
