from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture, make_paper_setting, mix_with_noise
from sklearn_sos.metrics import minimum_distance_index

TONE = np.sin(np.arange(300) / 5)[:, None]


@pytest.mark.parametrize(
    "make",
    [
        make_mixture,
        lambda **seed: make_paper_setting("H2", **seed),
        lambda **seed: mix_with_noise(TONE, **seed),
    ],
)
def test_mixtures_are_seeded_and_consistent(make):
    X, sources, mixing = make(random_state=0)
    assert_allclose(X, sources @ mixing.T)
    assert_allclose(sources.std(axis=0), 1)
    assert_array_equal(make(random_state=0)[0], X)
    assert not np.array_equal(make(random_state=1)[0], X)


@pytest.mark.parametrize(
    ("setting", "signals", "columns"),
    [("H1", 3, 5), ("H2", 3, 5), ("H3", 3, 5), ("D1", 5, 10), ("D2", 5, 10), ("D3", 5, 10)],
)
def test_paper_settings_have_their_dimension(setting, signals, columns):
    X = make_paper_setting(setting, 50_000, random_state=0)[0]
    model = SOBIDimension(alpha=1e-4).fit(X)
    assert (model.n_components_, model.rank_) == (signals, columns)


@pytest.mark.parametrize(("setting", "expected"), [("D2", 0.1 / 1.01), ("D3", 0.11 / 1.02)])
def test_the_coefficients_that_the_paper_gives(setting, expected):
    n = 400_000
    weak = make_paper_setting(setting, n, random_state=0)[1][:, 4]
    assert weak[1:] @ weak[:-1] / n == pytest.approx(expected, abs=4 / np.sqrt(n))


def test_dataset_refusals():
    with pytest.raises(ValueError, match="'H1', 'H2'"):
        make_paper_setting("H4")
    with pytest.raises(ValueError, match="n_samples"):
        make_mixture(1)
    with pytest.raises(ValueError, match="constant"):
        mix_with_noise(np.ones((10, 1)))


def test_the_index_is_the_least_distance_over_permutations_and_scales(rng):
    unmixing, mixing = rng.normal(size=(2, 4, 4))

    def distance(order):
        gain = (unmixing @ mixing)[list(order)]
        scales = gain.diagonal() / (gain**2).sum(axis=1)
        return np.linalg.norm(scales[:, None] * gain - np.eye(4)) / np.sqrt(3)

    expected = min(map(distance, permutations(range(4))))
    assert minimum_distance_index(unmixing, mixing) == pytest.approx(expected)


def test_the_index_of_some_rows(rng):
    mixing = rng.normal(size=(5, 5))
    assert minimum_distance_index(np.linalg.inv(mixing)[[3, 1]] * [[-2], [1e9]], mixing) < 1e-12
    assert minimum_distance_index(np.ones((2, 5)), np.eye(5)) == pytest.approx(1)
    with pytest.raises(ValueError, match="transposed"):
        minimum_distance_index(mixing[:, :2], mixing)
    with pytest.raises(ValueError, match="zero"):
        minimum_distance_index(np.zeros((2, 5)), mixing)
