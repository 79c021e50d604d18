"""Tables whose columns share common factors, and mixtures with a source at a late lag."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from sklearn_sos.datasets import make_mixture

FACTOR_MODELS = (
    "Plain",
    "Quiet own parts",
    "Loud own parts",
    "Unequal own parts",
    "One loud factor",
    "Neighbours correlate",
    "Heavy tails",
    "Counts",
    "Spikes",
    "Shifting levels",
)


def autoregressions(rng: Generator, n_rows: int, slopes: np.ndarray, df: int = 0) -> np.ndarray:
    """One of first order and unit variance for each slope, with Student's shocks if ``df``."""
    shape = (len(slopes), n_rows + 100)
    shocks = rng.standard_t(df, shape) if df else rng.normal(size=shape)
    series = [
        lfilter([1], [1, -slope], own)[100:] for slope, own in zip(slopes, shocks, strict=True)
    ]
    return np.transpose(series) / np.std(series, axis=1)


def factor_table(
    rng: Generator, n_rows: int, n_columns: int, n_factors: int, model: str = "Plain"
) -> tuple[np.ndarray, np.ndarray]:
    """A table in random units, and its factors. Each column has an autoregression of its own."""
    factors = autoregressions(rng, n_rows, np.linspace(0.95, 0.5, n_factors))
    loadings = rng.normal(size=(n_factors, n_columns))
    slopes = rng.uniform(0.2, 0.8, n_columns)
    own = autoregressions(rng, n_rows, slopes, df=3 if model == "Heavy tails" else 0)
    if model == "Quiet own parts":
        own *= 0.3
    elif model == "Loud own parts":  # They then hold about half of the variance.
        own *= np.sqrt(n_factors)
    elif model == "Unequal own parts":
        own *= rng.uniform(0.5, 2, n_columns)
    elif model == "One loud factor":
        loadings[0] *= 4
    elif model == "Neighbours correlate":
        own += 0.3 * np.roll(own, 1, axis=1)
    elif model == "Spikes":
        own += 10 * (rng.random(own.shape) < 0.005)
    elif model == "Shifting levels":  # In a fifth of the columns, each at a time of its own.
        is_later = np.arange(n_rows)[:, None] > rng.integers(n_rows, size=n_columns)
        own[:, ::5] += 3 * is_later[:, ::5]
    X = factors @ loadings + own
    if model == "Counts":
        X = rng.poisson(10 * np.exp(0.3 * X / X.std(axis=0)))
    return X * rng.lognormal(0, 3, n_columns), factors


def late_lag_mixture(
    rng: Generator, lags: Sequence[int], n_rows: int = 2000, n_columns: int = 10
) -> tuple[np.ndarray, np.ndarray]:
    """Three ordinary signals, one with the autocorrelation 0.3 at each lag alone, and noises.

    It returns the table and the signals.
    """
    sources = make_mixture(n_rows, 3, n_columns - 3, random_state=rng)[1]
    for place, lag in enumerate(lags, 3):
        shocks = rng.normal(size=n_rows + 5 * lag)
        sources[:, place] = lfilter([1], [1, *[0] * (lag - 1), -0.3], shocks)[5 * lag :]
    return sources @ rng.normal(size=(n_columns, n_columns)), sources[:, : 3 + len(lags)]
