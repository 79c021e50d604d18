"""Tables that are only roughly mixtures, as real ones are, with the signals behind them."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, lfilter, sosfiltfilt

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture

# The table, its signals, and perhaps the parameters that it calls for.
Draw = tuple[np.ndarray, np.ndarray] | tuple[np.ndarray, np.ndarray, dict[str, Any]]
_BURN_IN = 5000


def ar(rng: Generator, n_rows: int, *models: Any) -> np.ndarray:
    """Standardised autoregressions, one for each coefficient or list of coefficients."""
    shocks = rng.normal(size=(len(models), _BURN_IN + n_rows))
    pairs = zip(models, shocks, strict=True)
    series = np.array([lfilter([1], np.append(1, np.negative(a)), e) for a, e in pairs]).T
    return (series[_BURN_IN:] - series[_BURN_IN:].mean(axis=0)) / series[_BURN_IN:].std(axis=0)


def mix(sources: np.ndarray, n_columns: int, rng: Generator) -> np.ndarray:
    return sources @ rng.normal(size=(sources.shape[1], n_columns))


def with_sensor_noise(signals: np.ndarray, n_columns: int, share: float, rng: Generator) -> Draw:
    """The noise has a share of each column's standard deviation."""
    X = mix(signals, n_columns, rng)
    return X + share * X.std(axis=0) * rng.normal(size=X.shape), signals


def modes(hertz: list[float], n_rows: int, noise: float, colour: float, rng: Generator) -> Draw:
    """Vibrations with 1% damping, sampled at 200 Hz by five sensors with AR(1) noise."""
    angles = 2 * np.pi * np.array(hertz) / 200
    radii = np.exp(-0.01 * angles)
    signals = ar(rng, n_rows, *np.column_stack([2 * radii * np.cos(angles), -(radii**2)]))
    return mix(signals, 5, rng) + noise * ar(rng, n_rows, *[colour] * 5), signals


def noisy_mixture(noise: float, rng: Generator) -> Draw:
    X, sources, _ = make_mixture(2000, random_state=rng)
    return X + noise * rng.normal(size=X.shape), sources[:, :3]


def heavy_sensor_noise(dof: float, scale: float, rng: Generator) -> Draw:
    signals = ar(rng, 2000, 0.95, 0.8, 0.5)
    return mix(signals, 8, rng) + scale * rng.standard_t(dof, (2000, 8)), signals


def cauchy_noises(rng: Generator) -> Draw:
    signals = ar(rng, 1500, 0.95, 0.7, [1.2, -0.6])
    return mix(np.hstack([signals, rng.standard_cauchy((1500, 5))]), 8, rng), signals


def counts(n_rows: int, rate: float, rng: Generator) -> Draw:
    signals = ar(rng, n_rows, 0.95, 0.7)
    return rng.poisson(rate * np.exp(0.4 * mix(signals, 12, rng))).astype(float), signals


def rounded(n_rows: int, steps: float, rng: Generator) -> Draw:
    signals = ar(rng, n_rows, 0.999, 0.99, 0.95)
    X = mix(signals, 6, rng)
    return np.round(X / X.std(axis=0) * steps), signals


def clipped(n_columns: int, rng: Generator) -> Draw:
    signals = ar(rng, 3000, 0.99, 0.9, 0.6)
    X = mix(np.hstack([signals, rng.normal(size=(3000, 3))]), 6, rng)
    X[:, :n_columns] = np.minimum(X, np.quantile(X, 0.9, axis=0))[:, :n_columns]
    return X, signals


def delayed(delays: list[float], rng: Generator) -> Draw:
    """Each sensor is late by some part of a row."""
    signals = ar(rng, 3001, 0.99, 0.9, 0.6)
    X = with_sensor_noise(signals, len(delays), 0.02, rng)[0]
    return X[1:] - delays * np.diff(X, axis=0), signals[1:]


def spikes(height: float, period: int, width: int, rng: Generator) -> Draw:
    """Of six white columns, one gets regular spikes, and another becomes an autoregression."""
    X = rng.normal(size=(1000, 6))
    X[:, 0] += height * (np.arange(1000) % period < width)
    X[:, 1:2] = ar(rng, 1000, 0.7)
    return X, X[:, :2], {"lags": 6 if width > 1 else [1, 2, 3, period]}


def rainfall(rng: Generator) -> Draw:
    X = np.hstack([ar(rng, 1000, 0.6, 0.7), rng.normal(size=(1000, 4))])
    X[:, 0] = np.maximum(X[:, 0] - 1, 0) * rng.exponential(size=1000)
    return X, X[:, :2]


def level_shift(rng: Generator) -> Draw:
    X, signals = noisy_mixture(0, rng)[:2]
    X[rng.integers(400, 1600) :, 0] += X[:, 0].std()
    return X, signals


def band_passed(rng: Generator) -> Draw:
    band = butter(4, [0.02, 0.4], "band", output="sos")
    X, signals = (sosfiltfilt(band, part, axis=0) for part in noisy_mixture(0, rng)[:2])
    return X, signals, {"noise": "shared"}


KINDS: dict[str, Callable[[Generator], Draw]] = {
    "Two close modes, 1% sensor noise": partial(modes, [2, 2.1], 20_000, 0.01, 0),
    "Two close modes, 10% sensor noise": partial(modes, [2, 2.1], 20_000, 0.1, 0),
    "Two close modes, 1%, 5,000 rows": partial(modes, [2, 2.1], 5000, 0.01, 0),
    "Three modes, 3% sensor noise": partial(modes, [2, 5, 9], 20_000, 0.03, 0),
    "Three modes, coloured sensor noise": partial(modes, [2, 2.5, 9], 8000, 0.1, 0.6),
    "`make_mixture`, sensor noise of 0.3": partial(noisy_mixture, 0.3),
    "Sensor noise from Student's t, 3 df": partial(heavy_sensor_noise, 3, 0.3),
    "Sensor noise from Student's t, 2 df": partial(heavy_sensor_noise, 2, 0.1),
    "Cauchy noises": cauchy_noises,
    "Counts": partial(counts, 1500, 1),
    "Large counts": partial(counts, 500, 20),
    "Sparse counts": partial(counts, 3000, 0.1),
    "Rounded to 3 steps per deviation": partial(rounded, 8000, 3),
    "The same, 2,000 rows": partial(rounded, 2000, 3),
    "Rounded to 10 steps per deviation": partial(rounded, 8000, 10),
    "One sensor clipped": partial(clipped, 1),
    "All sensors clipped": partial(clipped, 6),
    "One sensor a row late": partial(delayed, [1, 0, 0, 0, 0, 0]),
    "Sensors up to half a row late": partial(delayed, [0, 0.1, 0.2, 0.3, 0.4, 0.5]),
    "Promotions of height 15": partial(spikes, 15, 60, 2),
    "Promotions of height 30": partial(spikes, 30, 60, 2),
    "Spikes every 63 rows": partial(spikes, 15, 63, 1),
    "Rainfall": rainfall,
    "One sensor shifts its level": level_shift,
    "Band-pass, shared noise": band_passed,
}


def separation_error(signals: np.ndarray, estimates: np.ndarray) -> float:
    """1 - corr² between a true signal and its best estimate, averaged over the signals."""
    count = signals.shape[1]
    squares = np.corrcoef(signals.T, estimates.T)[:count, count:] ** 2
    return float(np.mean(1 - squares.max(axis=1)))


def log_ratio(make: Callable[[Generator], Draw], rng: Generator) -> float:
    """The logarithm of the refined error over the default's, in one draw."""
    X, signals, *params = make(rng)
    model = SOBIDimension(n_components=signals.shape[1], **dict(*params))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The covariance of X|X repeats|X sits|X is much louder")
        plain, refined = (model.set_params(refine=on).fit_transform(X) for on in (False, True))
    return float(np.log(separation_error(signals, refined) / separation_error(signals, plain)))
