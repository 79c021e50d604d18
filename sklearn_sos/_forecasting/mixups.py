"""Noticing from their values that the wrong tables were passed to ``reconcile``.

Values can only make a mix-up likely, so each check returns the text of a warning, or None. There
are two ideas.

- *What a table is.* An error is the actual value less a forecast, and a forecast depends only on
  the past. So regress a table on the last training rows, both present and past. Errors have a slope
  of 1 on the present, forecasts have 0, and errors in other units have their factor.
- *Whether its columns are in order.* Each component is a known combination of the columns. So its
  forecasts and errors resemble the same combination of the columns' forecasts and errors.

All tables are on the scale of the standardised columns. The limits lie between the figures of right
and of wrong tables, for the forecasters in tests/forecasting/test_reconcile.py.
"""

from typing import NamedTuple

import numpy as np

from .._autoregression import lag_matrix
from .._linalg import TINY, squared_lengths
from .._types import Floats

TAIL_ROWS = 300  # Of X, which the augmenter keeps for that regression.
_TAIL_LAGS = 4  # The past in that regression.
_MOST_COLUMNS = 15  # Enough for a median.
_MOST_UNEXPLAINED = 0.3  # Of a table's deviation. If more is left, its slope says little.
_SLOPE_MARGIN = 0.25  # A slope within so much of 0 or of 1 counts as that.
_LARGEST_ERROR = 10  # In deviations of the columns. No forecaster errs by more.
_LEVEL_MARGIN = 0.2  # A mean within this share of that of X is taken for the level of X.
# A table predicts X if it misses by little more than the past allows, or explains 40% of X.
_NEAR_BEST = 1.2
_MOST_MISSED = 0.6

_LATEST_ROWS = 5000  # Enough for a correlation.
_LEAST_CORRELATION = 0.15  # In the right order it is higher, unless a component is tiny.
_MOST_UNRELATED = 0.25  # Of the components: none in the right order, and half in a wrong one.
_SANE_ERROR = 1.5  # In deviations of the series. Larger errors are no forecaster's.
_NOVEL = 3  # Times the largest squared discrepancy that is usual in training.
_UNLIKE = 0.3  # |a - b|² / (|a|² + |b|²), which is 0 for equal forecasts and 1 for unrelated ones.
_LONGEST_HORIZON = 30  # A longer table of forecasts is taken to hold many origins.


class _Regression(NamedTuple):
    """Medians over some columns. All are NaN if there are too few rows."""

    slope: float  # On the present value of X.
    unexplained: float  # The share of the table's standard deviation that is left.
    innovation: float  # The variance of X, given the past.

    def has_slope(self, slope: float, margin: float = _SLOPE_MARGIN) -> bool:
        return self.unexplained < _MOST_UNEXPLAINED and abs(self.slope - slope) < margin


def check_kind(title: str, residuals: Floats, tail: Floats, offsets: Floats) -> str | None:
    """Residuals (n, p) must be errors, in the units of X.

    ``tail`` holds the last rows of the standardised X, and ``offsets`` (p,) the means that were
    subtracted from it.
    """
    count = min(len(residuals), len(tail))
    table = residuals[-count:]
    actual = tail[-count:] + offsets
    fit = _regress_on_the_present(table, tail[-count:])
    complete = ~np.isnan(table + actual).any(axis=1)
    if not complete.any():
        return None
    table = table[complete]
    actual = actual[complete]
    size = np.median(np.sqrt(np.mean(table**2, axis=0)))
    # In tiny units any slope is near 0, so the slope is also compared with the table's own size.
    is_flat = abs(fit.slope) < size / 3
    is_steep = fit.slope > size / 3 > TINY
    # Errors whose rows are shifted in time also have a slope of 0, but they do not predict X.
    is_forecast = fit.has_slope(0) and is_flat and _predicts(table, actual, fit.innovation)
    if is_forecast or _has_level(table, actual):
        return (
            f"{title} look like fitted values or forecasts, not like errors. Pass actual minus "
            "forecast, as the second argument."
        )
    is_rescaled = fit.unexplained < _MOST_UNEXPLAINED and is_steep and not fit.has_slope(1)
    if is_rescaled or size > _LARGEST_ERROR:
        return (
            f"{title} seem to be on another scale than X, as after taking logs or standardising, "
            "which loses the gain. Pass the errors in the units of transform's columns."
        )
    return None


def check_forecast_kind(forecasts: Floats, tail: Floats) -> str | None:
    """Forecasts (n, p) must not be errors."""
    count = min(len(forecasts), len(tail))
    # The margin is narrow, since a persistent series has forecasts close to its present value.
    if _regress_on_the_present(forecasts[-count:], tail[-count:]).has_slope(1, _SLOPE_MARGIN / 2):
        return "forecasts look like errors. Are the arguments swapped?"
    return None


def _has_level(table: Floats, actual: Floats) -> bool:
    """Whether most columns have the mean of X, and that mean is over a deviation from zero."""
    level = actual.mean(axis=0)
    is_near = np.abs(table.mean(axis=0) - level) < _LEVEL_MARGIN * (np.abs(level) - 1)
    return bool(is_near.mean() > 0.5)


def _predicts(table: Floats, actual: Floats, innovation: float) -> bool:
    miss = np.median(np.mean((actual - table) ** 2, axis=0))
    return bool(miss < max(_NEAR_BEST * innovation, _MOST_MISSED * np.median(actual.var(axis=0))))


def _regress_on_the_present(table: Floats, tail: Floats) -> _Regression:
    """Regress each column of a table (n, p) on the same one of X (n, p), and on the past of both.

    The QR decomposition of [past, present of X, present of the table] holds all three results in
    the last two rows and columns of its triangular factor.
    """
    fits = []
    lags = np.arange(_TAIL_LAGS + 1)
    columns = np.unique(np.linspace(0, tail.shape[1] - 1, _MOST_COLUMNS).astype(int))
    for column in columns if len(tail) > _TAIL_LAGS else ():
        own, actual = (lag_matrix(rows[:, column], lags, _TAIL_LAGS) for rows in (table, tail))
        rows = np.vstack([own[1:-1], actual[1:], actual[0], own[0]]).T
        rows = rows[np.isfinite(rows).all(axis=1)]
        n_rows, width = rows.shape
        if n_rows < 4 * width:
            continue
        deviation = rows[:, -1].std()
        if deviation:
            triangle = np.asarray(np.linalg.qr(rows, "r"))
            (present, explained), (_, left) = triangle[-2:, -2:]
            share = abs(left) / np.sqrt(n_rows) / deviation
            fits.append((explained / (present or 1), share, present**2 / (n_rows - width)))
    return _Regression(*(np.median(fits, axis=0) if fits else np.full(3, np.nan)))


def check_residual_order(
    title: str, residuals: Floats, weights: Floats, spreads: Floats
) -> str | None:
    """A component's errors must correlate with those that the columns' errors imply for it.

    ``weights`` (m, p) are those of the last m components, and ``spreads`` (m,) their deviations.
    """
    rows = residuals[-_LATEST_ROWS:]
    n_columns = weights.shape[1]
    implied = rows[:, :n_columns] @ weights.T
    own = rows[:, rows.shape[1] - len(weights) :]
    sizes = np.sqrt(squared_lengths(implied.T) * squared_lengths(own.T))
    if not len(sizes) or not sizes.all():
        return None
    correlations = np.sum(implied * own, axis=0) / sizes
    unrelated = correlations + 2 / np.sqrt(len(rows)) < _LEAST_CORRELATION
    share = np.average(unrelated, weights=np.minimum(spreads, 0.5))  # Tiny components count less.
    squares = np.mean(np.hstack([rows[:, :n_columns], own / spreads]) ** 2, axis=0)
    typical_error = np.exp(np.log(squares + TINY).mean() / 2)
    if share > _MOST_UNRELATED and typical_error < _SANE_ERROR:
        return _disorder(title, "The components' errors are unrelated to those of the columns")
    return None


def check_forecast_order(implied: Floats, own: Floats, novelty: Floats) -> str | None:
    """The two forecasts (n, m) of the components must not be both unlike and novel.

    ``novelty`` (n,) is from `Correction.novelty`. After a shift in the series, right forecasts are
    novel but still alike. Far ahead they may be unlike, so the first step must be suspicious too.
    """
    total = squared_lengths(implied) + squared_lengths(own) + TINY
    suspicious = (novelty > _NOVEL) & (squared_lengths(implied - own) > _UNLIKE * total)
    if suspicious.mean() > 0.5 and (suspicious[0] or len(own) > _LONGEST_HORIZON):
        symptom = "Each component's two forecasts differ far more than in the residuals"
        return _disorder("forecasts", symptom)
    return None


def _disorder(title: str, symptom: str) -> str:
    return (
        f"{symptom}, so the columns of {title} are probably not in the order of transform, and the "
        "result is wrong. Sorting or pivoting renamed columns does that. Restore the order of "
        "augmenter.get_feature_names_out()."
    )
