from itertools import tee

import numpy as np
import pytest
from helpers import allow_doubt, assert_rate, garch, plain_autocovariances, slow
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from scipy.stats import chi2

from sklearn_sos import SOBIDimension
from sklearn_sos._criteria.criterion import STRATEGIES
from sklearn_sos.datasets import make_paper_setting

# A glitch warning is fair on the wildest of these noises.
pytestmark = pytest.mark.filterwarnings("ignore:The covariance of X is dominated")


def burst(rng, shape):
    start = rng.integers(shape[0] - 100)
    values = rng.normal(size=shape)
    values[start : start + 100] *= 10
    return values


NOISES = {
    "gaussian": lambda rng, shape: rng.normal(size=shape),
    "t3": lambda rng, shape: rng.standard_t(3, shape),
    "cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "lognormal": lambda rng, shape: rng.lognormal(sigma=2, size=shape),
    "spikes": lambda rng, shape: rng.random(shape) < 0.01,
    "garch": garch,
    "burst": burst,
}


def test_the_statistic_follows_its_definition(X, rng):
    X = X * np.where(rng.random((1500, 1)) < 0.1, 3, 1)
    X[::17], labels, lags = np.nan, np.arange(1500) // 100, [1, 2, 5]
    model = SOBIDimension(lags, criterion="robust", nan_policy="omit").fit(X, segments=labels)
    Z = (X - model.mean_) @ model.unmixing_.T
    H = plain_autocovariances(Z, lags, labels)[0][1:]
    pairs = [
        [
            (Z[t], Z[t + lag])
            for t in range(1500 - lag)
            if labels[t] == labels[t + lag] and t % 17 and (t + lag) % 17
        ]
        for lag in lags
    ]
    chance = sum(b @ b * np.outer(a, a) + a @ a * np.outer(b, b) for some in pairs for a, b in some)
    basis = np.linalg.qr(eigh((H @ H).sum(axis=0), chance)[1])[0][:, ::-1]
    products = [
        basis.T @ np.array([np.outer(a, b) + np.outer(b, a) for a, b in some]) @ basis / 2
        for some in pairs
    ]
    counts, own = [len(some) for some in pairs], [values.var(axis=0) for values in products]
    pooled = np.maximum(np.average(own, axis=0, weights=counts), (1 + np.eye(6)) / 2)
    terms = sum(
        len(values) * values.mean(axis=0) ** 2 / np.maximum(pooled, 0.75 * values.var(axis=0))
        for values in products
    )
    assert_allclose(model.statistics_, [np.triu(terms[q:, q:]).sum() for q in range(6)], rtol=1e-7)
    assert_allclose(model.pvalues_, chi2.sf(model.statistics_, model.dof_))


@slow
@allow_doubt
@pytest.mark.filterwarnings("ignore:X (has only two values|is far louder)")  # Spikes and bursts.
@pytest.mark.parametrize("noise", NOISES)
def test_level_and_power_on_any_white_noise(Estimator, noise, rng):
    def fits():
        for _ in range(600):
            X = make_paper_setting("D1", 2000, random_state=rng)[0]
            X[:, 5:] = NOISES[noise](rng, (2000, 5))
            yield Estimator(criterion="robust").fit(X)

    for_level, for_power = tee(fits())
    assert_rate((model.pvalues_[5] < 0.05 for model in for_level), at_most=0.08)
    assert_rate((model.n_components_ == 5 for model in for_power), at_least=0.9)


@slow
@allow_doubt
@pytest.mark.parametrize("noise", ["gaussian", "lognormal"])
def test_every_strategy_copes_with_45_noises(noise, rng):
    signals = (make_paper_setting("D1", 5000, random_state=rng)[0][:, :5] for _ in range(100))
    draws = (np.hstack([some, NOISES[noise](rng, (5000, 45))]) for some in signals)
    pvalues = [SOBIDimension(12, criterion="robust").fit(X).pvalues_ for X in draws]
    for search in STRATEGIES.values():
        assert_rate((search(50, (p < 0.05).__getitem__) == 5 for p in pvalues), at_least=0.9)
