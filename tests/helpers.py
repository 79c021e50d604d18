"""Slow, plain restatements of the mathematics, and assertions that several files share."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import binom
from threadpoolctl import threadpool_info

from sklearn_sos.datasets import make_mixture

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "tsbss.json").read_text())

# The chance that one statistical assertion fails although the code is right.
FALSE_ALARM = 1e-4
# The chance that a rate passes although it is clearly worse than claimed.
FALSE_PASS = 0.01

slow = pytest.mark.slow
# Among many draws, a few are bound to deserve a warning about their dimension.
allow_doubt = pytest.mark.filterwarnings("ignore::sklearn_sos.DimensionWarning")
allow_no_signal = pytest.mark.filterwarnings("ignore:No (signal|volatile source) found")


def reference_input(record):
    return np.loadtxt(DATA / f"{Path(record['input']).stem}.csv", delimiter=",")


def plain_autocovariances(X, lags, segments=None):
    """Lag 0 and each lag, pair by pair, with the number of pairs."""
    X = np.asarray(X, dtype=float)
    complete = ~np.isnan(X).any(axis=1)
    labels = np.zeros(len(X)) if segments is None else np.asarray(segments)
    run = np.cumsum(np.r_[0, labels[1:] != labels[:-1]])
    Y = X - X[complete].mean(axis=0)
    matrices, counts = [], []
    for lag in [0, *lags]:
        t = np.arange(len(X) - lag)
        t = t[complete[t] & complete[t + lag] & (run[t] == run[t + lag])]
        product = Y[t].T @ Y[t + lag] / len(t)
        matrices.append((product + product.T) / 2)
        counts.append(len(t))
    return np.array(matrices), np.array(counts)


def autoregression(rng, n, coefficients):
    series = lfilter([1], np.r_[1, -np.asarray(coefficients)], rng.normal(size=n + 1000))[1000:]
    return series / series.std()


def garch(rng, shape, arch=0.15, persistence=0.8):
    values = rng.normal(size=(shape[0] + 200, shape[1]))
    variance, last = np.ones(shape[1]), np.zeros(shape[1])
    for row in values:
        variance = 1 - arch - persistence + arch * last**2 + persistence * variance
        row *= np.sqrt(variance)
        last = row
    return values[200:]


def matches(estimates, truth):
    """For each true source, its greatest correlation with an estimate."""
    count = estimates.shape[1]
    return np.abs(np.corrcoef(estimates.T, truth.T)[:count, count:]).max(axis=0)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def warnings_of(function, *arguments, **options):
    """The text of all warnings that a call gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return "\n".join(str(warning.message) for warning in caught)


def assert_same_sources(actual, expected, rtol=1e-6):
    assert actual.rank_ == expected.rank_
    assert actual.n_components_ == expected.n_components_
    assert_allclose(actual.autocorrelations_, expected.autocorrelations_, atol=rtol)


def assert_same_fit(actual, expected, rtol=1e-6):
    assert_same_sources(actual, expected, rtol)
    # The robust test's statistics lie on either side of 0.
    assert_allclose(actual.statistics_, expected.statistics_, rtol=rtol, atol=rtol)


def assert_same_up_to_sign(actual, expected, atol):
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    assert actual.size
    assert_allclose(actual * np.sign((actual * expected).sum(axis=0)), expected, atol=atol)


def assert_rate(outcomes, *, at_least=0.0, at_most=1.0):
    """The count must agree with the claim, and also rule out a clearly worse rate.

    "Clearly worse" is beyond the bound by half its distance from 0 or 1: 85% for a claim of at
    least 90%, and 12% for at most 8%. Too few draws cannot rule that out, and fail.

    Pass a generator to save time. Drawing stops once the claim is 1 / FALSE_PASS times as likely
    as the worse rate. That is Wald's sequential test, and a worse rate passes it no more often.
    """
    claims = np.array([at_least, 1 - at_most])
    worse = claims - np.minimum(claims, 1 - claims) / 2
    sides = np.flatnonzero(claims)
    per_hit = np.log(claims[sides] / worse[sides])
    per_miss = np.log((1 - claims[sides]) / (1 - worse[sides]))
    counts = np.zeros(2, dtype=int)
    for outcome in outcomes:
        counts[0 if outcome else 1] += 1
        log_odds = counts[sides] * per_hit + counts[1 - sides] * per_miss
        if iter(outcomes) is outcomes and (log_odds > -np.log(FALSE_PASS)).all():
            return
    count, n = counts[0], counts.sum()
    for side in sides:
        hits = counts[side]
        assert binom.cdf(hits, n, claims[side]) > FALSE_ALARM, f"{count} of {n} refutes the claim"
        assert binom.sf(hits - 1, n, worse[side]) < FALSE_PASS, f"{count} of {n} does not show it"


def driven_by_one_white_column(rng):
    """A target and its outside variables, of which the only one that matters is no signal."""
    values = np.column_stack([rng.normal(size=600), make_mixture(600, 2, 3, random_state=rng)[0]])
    exog = pd.DataFrame(values, pd.date_range("2020", periods=600)).add_prefix("x")
    return (exog["x0"] + 0.1 * rng.normal(size=600)).rename("y"), exog
