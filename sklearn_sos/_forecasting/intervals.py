"""Prediction intervals: a forecast, plus and minus a quantile times the error's expected size.

That size is the column's mean absolute error at that horizon, times a factor for its recent
volatility. Training errors are too small, so the quantiles are those of a second fit's errors on
rows that it has not seen. All columns share them.
"""

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from .._types import Bools, Floats
from .model import Model

# The variance is a running mean of the squared one-step errors, as in RiskMetrics, and a share of
# the training variance. Rows before the last VOLATILITY_ROWS have under 1% of the weight.
_RATE = 0.05
_STEADY_SHARE = 0.2
VOLATILITY_ROWS = 100
# Quantiles are stored at the coverages that these Gaussian quantiles have, from 8% to 99.9%.
_GAUSSIAN = np.linspace(0.1, 3.3, 33)
_USUAL_MEDIANS = (0.35, 2)  # A Gaussian error has 0.85 times its mean size as its median.
_PRIOR_ERRORS = 10  # Student's quantiles count for so many held-out errors.


def volatilities(model: Model, columns: Floats, observed: Bools) -> Floats:
    """The factor on the errors' size at each origin, the first of which is row n_needed - 1."""
    from scipy.signal import lfilter  # Slow to import.

    squares = (model.of_columns.errors(columns) / model.innovation_sizes) ** 2
    excess = np.vstack([np.zeros(columns.shape[1]), (squares - 1) * observed[model.n_needed :]])
    return np.sqrt(1 + (1 - _STEADY_SHARE) * lfilter([_RATE], [1, _RATE - 1], excess, axis=0))


def student_quantiles(n_errors: int, horizon: int) -> Floats:
    """Quantiles (horizon, 33) of |error| / mean |error|, for Gaussian errors of estimated size.

    Errors h steps ahead overlap, so there are only about n / h independent ones. An estimated mean
    or drift makes training errors too small, and new ones too large, each by the share h / n.
    """
    count = np.maximum(n_errors / np.arange(1, horizon + 1), 4)[:, None]
    return stdtrit(count, ndtr(_GAUSSIAN)) * np.sqrt((1 + 2 / count) * np.pi / 2)


def calibrated_quantiles(
    prior: Floats, model: Model, columns: Floats, observed: Bools, n_seen: int
) -> Floats:
    """The ``prior`` quantiles, moved to those of a model that has seen only ``n_seen`` rows."""
    volatility = volatilities(model, columns, observed)[n_seen - model.n_needed :]
    quantiles = prior.copy()
    varies = model.sizes[0] > 1e-9
    for step, forecasts in enumerate(model.backtest(columns[n_seen - model.n_needed :])):
        count = len(forecasts)
        scale = np.maximum(model.sizes[step], 1e-9) * volatility[:count]
        errors = np.abs(columns[-count:] - forecasts) / scale
        if not step:
            varies &= _is_typical(errors, observed[-count:] & varies)
        errors = errors[observed[-count:] & varies]
        if len(errors):
            found = np.quantile(errors, 2 * ndtr(_GAUSSIAN) - 1, method="weibull")
            # Past the largest error there is nothing to go by, and the Gaussian tail continues.
            found *= np.maximum(_GAUSSIAN / ndtri(1 - 0.5 / (len(errors) + 1)), 1)
            worth = count / (step + 1) * np.sqrt(len(errors) / count)
            quantiles[step] += (found - prior[step]) * worth / (worth + _PRIOR_ERRORS)
    return quantiles


def _is_typical(errors: Floats, counted: Bools) -> Bools:
    """The columns (p,) whose errors, over their expected size, have about the usual median.

    One that has stopped, shifted or had a spike would move the quantiles of all. If most columns
    are unusual, that is the nature of the table, and all count.
    """
    is_typical = np.ones(errors.shape[1], dtype=bool)
    counts = counted.sum(axis=0)
    for is_beyond in (errors < _USUAL_MEDIANS[0], errors > _USUAL_MEDIANS[1]):
        # More than half, by two standard errors.
        is_typical &= np.sum(is_beyond & counted, axis=0) <= counts / 2 + np.sqrt(counts)
    return is_typical | (2 * np.count_nonzero(is_typical & (counts > 0)) < np.count_nonzero(counts))


def quantiles_at(quantiles: Floats, coverage: float) -> Floats:
    """From the stored quantiles (horizon, 33) to those (horizon, 1) at any coverage."""
    gaussian = ndtri((1 + coverage) / 2)
    inside = np.clip(gaussian, _GAUSSIAN[0], _GAUSSIAN[-1])
    return np.array([[np.interp(inside, _GAUSSIAN, row) * gaussian / inside] for row in quantiles])
