"""Predicting the columns' forecast errors from the two forecasts of each component.

A *discrepancy* is the forecast of a component that the columns' forecasts imply, less its own
forecast. On the training rows the discrepancies follow from the residuals, so the errors can be
regressed on them. There are p standardised columns and m components, with ``weights`` (m, p).
"""

import numpy as np

from .._autoregression import pair_correlation
from .._linalg import inverse_root, squared_lengths
from .._types import Floats

_N_FOLDS = 5  # Blocks of consecutive rows: few, so that hardly any overlapping errors are split.
_PENALTIES = np.logspace(-4, 2, 13)  # Per row: from least squares to the projection alone.
_LEAST_VARIANCE = 1e-24  # Of a standardised error. Below it there is only rounding.
# The share of the training discrepancies that count as unusual: if the errors are independent, and
# at most. Errors that overlap come in few episodes, which say little about the largest ones.
_UNUSUAL, _MOST_UNUSUAL = 0.0075, 0.1
_DISTANCE_RIDGE = 0.01  # So that no direction of the discrepancies is magnified over tenfold.
_MOST_ROWS = 20_000  # Enough for that quantile.


class Reconciler:
    """The regression that the residuals (n, p + m) of one horizon give."""

    def __init__(self, residuals: Floats, weights: Floats) -> None:
        n_columns, folds = weights.shape[1], np.array_split(residuals, _N_FOLDS)
        products = np.array([fold.T @ fold for fold in folds])
        variances = np.maximum(products.sum(axis=0).diagonal() / len(residuals), _LEAST_VARIANCE)
        own, added = variances[:n_columns], variances[n_columns:]
        to_discrepancies = np.vstack([-weights.T, np.eye(len(weights))])
        # If all errors were independent, the discrepancies would have this covariance, and the
        # projection would be the best correction. The data must earn any departure from it.
        whitener = _inverse_root((weights * own) @ weights.T + np.diag(added))
        projection = -whitener.T @ (weights * np.sqrt(own))
        to_inputs = to_discrepancies @ whitener
        halves = to_inputs.T @ products
        slopes = _validated_slopes(
            halves @ to_inputs, halves[..., :n_columns] / np.sqrt(own), projection, len(residuals)
        )
        recent = _recent_sizes(residuals[:, :n_columns], own)
        self._slopes = whitener @ slopes * np.sqrt(own) * recent

        seen = residuals[:: len(residuals) // _MOST_ROWS + 1] @ to_discrepancies
        # The second term keeps discrepancies that are only rounding error from counting as large.
        scale = np.sqrt(np.mean(seen**2, axis=0) + 1e-8 * added)
        correlation = seen.T @ seen / len(seen) / np.outer(scale, scale)
        self._metric = (
            inverse_root(correlation + _DISTANCE_RIDGE * np.eye(len(scale))) / scale[:, None]
        )
        errors = residuals[-_MOST_ROWS:, :n_columns] / np.sqrt(own)
        overlap = np.clip(pair_correlation(errors[1:], errors[:-1]), 0, 0.99)
        unusual = min(_UNUSUAL * (1 + overlap) / (1 - overlap), _MOST_UNUSUAL)
        # With few residuals, or those of a model that memorised its rows, all else seems novel.
        self.knows_the_usual = len(seen) >= 3 * len(scale) and np.median(own) > 1e-12
        self._usual = np.quantile(squared_lengths(seen @ self._metric), 1 - unusual)

    def novelty(self, discrepancies: Floats) -> Floats:
        """Each row's squared Mahalanobis distance, over the largest that is usual in training."""
        return squared_lengths(discrepancies @ self._metric) / (self._usual or 1)

    def corrections(self, discrepancies: Floats) -> Floats:
        """What to add to each forecast of the standardised columns: (n, p) from (n, m).

        A regression on nearly collinear inputs is only good near its data. After a shift in the
        series it can multiply the error by hundreds, so beyond the usual distance the correction
        falls with its square.
        """
        damping = np.maximum(self.novelty(discrepancies), 1) ** 1.5
        return discrepancies @ self._slopes / damping[:, None]


def _inverse_root(covariance: Floats) -> Floats:
    deviations = np.sqrt(covariance.diagonal())
    return inverse_root(covariance / np.outer(deviations, deviations)) / deviations[:, None]


def _validated_slopes(grams: Floats, crosses: Floats, prior: Floats, n_rows: int) -> Floats:
    """Ridge regression towards ``prior`` (m, p), scaled towards zero. Folds set both amounts.

    For each fold, ``grams`` (m, m) holds the inputs' products and ``crosses`` (m, p) those of the
    inputs with the targets.
    """

    def ridges(gram: Floats, cross: Floats) -> Floats:
        values, vectors = np.linalg.eigh(gram)
        shrunk = np.maximum(values, 0)[:, None] + n_rows * _PENALTIES[:, None, None]
        return prior + vectors @ (vectors.T @ (cross - gram @ prior) / shrunk)

    gram, cross = grams.sum(axis=0), crosses.sum(axis=0)
    # For each penalty: the held-out predictions' products with the targets, and with themselves.
    hits, sizes = np.zeros((2, len(_PENALTIES)))
    for own_gram, own_cross in zip(grams, crosses, strict=True):
        slopes = ridges(gram - own_gram, cross - own_cross)
        hits += np.tensordot(slopes, own_cross)
        sizes += np.sum(slopes * (own_gram @ slopes), axis=(1, 2))
    best = np.argmax(2 * hits - sizes)
    return np.clip(hits[best] / (sizes[best] or 1), 0, 1) * ridges(gram, cross)[best]


def _recent_sizes(errors: Floats, variances: Floats) -> Floats:
    """For each column, how large its latest errors may be beside all of them, up to 1.

    A series that has stopped or shrunk must not get corrections of its old size. The allowance for
    chance is wide, since errors come in clusters.
    """
    sizes = np.ones(len(variances))
    for share in (6, 12, 24):  # Short spans see a late change, and long ones a small one.
        latest = errors[-max(len(errors) // share, 8) :]
        ratios = np.sqrt(squared_lengths(latest.T) / len(latest) / variances)
        sizes = np.minimum(sizes, ratios * (1.5 + 6 / np.sqrt(len(latest))))
    return sizes
