"""Intervals that follow the time of day, the level and the shape of the errors."""

import numpy as np
import pytest
from helpers import autoregression
from scipy.stats import gamma

from sklearn_sos import SignalForecaster


def backtest(X, n_train, horizon):
    """The rows, and their bounds, from origins that are a horizon apart, so that none overlap."""
    model = SignalForecaster(horizon).fit(X[:n_train])
    origins = range(n_train, len(X), horizon)
    lower, upper = np.concatenate([model.predict_interval(X[:one]) for one in origins], axis=1)
    return X[n_train:], lower, upper


def assert_each_covers(covered):
    """Along the first axis. The floor is 80%, less three standard errors."""
    assert covered.mean(axis=0).min() > 0.8 - 3 * np.sqrt(0.8 * 0.2 / len(covered))


@pytest.mark.parametrize("has_profile", [True, False])
def test_each_hour_is_covered_when_noon_is_loud(has_profile, rng):
    is_noon = np.abs(np.arange(3600)[:, None] % 24 - 12) < 3
    X = rng.normal(size=(3600, 4)) * np.where(is_noon, 5, 1) + 20 * is_noon * has_profile
    actual, lower, upper = (one.reshape(-1, 24, 4) for one in backtest(X, 2400, 24))
    assert_each_covers(((lower <= actual) & (actual <= upper)).transpose(0, 2, 1).reshape(-1, 24))
    widths = (upper - lower).mean(axis=(0, 2))
    assert widths[12] / widths[0] == pytest.approx(5, rel=0.25)


@pytest.mark.filterwarnings("ignore:.*fill value")
def test_solar_output_has_a_narrow_band_at_midnight(rng):
    sun = np.sin(2 * np.pi * (np.arange(3000)[:, None] % 24 - 6) / 24).clip(0).round(9)
    clouds = np.column_stack([autoregression(rng, 3000, [0.9]) for _ in range(3)])
    _, lower, upper = (
        one.reshape(-1, 24, 3) for one in backtest(sun / (1 + np.exp(clouds)), 2400, 24)
    )
    widths = (upper - lower).mean(axis=(0, 2))
    assert widths[0] < widths[12] / 10


def test_each_column_has_its_own_skew(rng):
    X = rng.gamma(1.5, size=(4000, 2)) * [1, -1]
    lower, upper = SignalForecaster().fit(X - 50).predict_interval(coverage=0.9)
    low, high = gamma.ppf([0.05, 0.95], 1.5)
    # Symmetric bounds would miss each of these by over 0.7.
    assert np.r_[lower[0], upper[0]] + 50 == pytest.approx([low, -high, high, -low], abs=0.5)


def test_the_width_follows_the_level(rng):
    levels = np.exp(np.column_stack([autoregression(rng, 3000, [0.99]) for _ in range(4)]))
    actual, lower, upper = backtest(levels * (1 + rng.normal(size=(3000, 4)) / 10), 2000, 5)
    covered = (lower <= actual) & (actual <= upper)
    thirds = np.argsort(levels[2000:], axis=None)[: 3 * 1333].reshape(3, -1)
    assert_each_covers(covered.ravel()[thirds].T)
    assert covered.ravel()[thirds].mean(axis=1).max() < 0.97


def test_the_bounds_of_a_flag_stay_within_its_values(rng):
    flags = np.column_stack([autoregression(rng, 900, [0.8]) > cut for cut in (0.3, 1)])
    bounds = SignalForecaster(12).fit(flags).predict_interval(coverage=0.99)
    assert (np.min(bounds), np.max(bounds)) == (0, 1)


@pytest.mark.filterwarnings("ignore:.*fill value")
def test_a_nightly_job_among_steady_columns_is_covered_at_its_hour(rng):
    hours = np.arange(24 * 260)
    X = rng.normal(10, 1, (len(hours), 10))
    X[:, 0] += (hours % 24 == 2) * rng.normal(500, 20, len(hours))
    X[:, 1:] += 3 * np.sin(2 * np.pi * hours / 24)[:, None]
    actual, lower, upper = (one[2::24, 0] for one in backtest(X, 24 * 60, 24))
    assert_each_covers((lower <= actual) & (actual <= upper))
