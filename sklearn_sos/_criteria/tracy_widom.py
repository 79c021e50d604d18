"""The largest eigenvalues that white noise gives, and the patterns of lags that they are taken at.

A *pattern* is a unit vector w of weights on the lags. Its *root* is the largest eigenvalue of the
sum of w H, and its *spectrum* is the sum of w cos(lag * frequency). For m Gaussian noises in n
rows, the root follows Tracy and Widom's law, with a centre and a scale that depend only on that
spectrum and on m / n.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaincc

from .._utils.types import Floats

# Chiani (2014): Tracy and Widom's law is close to a gamma distribution that is shifted to the left.
_GAMMA_SHAPE = 46.446
_GAMMA_SCALE = 0.186054
_GAMMA_SHIFT = 9.84801
# The distances above a spectrum's maximum at which `_edges` solves for the law. They cover the
# ratios m / n from under 1e-9 to nearly 1, closely enough to interpolate within 0.1%.
_DISTANCES = np.geomspace(1e5, 1e-3, 49)


@dataclass(frozen=True)
class Patterns:
    """The J patterns that the test tries, and the law of their roots."""

    weights: Floats  # (J, L)
    shares: Floats  # (J,): the part of the test's level that each gets
    edges: Floats  # (J, 3, n_distances); see `_edges`

    def law(self, n_rows: float, n_noises: int) -> tuple[Floats, Floats]:
        """The centre and the scale (J,) of each root."""
        size = n_noises - 0.5  # Johnstone's correction, with which the law holds from m = 1.
        ratio = size / (n_rows - 1)
        ratios, centres, scales = self.edges.swapaxes(0, 1)
        upper = 1 + (ratios[:, 1:-1] < ratio).sum(axis=1)
        around = np.arange(len(upper)), np.array([upper - 1, upper])
        low, high = np.sqrt(ratios[around])
        step = (np.sqrt(ratio) - low) / (high - low)
        weights = np.array([1 - step, step]) * np.sqrt(ratio)
        centre = np.sum(weights * centres[around], axis=0)
        return centre, np.sum(weights * scales[around], axis=0) * size ** (-2 / 3)


def upper_tail(scores: Floats) -> Floats:
    """The chance that a root lies more than so many scales above its centre. It is never 0."""
    tail = gammaincc(_GAMMA_SHAPE, np.maximum(scores + _GAMMA_SHIFT, 0) / _GAMMA_SCALE)
    return np.maximum(tail, 1e-300)


@lru_cache(maxsize=32)
def patterns_of(lags: tuple[int, ...]) -> Patterns:
    """Three families, which get equal shares of the level.

    They are the single lags of either sign, damped cosines that fade quickly, and a finer grid of
    cosines that last. Within each, early lags and positive autocorrelations get more, since most
    signals are like that.
    """
    count = len(lags)
    order = np.arange(count)
    weights = [np.eye(count), -np.eye(count)]
    families = [np.append(1 / (1 + order), 0.5 / (1 + order))]
    for decay, n_steps in ((0.5, 2), (0.85 ** (6 / count), count)) if count > 1 else ():
        angles = np.linspace(0, np.pi, n_steps + 1)
        weights.append(decay**order * np.cos(np.outer(angles, lags)))
        families.append(np.append(n_steps, np.ones(n_steps)))

    stacked = np.vstack(weights)
    shares = np.concatenate([family / family.sum() for family in families])
    norms = np.linalg.norm(stacked, axis=1)
    used = norms > 1e-8  # A cosine can vanish at every lag.
    units = stacked[used] / norms[used, None]
    n_frequencies = 1 + 2 * int(np.clip(2 * lags[-1], 64, 512))
    frequencies = np.pi * (np.arange(n_frequencies) + 0.5) / n_frequencies
    spectra = units @ np.cos(np.outer(lags, frequencies))
    return Patterns(units, shares[used] / shares[used].sum(), _edges(spectra))


def _edges(spectra: Floats) -> Floats:
    """A table (J, 3, n_distances) of the ratio c = m / n, and of the centre and the scale at it.

    With G(x) the mean of 1 / (x - spectrum), the centre is the minimum of x - (1 - c) / G(x), and
    the scale follows from the curvature there. It is easier to choose x and solve for c. Centre and
    scale are over the root of c, which leaves them nearly constant, and the scale is that of m = 1.
    """
    # The frequencies can be too few for very long lags, so the moments are set to the exact ones.
    spectra = spectra - spectra.mean(axis=1, keepdims=True)
    spectra /= np.sqrt(2) * spectra.std(axis=1, keepdims=True)
    edges = np.empty((len(spectra), 3, len(_DISTANCES)))
    for edge, spectrum in zip(edges, spectra, strict=True):
        x = spectrum.max() + _DISTANCES
        inverse = 1 / (x[:, None] - spectrum)
        squares = inverse * inverse
        first = inverse.mean(axis=1)
        second = squares.mean(axis=1)
        third = np.mean(squares * inverse, axis=1)
        ratio = inverse.var(axis=1) / second
        centre = x - first / second
        curvature = (third * first - second**2) / (second**3 * first)
        edge[:] = ratio, centre / np.sqrt(ratio), np.cbrt(ratio**2 * curvature) / np.sqrt(ratio)
    return edges
