"""The mean and covariance of rows with missing cells, by expectation-maximisation (EM)."""

import numpy as np

from ..._utils.linalg import matrix_power
from ..._utils.types import Bools, Floats
from .holes import MissingCells

# The least variance of any direction of the standardised columns. Copies and totals then have an
# inverse, and are still filled so exactly that they stay copies and totals.
FLOOR = 1e-10
_MOST_STEPS = 100
# EM stops when a step moves the covariance, in whitened units, by this share of its sampling error.
_TOLERANCE = 0.02


def fit_gaussian(standard: Floats, missing: Bools) -> tuple[Floats, Floats]:
    """From columns (n, p) of about unit variance, the mean (p,) and the covariance (p, p).

    With few complete rows the likelihood has no maximum, since some plane passes through them all.
    The covariance is then shrunk, as if there were further rows of independent columns.
    """
    n_rows, n_columns = standard.shape
    complete = standard[~missing.any(axis=1)]
    identity = np.eye(n_columns)
    if len(complete) >= 2 * n_columns + 10:
        n_prior_rows = 0.0
        mean = complete.mean(axis=0)
        covariance = (complete - mean).T @ (complete - mean) / len(complete) + FLOOR * identity
    else:
        n_prior_rows = n_columns * min(n_columns / n_rows, 1) / 2
        mean = np.zeros(n_columns)
        covariance = identity
    holes = MissingCells(missing)
    for _ in range(_MOST_STEPS):
        precision = matrix_power(covariance, -1, FLOOR)
        scatter = n_prior_rows * identity
        filled = holes.filled(np.where(missing, 0, standard - mean), precision, scatter)
        shift = filled.mean(axis=0)
        filled -= shift
        mean = mean + shift
        updated = matrix_power((filled.T @ filled + scatter) / (n_rows + n_prior_rows), 1, FLOOR)
        change = precision @ (updated - covariance)
        covariance = updated
        if np.sum(change * change.T) < _TOLERANCE**2 * n_columns**2 / n_rows:
            break
    return mean, covariance
