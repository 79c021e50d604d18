"""Estimating the spectrum of each source from its periodogram, for the refinement.

An autoregression gives the broad shape from few parameters, which weak signals need. Local means
of what it leaves then add the lines and steep edges of real recordings. This is known as
prewhitening and recolouring. Arrays have shape (m, F): m series at F evenly spaced frequencies from
0 to half a cycle per row.
"""

import numpy as np
from scipy.fft import irfft, rfft

from ..._utils.linalg import ROUNDING
from ..._utils.types import Floats, Ints

# A spectrum is at least its own ordinate over this. A Gaussian series exceeds that at one
# frequency in 20,000, and a lone line that exceeded it would get a huge weight.
_LARGEST_ORDINATE = 10
_BAND_PRICE = 4  # In log-likelihood: about BIC's charge for a level and an edge, at 50 ordinates.
_SHORTEST_BAND = 4  # Ordinates. The reciprocal of a mean of three is the first with a variance.


def periodograms_of(coefficients: Floats) -> Floats:
    """From real and imaginary parts in turn (m, 2 F) to their squared lengths (m, F)."""
    return coefficients[:, ::2] ** 2 + coefficients[:, 1::2] ** 2


def estimate_spectra(periodograms: Floats, lags: Ints, n_values: Floats) -> Floats:
    """Spectra D for periodograms I, both (m, F), scaled so that the mean of I / D is 1.

    ``lags`` are those that the autoregressions may use, the likeliest first. ``n_values`` (m, 1)
    is the number of independent values behind each periodogram.
    """
    # A little white noise is added, without which the equations of a pure sine would be singular.
    periodograms = periodograms + ROUNDING * (1 + periodograms.mean(axis=1, keepdims=True))
    spectra = autoregressive_spectra(periodograms, lags, n_values)
    spectra *= band_means(periodograms / spectra, n_values / (2 * periodograms.shape[1]))
    spectra = np.maximum(spectra, periodograms / _LARGEST_ORDINATE)
    return spectra * (periodograms / spectra).mean(axis=1, keepdims=True)


def autoregressive_spectra(periodograms: Floats, lags: Ints, n_values: Floats) -> Floats:
    """1 / |1 - sum of a[lag] exp(-i w lag)|², from the Yule-Walker equations: (m, F).

    Each series uses as many of the first ``lags`` as Akaike's criterion (AIC) prefers.
    """
    autocovariances = irfft(periodograms)
    lags = lags[lags < periodograms.shape[1] - 1]
    terms = np.append(lags, 0)
    # With the present value last, the last row of the Cholesky factor holds the part of it that
    # each lag explains beyond the lags before, and then what none explains.
    factors = np.linalg.cholesky(autocovariances[:, np.abs(terms[:, None] - terms)])
    variances = np.cumsum(factors[:, -1, ::-1] ** 2, axis=1)[:, ::-1]
    orders = np.argmin(n_values * np.log(variances) + 2 * np.arange(len(terms)), axis=1)
    explained = factors[:, -1, :-1] * (np.arange(len(lags)) < orders[:, None])
    slopes = np.linalg.solve(factors[:, :-1, :-1].swapaxes(1, 2), explained[..., None])
    filters = np.zeros_like(autocovariances)
    filters[:, 0] = 1
    filters[:, lags] = -slopes[..., 0]
    gains = rfft(filters)
    return 1 / np.maximum(gains.real**2 + gains.imag**2, ROUNDING**2)


def band_means(ordinates: Floats, independence: Floats) -> Floats:
    """For each ordinate (m, F), the mean of the others in a band that is as wide as they allow.

    The bands are all frequencies, their halves, their quarters and so on. A band of c ordinates
    with mean v has the log-likelihood -c log v, times ``independence``, the effective number of
    independent ordinates per ordinate. The result averages over all ways to cut the frequencies
    into such bands, weighted by their penalised likelihood. An ordinate is left out of its own
    mean, because weights that depend on it would hold the sources where they are.
    """
    size = ordinates.shape[1]
    n_levels = max(size // _SHORTEST_BAND, 1).bit_length()
    edges = np.arange(2 ** (n_levels - 1) + 1) * size // 2 ** (n_levels - 1)
    sums = np.add.reduceat(ordinates, edges[:-1], axis=1)
    counts = np.diff(edges)
    # From the narrowest bands up: each band's chance of being whole, given that it is a band.
    levels = []
    cost = np.full(sums.shape, np.inf)
    for _ in range(n_levels):
        whole = independence * counts * np.log(sums / counts) + _BAND_PRICE
        cost = -np.logaddexp(-whole, -cost)
        levels.append((np.exp(cost - whole), sums, counts))
        sums, counts, cost = (part[..., :-1:2] + part[..., 1::2] for part in (sums, counts, cost))
    # From the widest down: in each band the mean of the others is (sum - own) / (count - 1).
    # So their average is total - own_weight * own. `split` is the chance of no wider whole band.
    split = np.ones((len(ordinates), 1))
    total, own_weight = np.zeros((2, len(ordinates), 1))
    for chance, sums, counts in reversed(levels):
        split, total, own_weight = (
            np.repeat(part, len(counts) // part.shape[1], axis=1)
            for part in (split, total, own_weight)
        )
        weight = split * chance / (counts - 1)
        split = split * (1 - chance)
        total = total + weight * sums
        own_weight = own_weight + weight
    total, own_weight = (np.repeat(part, np.diff(edges), axis=1) for part in (total, own_weight))
    return total - own_weight * ordinates
