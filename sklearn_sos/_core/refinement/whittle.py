"""One step of the refinement: Whittle's likelihood, with allowance for noise in the sensors.

Let source i have the spectrum D_i, and let its estimate hold a small part E_ij of source j. Noise
in the sensors reaches both estimates, with a covariance N_ij and a spectrum of shape S. So the
real part I_ij of their cross-periodogram has the variance D_i D_j / 2, and the mean

    E_ij D_j + E_ji D_i + N_ij S.

A step fits that regression to every pair by weighted least squares, and replaces the unmixing W by
(I - E - N) W. Without N this is the quasi-Newton step of Pham and Garat, which takes sensor noise
for leakage, and blends the signals to remove it. Subtracting N as well gives each signal the least
squared error, as a Wiener filter does. Only two signals have an N: beside a noise, it is an E.

SMICA (Ablin, Cardoso and Gramfort, 2021) is a relative that also has noise in the sensors.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._utils.linalg import symmetrised
from ..._utils.types import Floats, Ints
from .fourier import Transform
from .spectra import estimate_spectra, periodograms_of

# Levenberg's damping, in rows. Two spectra that differ by under 3 standard errors do not tell how
# their sources should turn, and the equations for that are all but singular.
_DAMPING = 9
_LONGEST_STEP = 0.3  # For one source: about as far as a regression that is linear in E holds.
# N_ij is a correlation, times the root of the white parts of both sources. These are the prior
# variances of that correlation among which the data choose: from an exact mixture to 0.5².
_NOISE_PRIORS = (0, 0.0025, 0.025, 0.25)


class Equations(NamedTuple):
    """The normal equations of all pairs, as sums over rows that stretches of a series can add up.

    The last three have an entry for each of two shapes S: white, and like the flattest source.
    """

    n_values: float
    gradient: Floats  # (r, r): I_ij / D_i
    curvature: Floats  # (r, r): D_j / D_i
    noise_gradient: Floats  # (2, k, k): I_ij S / (D_i D_j)
    noise_curvature: Floats  # (2, k, k): S² / (D_i D_j)
    precisions: Floats  # (2, k): S / D_i


def form_equations(transform: Transform, unmixing: Floats, n_signals: int, lags: Ints) -> Equations:
    """For sources of about unit variance. Each signal has its spectrum; the noises share one."""
    sources = unmixing @ transform.coefficients
    n_values = transform.n_values
    groups = np.minimum(np.arange(len(sources)), n_signals)
    sizes = np.bincount(groups)[:, None]
    pooled = (groups == np.arange(len(sizes))[:, None]) / sizes @ periodograms_of(sources)
    spectra = estimate_spectra(pooled, lags, np.multiply(n_values, sizes))[groups]
    inverses = 1 / spectra
    flattest = spectra[np.argmin(inverses.mean(axis=1) * spectra.mean(axis=1))]
    shapes = np.array([np.ones_like(flattest), flattest / flattest.mean()])
    # Each frequency counts for so many rows. Both factors of a product get the root of that.
    rows = transform.weights * n_values / len(transform.weights)
    sources *= np.repeat(np.sqrt(rows), 2)
    scores = sources * np.repeat(inverses, 2, axis=1)
    noise_scores = (scores[:n_signals] * np.repeat(np.sqrt(shape), 2) for shape in shapes)
    noise_ratios = (inverses[:n_signals] * (shape * np.sqrt(rows)) for shape in shapes)
    return Equations(
        n_values=rows.sum(),
        gradient=scores @ sources.T,
        curvature=inverses * rows @ spectra.T,
        noise_gradient=np.array([part @ part.T for part in noise_scores]),
        noise_curvature=np.array([part @ part.T for part in noise_ratios]),
        precisions=shapes * rows @ inverses[:n_signals].T,
    )


def solve_step(equations: Equations) -> Floats:
    """The matrix E + N, of shape (r, r). It is zero on the diagonal, and among the noises."""
    n_signals = equations.precisions.shape[1]
    signals = np.s_[:n_signals, :n_signals]
    curvature = equations.curvature + _DAMPING
    step = _solve_pairs(curvature, equations.n_values, equations.gradient)
    step[signals] += _noise_correction(equations, curvature[signals], step[signals])
    return _limited(step, n_signals)


def pair_step(curvature: Floats, gradient: Floats, n_values: float, n_signals: int) -> Floats:
    """The matrix E alone, for any likelihood whose pairs have equations of this form."""
    # Sources whose variances rise together can have curvatures whose product is below n².
    lack = np.maximum(n_values / np.sqrt(curvature * curvature.T), 1)
    return _limited(_solve_pairs(curvature * lack + _DAMPING, n_values, gradient), n_signals)


def _limited(step: Floats, n_signals: int) -> Floats:
    step[n_signals:, n_signals:] = 0
    np.fill_diagonal(step, 0)
    shares = _LONGEST_STEP / np.maximum(np.linalg.norm(step, axis=1), _LONGEST_STEP)
    return step * np.minimum(shares[:, None], shares)


def _noise_correction(equations: Equations, curvature: Floats, leaks: Floats) -> Floats:
    """What sensor noise adds to the step among the signals (k, k). ``leaks`` is E where N is zero.

    A free N would cost an exact mixture much precision. So it is fitted under each prior and each
    shape, and the fits are averaged by their evidence, which all pairs share.
    """
    n = equations.n_values
    coupling = equations.precisions[:, :, None] * np.ones(len(leaks))
    apparent_leak = _solve_pairs(curvature, n, coupling)  # The E found if N is 1 but ignored.
    # Eliminating E (a Schur complement) leaves one equation a pair: information * N = score.
    information = np.maximum(
        equations.noise_curvature - 2 * symmetrised(apparent_leak * coupling), 0
    )
    score = equations.noise_gradient - 2 * symmetrised(leaks * coupling)
    white_parts = n / coupling * (1 - np.eye(len(leaks)))  # A spectrum's floor: its harmonic mean.
    prior = np.multiply.outer(_NOISE_PRIORS, white_parts * white_parts.swapaxes(1, 2))
    noise = score * prior / (1 + information * prior)  # (priors, shapes, k, k)
    # The Gaussian marginal likelihood has a factor 1/2, and each pair is there twice.
    evidence = np.sum(score * noise - np.log1p(information * prior), axis=(2, 3)) / 4
    return np.tensordot(softmax(evidence), (1 - apparent_leak) * noise)


def _solve_pairs(curvature: Floats, n: float, right: Floats) -> Floats:
    """For each pair, the solution of [[H_ij, n], [n, H_ji]] (E_ij, E_ji) = (right_ij, right_ji)."""
    return (curvature.T * right - n * right.swapaxes(-1, -2)) / (curvature * curvature.T - n**2)
