"""The *colour* of shared noise: the autocorrelation that it still has after the prefilter."""

from dataclasses import dataclass
from math import perm

import numpy as np
from scipy.fft import next_fast_len, rfft

from ..._utils.linalg import TINY
from ..._utils.types import Floats, Ints


@dataclass(frozen=True)
class Colour:
    """The noise's autocorrelations, and the powers of its spectrum f, whose mean is 1."""

    autocorrelations: Floats  # (L,)
    waves: Floats  # (L, F): cos(lag * frequency), less the autocorrelation at that lag
    squares: Floats  # (F,): f²
    cubes: Floats  # (F,): f³

    @classmethod
    def of(cls, autocorrelations: Floats, noises: Floats, lags: Ints) -> "Colour":
        """From an excerpt (n, m) of noises.

        The product of different noises' periodograms estimates a power of the spectrum without
        bias at every frequency, and so needs no smoothing and no model. The means of those products
        follow from sums of powers, by Newton's identities.
        """
        length = next_fast_len(len(noises), real=True)
        periodograms = np.abs(rfft(noises, length, axis=0)) ** 2
        periodograms /= periodograms.mean(axis=0) + TINY
        first, second, third = (np.sum(periodograms**power, axis=1) for power in (1, 2, 3))
        count = noises.shape[1]
        squares = (first**2 - second) / max(perm(count, 2), 1)
        cubes = (first**3 - 3 * first * second + 2 * third) / max(perm(count, 3), 1)

        frequencies = 2 * np.pi * np.arange(len(squares)) / length
        waves = np.cos(np.outer(lags, frequencies)) - autocorrelations[:, None]
        return cls(autocorrelations, waves, squares, cubes)

    @property
    def redundancy(self) -> float:
        """So many of its rows are as informative as one of white noise."""
        return max(self.squares.mean(), 1)

    def subtracted_from(self, matrices: Floats) -> Floats:
        """Each matrix H (L, m, m) less what the noise gives it."""
        return matrices - self.autocorrelations[:, None, None] * np.eye(matrices.shape[-1])

    def widening(self, weights: Floats) -> tuple[Floats, Floats]:
        """By what factor the colour raises the roots of some patterns (J, L): a + b sqrt(m / n).

        The first term (J,) is Bartlett's standard error. The second is the next in the expansion of
        the edge of the eigenvalues. After a band-pass, 20 noises give a false signal in a quarter
        of all draws without it.
        """
        spectra = weights @ self.waves
        variances = np.mean(spectra**2 * self.squares, axis=1) + TINY
        skews = np.mean(spectra**2 * spectra * self.cubes, axis=1) / variances
        by_whitening = 4 * np.mean(spectra * self.squares, axis=1)
        return np.sqrt(2 * variances), np.maximum(skews - by_whitening, 0) / np.sqrt(2)


def without_mean_diagonal(matrices: Floats) -> Floats:
    """H - trace(H) / m * I, for each matrix H along the last two axes (m, m)."""
    result = matrices.copy()
    diagonals = np.einsum("...ii->...i", result)
    diagonals -= diagonals.mean(axis=-1, keepdims=True)
    return result
