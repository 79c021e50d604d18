"""How well SOBI fixes the angle between two sources, from their autocorrelations alone.

With a and b the autocorrelations (L,) of two sources, SOBI turns them until the sum over the lags
of (a - b) times their cross-correlation is zero. The angle's variance is that of this sum, over the
square of |a - b|². By Bartlett's formula, the sum has the variance

    the mean over the frequencies w of  f(w) g(w) W(w)² / n,

where f and g are the spectra, and W(w) is the sum of (a - b) (cos(w lag) - (a + b) / 2). The last
term is due to the whitening. No rows are needed, so it serves a stream too.
"""

import numpy as np

from ..._utils.autoregression import LONGEST_ORDER
from ..._utils.linalg import TINY, squared_lengths
from ..._utils.types import Floats, Ints

_FEWEST_FREQUENCIES = 256
# Neighbouring lags err alike, and the rotation absorbs what they share, so what is left understates
# the error. With this factor, exact mixtures still go mostly by the formula.
_MISFIT_FACTOR = 3
_DAMPING = 0.999  # On the autocorrelations. Those of an exact cycle give singular equations.


def angle_variances(rotated: Floats, lags: Ints, n_rows: float) -> Floats:
    """From the sources' autocorrelation matrices (L, r, r), the variance (r, r) of each angle."""
    autocorrelations = np.einsum("lii->il", rotated)
    count = max(_FEWEST_FREQUENCIES, 2 * int(lags[-1]))
    frequencies = np.pi * (np.arange(count) + 0.5) / count
    spectra = _spectra(autocorrelations, lags, frequencies)
    # W is the difference of one such function for each source.
    weights = autocorrelations @ np.cos(np.outer(lags, frequencies))
    weights -= squared_lengths(autocorrelations)[:, None] / 2
    squares = (spectra * weights**2) @ spectra.T
    products = (spectra * weights) @ (spectra * weights).T
    by_formula = (squares + squares.T - 2 * products) / count / n_rows

    inner = autocorrelations @ autocorrelations.T
    distances = np.maximum(inner.diagonal() + inner.diagonal()[:, None] - 2 * inner, 0)
    # Real tables are no exact mixtures, and the cross-correlations that are left show by how much.
    misfit = np.einsum("lij,lij->ij", rotated, rotated) / max(len(lags) - 1, 1)
    by_misfit = _MISFIT_FACTOR * misfit * distances
    # The sums at a lag miss so many rows at the ends. That alone sets the phase of an exact cycle.
    by_ends = (lags[-1] / n_rows) ** 2 * distances
    return (np.maximum(by_formula, by_misfit) + by_ends + TINY) / (distances**2 + TINY)


def _spectra(autocorrelations: Floats, lags: Ints, frequencies: Floats) -> Floats:
    """Spectra (r, F) with the mean 1: autoregressions on the lags 1, 2, ... that are known."""
    order = min(int(np.count_nonzero(lags == np.arange(1, len(lags) + 1))), LONGEST_ORDER)
    known = np.insert(_DAMPING * autocorrelations[:, :order], 0, 1, axis=1)
    distances = np.abs(np.arange(order) - np.arange(order)[:, None])
    slopes = np.linalg.solve(known[:, distances], known[:, 1:, None])[..., 0]
    gains = 1 - slopes @ np.exp(-1j * np.outer(lags[:order], frequencies))
    spectra = 1 / (np.abs(gains) ** 2 + TINY)
    return spectra / spectra.mean(axis=1, keepdims=True)
