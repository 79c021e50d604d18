"""Simple forecasters, fitted on the first rows and run from every later origin.

Each returns its one-step training residuals, and for each horizon h an array whose row t is the
forecast of row t that was made h rows earlier.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.linear_model import RidgeCV

HORIZONS = (1, 6)
Forecasts: TypeAlias = tuple[np.ndarray, dict[int, np.ndarray]]


def autoregression(series: np.ndarray, n_train: int, order: int | np.ndarray) -> Forecasts:
    """Least squares with a constant, for each column alone. ``order`` may list the lags."""
    lags = np.arange(1, order + 1) if np.ndim(order) == 0 else np.asarray(order)
    order = int(lags[-1])
    windows = sliding_window_view(series[:n_train], order + 1, axis=0)[..., [*order - lags, order]]
    means = windows.mean(axis=0)
    centred = (windows - means).transpose(1, 0, 2)
    weights = (np.linalg.pinv(centred[:, :, :-1]) @ centred[:, :, -1:])[:, :, 0]

    def step(past: np.ndarray) -> np.ndarray:
        return means[:, -1] + np.einsum("tjk,jk->tj", past[..., -lags] - means[:, :-1], weights)

    return _iterated(series, n_train, order, step)


def ridge_var(series: np.ndarray, n_train: int, order: int) -> Forecasts:
    """Every column from the past of all, with the penalty that leave-one-out picks."""
    past = sliding_window_view(series[: n_train - 1], order, axis=0)
    ridge = RidgeCV(np.logspace(-3, 6, 19))
    ridge.fit(past.reshape(len(past), -1), series[order:n_train])

    def step(past: np.ndarray) -> np.ndarray:
        return ridge.predict(past.reshape(len(past), -1)).reshape(len(past), -1)

    return _iterated(series, n_train, order, step)


def smoothing(series: np.ndarray, n_train: int, order: int) -> Forecasts:
    """Simple exponential smoothing, with the rate that does best on each column's training rows."""
    rates = np.linspace(0, 1, 21)[:, None] ** 2
    levels, errors = np.tile(series[:n_train].mean(axis=0), (len(rates), 1)), 0
    for number, row in enumerate(series[:n_train]):
        errors = errors + (row - levels) ** 2 * (number >= order)
        levels += rates * (row - levels)
    rate, fitted = rates[np.argmin(errors, axis=0), 0], np.empty_like(series)
    fitted[0] = series[:n_train].mean(axis=0)
    for number, row in enumerate(series[:-1]):
        fitted[number + 1] = fitted[number] + rate * (row - fitted[number])
    forecasts = {h: _delayed(fitted[: len(fitted) - h + 1], len(series)) for h in HORIZONS}
    return (series - fitted)[order:n_train], forecasts


def _iterated(
    series: np.ndarray, n_train: int, order: int, step: Callable[[np.ndarray], np.ndarray]
) -> Forecasts:
    past, forecasts = sliding_window_view(series[:-1], order, axis=0), {}
    for horizon in range(1, max(HORIZONS) + 1):
        ahead = step(past)
        forecasts[horizon] = _delayed(ahead, len(series))
        past = np.concatenate([past[:-1, :, 1:], ahead[:-1, :, None]], axis=2)
    return (series - forecasts[1])[order:n_train], {h: forecasts[h] for h in HORIZONS}


def _delayed(rows: np.ndarray, length: int) -> np.ndarray:
    return np.vstack([np.full((length - len(rows), rows.shape[1]), np.nan), rows])
