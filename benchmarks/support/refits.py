"""Simulated series with known sources, for the stability of sources and for rolling refits."""

import numpy as np
from numpy.random import Generator
from scipy.linalg import expm
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

from sklearn_sos import SOBIDimension
from sklearn_sos.inspection import source_stability

from .noises import NOISES

N_NOISES = 4
STEP = 50  # The rows that each refit replaces, in a window of twenty times as many.
DISTINCT = (0.9, 0.5, -0.5)
# The signals' slopes, the kind of noise, and the estimator's options.
SETTINGS = {
    "Distinct signals": (DISTINCT, "Gaussian", {}),
    "Similar signals": ((0.8, 0.7, 0.6), "Gaussian", {}),
    "Smooth signals": ((0.98, 0.9, 0.7), "Gaussian", {}),
    "Two signals with one spectrum": ((0.8, 0.8, -0.5), "Gaussian", {}),
    "The same, refined": ((0.8, 0.8, -0.5), "Gaussian", {"refine": True}),
    "Changing variance": (DISTINCT, "Stochastic volatility", {}),
    "Refined": (DISTINCT, "Gaussian", {"refine": True}),
    "Shared noise": (DISTINCT, "Gaussian", {"noise": "shared"}),
}


def sources_with(slopes: tuple[float, ...], n_rows: int, noise: str, rng: Generator) -> np.ndarray:
    """Standardised AR(1) signals and noises, all with the same kind of innovations."""
    sources = NOISES[noise](rng, (300 + n_rows, len(slopes) + N_NOISES))
    for column, slope in enumerate(slopes):
        sources[:, column] = lfilter([1], [1, -slope], sources[:, column])
    return (sources[300:] - sources[300:].mean(axis=0)) / sources[300:].std(axis=0)


def matched(found: np.ndarray, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each found source, the number of its true signal, and their correlation."""
    correlations = np.corrcoef(found.T, signals.T)[: found.shape[1], found.shape[1] :]
    own, numbers = linear_sum_assignment(correlations**2, maximize=True)
    return numbers, correlations[own, numbers]


def stability_trial(setting: str, rng: Generator) -> list[float]:
    """The error that is said, the true one, the share of loadings covered, and the grouping.

    The last two results say whether the first two signals share a group, and the first and third.
    """
    slopes, noise, options = SETTINGS[setting]
    sources = sources_with(slopes, 1500, noise, rng)
    if options.get("noise") == "shared":
        sources = lfilter(np.ones(3), [1, -0.5], sources, axis=0)
        sources /= sources.std(axis=0)
    mixing = rng.normal(size=(sources.shape[1],) * 2)
    X = sources @ mixing.T
    model = SOBIDimension(n_components=3, **options).fit(X)
    result = source_stability(model, X, random_state=rng)
    numbers, correlations = matched(model.transform(X), sources[:, :3])
    misses = np.abs(model.mixing_ - mixing[:, numbers] * np.sign(correlations))
    groups = result.groups[np.argsort(numbers)]
    return [
        1 - result.stability.mean(),
        1 - np.mean(correlations**2),
        np.mean(misses < 2 * result.mixing_se),
        groups[0] == groups[1],
        groups[0] == groups[2],
    ]


def rolling_errors(
    slopes: tuple[float, ...], turn: float, n_refits: int, rng: Generator
) -> np.ndarray:
    """The errors (n_refits, 2) of warm and of fresh fits, on the last half of each window.

    The mixing turns by about ``turn`` radians in each window.
    """
    window = 20 * STEP
    sources = sources_with(slopes, window + n_refits * STEP, "Gaussian", rng)
    mixing, angles = rng.normal(size=(2, sources.shape[1], sources.shape[1]))
    rate = (angles - angles.T) * turn / np.sqrt(2 * len(angles)) / window
    starts = range(0, len(sources), STEP)
    X = np.vstack([sources[t : t + STEP] @ expm(rate * t) @ mixing for t in starts])
    models = [SOBIDimension(n_components=len(slopes), warm_start=warm) for warm in (True, False)]
    errors = np.empty((n_refits, 2))
    for row, start in zip(errors, starts, strict=False):
        latest = slice(start + window // 2, start + window)
        for column, model in enumerate(models):
            found = model.fit(X[start : start + window]).transform(X[latest])
            row[column] = 1 - np.mean(matched(found, sources[latest, : len(slopes)])[1] ** 2)
    return errors
