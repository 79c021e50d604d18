"""The parts of the refinement, each against a plain restatement or a known answer."""

import numpy as np
import pytest
from helpers import autoregression
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import freqz

from sklearn_sos._core.refinement.fourier import GlitchRule, Transform
from sklearn_sos._core.refinement.spectra import autoregressive_spectra, band_means
from sklearn_sos._core.refinement.whittle import form_equations, solve_step
from sklearn_sos._input.series import ONE_SEGMENT, Window


def test_the_spectrum_of_an_exact_autoregression_is_recovered():
    frequencies = np.linspace(0, np.pi, 2049)
    truth = np.abs(freqz(1, [1, -0.9, *[0] * 22, 0.05], frequencies)[1])[None] ** 2
    found = autoregressive_spectra(truth, np.array([1, 24, 2, 3]), np.array([[1e6]]))
    assert_allclose(found, truth, rtol=1e-6)


def test_band_means_leave_out_their_own_ordinate_and_find_an_edge(rng):
    ordinates = rng.exponential(size=(1, 100))
    # Where an ordinate is worth little, no narrower band can pay its price of 4.
    others = (ordinates.sum() - ordinates) / 99
    assert_allclose(band_means(ordinates, np.array([[1e-9]])), others, rtol=np.exp(-4))
    step = np.where(np.arange(256) < 64, 1e4, 1.0)[None]
    assert_allclose(band_means(step, np.ones((1, 1))), step)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [([500], [500]), ([500, 503], [500, 503]), ([500, 501], []), ([100, 106, 112], [])],
    ids=["lone", "two by chance", "lasting", "recurring"],
)
def test_only_lone_spikes_are_glitches(rows, expected, rng):
    values = rng.normal(size=(1000, 4))
    values[rows, 0] += 50
    assert_array_equal(GlitchRule.of(values, np.arange(1, 7), 1000).find(values), expected)


def test_a_step_finds_the_leaks_and_the_shared_white_noise(rng):
    n, leaks, shared = 400_000, np.array([[0, 0.03], [-0.02, 0]]), 0.01
    signals = np.column_stack([autoregression(rng, n, [phi]) for phi in (0.9, -0.9)])
    rows = signals @ (np.eye(2) + leaks).T + np.sqrt(shared) * rng.normal(size=(n, 1))
    transform = Transform.of(Window.of(rows, ONE_SEGMENT), GlitchRule(np.inf, np.arange(1, 2)))
    step = solve_step(form_equations(transform, np.eye(2), 2, np.arange(1, 13)))
    # Each entry has a standard error below 1 / sqrt(n).
    assert_allclose(step, leaks + shared * (1 - np.eye(2)), atol=2 / np.sqrt(n))
