"""Predicting the columns' forecast errors from the gaps between two forecasts of each component.

A gap is the forecast of a component that the columns' forecasts imply, less its own forecast.
On the training rows the gaps follow from the residuals, so the errors can be regressed on them.
docs/method.md gives the formulas.
"""

import numpy as np

from .._linalg import inverse_root
from .._types import Floats

_PENALTIES = np.logspace(-4, 2, 13)  # Per row.
_USUAL_SHARE = 0.99
_DISTANCE_RIDGE = 0.01
_LEAST_VARIANCE = 1e-24


def corrections(gaps: Floats, residuals: Floats, weights: Floats) -> Floats:
    """What to add to each forecast of the standardised columns."""
    n_columns = weights.shape[1]
    errors = residuals[:, :n_columns]
    if not len(weights):
        return np.zeros((len(gaps), n_columns))
    seen = residuals[:, n_columns:] - errors @ weights.T
    variances = np.maximum(np.mean(residuals**2, axis=0), _LEAST_VARIANCE)
    own, added = variances[:n_columns], variances[n_columns:]
    # If all errors were independent, the gaps would have this covariance, and the projection
    # would be the best correction. The data must earn any departure from it.
    whitener = _inverse_root((weights * own) @ weights.T + np.diag(added))
    projection = -whitener.T @ (weights * np.sqrt(own))
    slopes = _shrunk_slopes(seen @ whitener, errors / np.sqrt(own), projection)
    return _trust(gaps, seen, added)[:, None] * (gaps @ whitener @ slopes) * np.sqrt(own)


def _inverse_root(covariance: Floats) -> Floats:
    deviations = np.sqrt(covariance.diagonal())
    return inverse_root(covariance / np.outer(deviations, deviations)) / deviations[:, None]


def _shrunk_slopes(inputs: Floats, targets: Floats, prior: Floats) -> Floats:
    """Ridge regression towards ``prior``, scaled towards zero; leave-one-out sets both amounts."""
    # LAPACK's SVD can fail to converge on these inputs. The penalty makes squaring them harmless.
    values, vectors = np.linalg.eigh(inputs.T @ inputs)
    values, scores = np.maximum(values, 0), inputs @ vectors
    unexplained, squares = targets - inputs @ prior, scores**2
    products = scores.T @ unexplained

    def left_out_errors(penalty: float) -> Floats:
        errors = unexplained - scores @ (products / (values + penalty)[:, None])
        return errors / np.maximum(1 - squares @ (1 / (values + penalty)), 1e-12)[:, None]

    penalty = min(len(inputs) * _PENALTIES, key=lambda one: np.linalg.norm(left_out_errors(one)))
    predicted = targets - left_out_errors(penalty)
    scale = np.clip(np.vdot(predicted, targets) / (np.vdot(predicted, predicted) or 1), 0, 1)
    return scale * (prior + vectors / (values + penalty) @ products)


def _trust(gaps: Floats, seen: Floats, variances: Floats) -> Floats:
    """1 for gaps like those of the training rows, and ever less beyond them.

    A regression on nearly collinear gaps is only good near its data. After a shift in the
    series it can multiply the error by hundreds, where changing nothing is safe.
    """
    # The second term keeps gaps that are only rounding error from counting as large.
    scale = np.sqrt(np.mean(seen**2, axis=0) + 1e-8 * variances)
    seen, gaps = seen / scale, gaps / scale
    whitener = _inverse_root(seen.T @ seen / len(seen) + _DISTANCE_RIDGE * np.eye(len(scale)))
    usual = np.quantile(np.sum((seen @ whitener) ** 2, axis=1), _USUAL_SHARE)
    return usual / np.maximum(np.sum((gaps @ whitener) ** 2, axis=1), usual or 1)
