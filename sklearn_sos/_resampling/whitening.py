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
    return _whitened(covariances)


def roughly_whiten(rows: Floats, lags: Ints) -> Floats:
    """Nearly the same matrices for a long, unbroken series, in half the time."""
    single = rows.astype(np.float32)
    mean = np.ones(len(rows), np.float32) @ single / len(rows)
    products = [
        single[: len(rows) - lag].T @ single[lag:] / (len(rows) - lag)
        for lag in [0, *lags.tolist()]
    ]
    return _whitened(np.array(products, dtype=np.float64) - np.outer(mean, mean))[0]


def _whitened(covariances: Floats) -> tuple[Floats, Floats]:
    variances, axes = np.linalg.eigh(covariances[0])
    # A resample of a short or sparse series can miss a direction altogether.
    deviations = np.sqrt(np.maximum(variances, 1e-10))
    whitener = axes / deviations
    return symmetrised(whitener.T @ covariances[1:] @ whitener), (axes * deviations).T
