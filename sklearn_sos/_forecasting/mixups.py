"""Noticing from their values that the wrong tables were passed to ``reconcile``."""

from typing import Any

import numpy as np

from .._autoregression import lag_matrix
from .._linalg import squared_lengths
from .._types import Floats

TAIL_ROWS = 300  # Of X, which the augmenter keeps to tell errors from other tables.
_TAIL_LAGS = 4  # The past from which such a table could have been predicted.


def check_kind(title: str, residuals: Floats, tail: Floats, offsets: Floats) -> str | None:
    """Why a table (n, p) does not hold the errors of the standardised columns, if it does not.

    ``tail`` holds their last rows in the fit, and ``offsets`` their means on the same scale.
    """
    count = min(len(residuals), len(tail))
    table, actual = residuals[-count:], tail[-count:] + offsets
    slope, unexplained, innovation = _regress_on_the_present(table, tail[-count:])
    if not (complete := ~np.isnan(table + actual).any(axis=1)).any():
        return None
    table, actual = table[complete], actual[complete]
    size, level = np.median(np.sqrt(np.mean(table**2, axis=0))), actual.mean(axis=0)
    # Fitted values have the level of X. Or they follow from its past, and predict it about as well
    # as anything can. Errors whose rows are shifted in time also follow from the past.
    has_level = np.mean(np.abs(table.mean(axis=0) - level) < 0.2 * (np.abs(level) - 1)) > 0.5
    miss = np.median(np.mean((actual - table) ** 2, axis=0))
    is_closer = miss < max(1.2 * innovation, 0.6 * np.median(actual.var(axis=0)))
    if has_level or (is_closer and unexplained < 0.3 and abs(slope) < min(size / 3, 0.2)):
        return (
            f"{title} look like fitted values or forecasts, not like errors. Pass actual minus "
            "forecast, as the second argument."
        )
    # No forecaster errs by ten times the columns' deviation.
    is_rescaled = unexplained < 0.3 and slope > size / 3 > 1e-9 and not 0.75 < slope < 1.33
    if is_rescaled or size > 10:
        return (
            f"{title} seem to be on another scale than X, as after taking logs or standardising, "
            "which loses the gain. Pass the errors in the units of transform's columns."
        )
    return None


def holds_errors(forecasts: Floats, tail: Floats) -> bool:
    count = min(len(forecasts), len(tail))
    slope, unexplained, _ = _regress_on_the_present(forecasts[-count:], tail[-count:])
    return unexplained < 0.3 and abs(slope - 1) < 0.1


def _regress_on_the_present(table: Floats, tail: Floats) -> Floats:
    """Regress each column of a table on the same one of X (n, p), and on the past of both.

    If both end at the same row, the slope on the present is 1 for errors at any horizon, and 0 for
    forecasts. Returns three medians over some columns: that slope, the share of the table's
    deviation that is left, and the variance of X given the past. All are NaN for too few rows.
    """
    fits, lags = [], np.arange(_TAIL_LAGS + 1)
    columns = np.unique(np.linspace(0, tail.shape[1] - 1, 15).astype(int))
    for column in columns if len(tail) > _TAIL_LAGS else ():
        own, actual = (lag_matrix(rows[:, column], lags, _TAIL_LAGS) for rows in (table, tail))
        rows = np.vstack([own[:-1], actual]).T
        rows = rows[np.isfinite(rows).all(axis=1)]
        if len(rows) >= 4 * rows.shape[1] and (deviation := rows[:, 0].std()):
            # The triangular factor holds the regressions of the present, then of the table.
            order = [*range(1, _TAIL_LAGS + 1), *range(-_TAIL_LAGS - 1, 0), _TAIL_LAGS + 1, 0]
            (present, explained), (_, left) = np.asarray(np.linalg.qr(rows[:, order], "r"))[
                -2:, -2:
            ]
            share = abs(left) / np.sqrt(len(rows)) / deviation
            fits.append((explained / (present or 1), share, present**2 / (len(rows) - len(order))))
    return np.median(fits, axis=0) if fits else np.full(3, np.nan)


def check_residual_order(
    title: str, residuals: Floats, weights: Floats, spreads: Any
) -> str | None:
    """A component's error shares its innovation with the error that the columns imply for it.

    ``weights`` (m, p) are those of the last m components, and ``spreads`` their deviations.
    """
    rows, n_columns = residuals[-5000:], weights.shape[1]
    implied, own = rows[:, :n_columns] @ weights.T, rows[:, rows.shape[1] - len(weights) :]
    sizes = np.sqrt(squared_lengths(implied.T) * squared_lengths(own.T))
    if not len(sizes) or not sizes.all():
        return None
    # In the right order the correlations are clearly positive, unless a component is tiny. In a
    # wrong one, about half are negative.
    unrelated = np.sum(implied * own, axis=0) / sizes < 0.15 - 2 / np.sqrt(len(rows))
    # Errors that exceed the series, in whatever order, are no forecaster's and follow no rule.
    ratios = np.sqrt(np.mean(np.hstack([rows[:, :n_columns], own / spreads]) ** 2, axis=0))
    if np.average(unrelated, weights=np.minimum(spreads, 0.5)) > 0.25 and np.log(
        ratios + 1e-300
    ).mean() < np.log(1.5):
        return _disorder(title, "The components' errors are unrelated to those of the columns")
    return None


def check_forecast_order(implied: Floats, own: Floats, novelty: Floats) -> str | None:
    """The two forecasts (n, m) of the standardised components must not be unrelated, and novel.

    After a shift in the series they are novel but still alike, and far ahead they may be unalike.
    """
    unlike = squared_lengths(implied - own) / (
        squared_lengths(implied) + squared_lengths(own) + 1e-300
    )
    suspicious = (novelty > 3) & (unlike > 0.3)
    if suspicious.mean() > 0.5 and (suspicious[0] or len(own) > 30):
        return _disorder(
            "forecasts", "Each component's two forecasts differ far more than in the residuals"
        )
    return None


def _disorder(title: str, symptom: str) -> str:
    return (
        f"{symptom}, so the columns of {title} are probably not in the order of transform, and the "
        "result is wrong. Sorting or pivoting renamed columns does that. Restore the order of "
        "augmenter.get_feature_names_out()."
    )
