"""White noises that are not Gaussian, or not independent."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from sklearn_sos.datasets import make_paper_setting

Shape = tuple[int, int]
_BURN_IN = 200


def garch(rng: Generator, shape: Shape, arch: float = 0.15, memory: float = 0.8) -> np.ndarray:
    shocks = rng.normal(size=(_BURN_IN + shape[0], shape[1]))
    growth, variances = arch * shocks**2 + memory, np.ones_like(shocks)
    for time in range(1, len(shocks)):
        variances[time] = 1 - arch - memory + growth[time - 1] * variances[time - 1]
    return (shocks * np.sqrt(variances))[_BURN_IN:]


def volatility(rng: Generator, shape: Shape) -> np.ndarray:
    shocks = rng.normal(scale=0.15, size=(_BURN_IN + shape[0], shape[1]))
    return np.exp(lfilter([1], [1, -0.98], shocks, axis=0)[_BURN_IN:])


def bursts(rng: Generator, shape: Shape) -> np.ndarray:
    """Ten times the deviation for a twentieth of the time."""
    length = shape[0] // 20
    since_start = np.arange(shape[0])[:, None] - rng.integers(shape[0] - length, size=shape[1])
    return np.where((since_start >= 0) & (since_start < length), 10, 1)


def scaled(
    scale: Callable[[Generator, Shape], np.ndarray], shared: bool, rng: Generator, shape: Shape
) -> np.ndarray:
    return rng.normal(size=shape) * scale(rng, (shape[0], 1) if shared else shape)


NOISES: dict[str, Callable[[Generator, Shape], np.ndarray]] = {
    "Gaussian": lambda rng, shape: rng.normal(size=shape),
    "Student's t, 3 df": lambda rng, shape: rng.standard_t(3, shape),
    "Cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "Exponential": lambda rng, shape: rng.exponential(size=shape),
    "Lognormal, sigma 2": lambda rng, shape: rng.lognormal(sigma=2, size=shape),
    "Spikes in 1% of rows": lambda rng, shape: rng.random(shape) < 0.01,
    "GARCH(0.15, 0.8)": garch,
    "ARCH(0.9)": partial(garch, arch=0.9, memory=0),
    "Stochastic volatility": partial(scaled, volatility, False),
    "Shared stochastic volatility": partial(scaled, volatility, True),
    "Skewed stochastic volatility": lambda rng, shape: (
        (rng.exponential(size=shape) - 1) * volatility(rng, shape)
    ),
    "Bursts": partial(scaled, bursts, False),
    "Shared burst": partial(scaled, bursts, True),
}


def mixture(setting: str, length: int, noise: str, n_noises: int, rng: Generator) -> np.ndarray:
    """The five signals of one of the paper's settings, mixed with noises of one kind."""
    signals = make_paper_setting(setting, length, random_state=rng)[1][:, :5]
    noises = NOISES[noise](rng, (length, n_noises))
    deviations = noises.std(axis=0)
    deviations[deviations == 0] = 1  # A column of rare spikes may have drawn none.
    sources = np.hstack([signals, noises / deviations])
    return sources @ rng.normal(size=(sources.shape[1],) * 2)
