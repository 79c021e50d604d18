"""Predicting the columns' forecast errors from the two forecasts of each component.

A *discrepancy* is the forecast of a component that the columns' forecasts imply, less its own
forecast. On the training rows the discrepancies follow from the residuals, so the errors can be
regressed on them. There are p standardised columns and m components, with ``weights`` (m, p).
"""

import numpy as np

from .._utils.linalg import inverse_root
from .._utils.types import Floats
from .correction import Correction, error_sizes

# The latest residuals that are used. Estimating m slopes from them adds a share of m / 200,000 to
# the squared error, so more would only cost time.
_MOST_ROWS = 200_000


def fit_correction(residuals: Floats, weights: Floats, caution: float = 0) -> Correction:
    """The regression that the residuals (n, p + m) of one horizon give.

    If all errors were independent, with variances V for the columns and U for the components, the
    discrepancies would have the covariance S = W V W' + U. The best correction would then be the
    projection of FLAP, -V W' S^-1 d. The regression shrinks towards that, so the data must earn
    any departure from it.
    """
    errors, added = np.hsplit(residuals[-_MOST_ROWS:], [weights.shape[1]])
    scaled = weights * error_sizes(errors)
    covariance = scaled @ scaled.T + np.diag(error_sizes(added) ** 2)
    deviations = np.sqrt(covariance.diagonal())
    whitener = inverse_root(covariance / np.outer(deviations, deviations)) / deviations[:, None]
    discrepancies = added - errors @ weights.T
    return Correction.fit(discrepancies, errors, whitener, -whitener.T @ scaled, caution)
