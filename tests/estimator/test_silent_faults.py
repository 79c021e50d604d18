"""Ordinary tables on which a fit could be wrong without a word. Each is right, or warns."""

import numpy as np
import pytest
from helpers import allow_doubt, assert_rate, autoregression, matches, slow, warnings_of
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from sklearn_sos import (
    AMUSEDimension,
    DimensionWarning,
    SignalDenoiser,
    SOBIDimension,
    VolatilityDimension,
)
from sklearn_sos.datasets import make_mixture

ONE_LONG_SEGMENT = np.minimum(np.arange(3000) // 15, 198)  # It alone has pairs at lag 20.


def sign_flips(**options):
    return SOBIDimension(criterion="sign_flip", random_state=0, **options)


def with_holes(X, rng):
    return np.where(rng.random(X.shape) < 0.05, np.nan, X)


@pytest.mark.parametrize("model", [AMUSEDimension(20), sign_flips(lags=[1, 20], noise="shared")])
def test_a_lag_with_few_pairs_is_named(model, rng):
    given = warnings_of(model.fit, rng.normal(size=(3000, 8)), segments=ONE_LONG_SEGMENT)
    assert "only 10 pairs of rows at lag 20" in given


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("criterion", ["asymptotic", "sign_flip"])
def test_a_lag_with_few_pairs_adds_no_signal(criterion, rng):
    model = SOBIDimension([20], criterion=criterion, random_state=0)
    tables = (rng.normal(size=(3000, 8)) for _ in range(500))
    counts = (model.fit(X, segments=ONE_LONG_SEGMENT).n_components_ for X in tables)
    assert_rate((count > 0 for count in counts), at_most=0.15)


@slow
@allow_doubt
@pytest.mark.parametrize("slopes", [[0.9], [1.7, -0.9]], ids=str)
def test_smooth_columns_with_scattered_holes_are_not_volatile(slopes, rng):
    def count():
        X = np.column_stack([autoregression(rng, 2000, slopes) for _ in range(12)])
        model = VolatilityDimension(nan_policy="omit", random_state=0)
        warnings_of(model.fit, with_holes(X, rng))
        return model.n_components_

    assert_rate((count() == 0 for _ in range(100)), at_least=0.8)


@pytest.mark.parametrize("is_first", [np.arange(1500) % 2 == 0, np.arange(1500) < 750])
@pytest.mark.parametrize("n_shared_rows", [0, 40])
def test_columns_that_are_never_together_are_named(is_first, n_shared_rows, rng):
    X = make_mixture(1500, 3, 5, random_state=rng)[0]
    is_ragged = np.arange(1500) >= n_shared_rows
    X[is_first & is_ragged, :4] = X[~is_first & is_ragged, 4:] = np.nan
    given = warnings_of(sign_flips(nan_policy="impute").fit, X)
    assert "in columns 0, 1, 2, 3 together with columns 4, 5, 6, 7" in given


@pytest.mark.parametrize("dead", [np.nan, 0.0])
def test_sources_are_followed_past_a_dead_sensor(dead, rng):
    for _ in range(10):
        X = make_mixture(3000, 3, 5, random_state=rng)[0]
        model = sign_flips(n_components=3, nan_policy="impute", warm_start=True).fit(X[:1500])
        before = model.transform(X[1500:])
        X[1500:, 4] = dead
        assert "units" not in warnings_of(model.fit, X[1500:])
        correlations = np.corrcoef(before.T, model.transform(X[1500:]).T)[:3, 3:]
        for old, new in zip(*np.nonzero(np.abs(correlations) > 0.8), strict=True):
            assert new == old == model.previous_index_[new]
            assert correlations[old, new] > 0


def test_rows_that_are_held_for_longer_than_the_lags_are_named(rng):
    weekly = np.column_stack(
        [autoregression(rng, 600, [slope]) for slope in (0.9, 0.6, 0, 0, 0, 0)]
    )
    X = np.repeat(weekly @ rng.normal(size=(6, 6)), 7, axis=0)
    model = sign_flips(noise="shared", alpha=0.01)
    with pytest.warns(DimensionWarning, match=r"X\[::7\], or add lag 7"):
        model.fit(X)
    assert model.fit(X[::7]).n_components_ == 2
    assert model.set_params(lags=7).fit(X).n_components_ == 2


@pytest.mark.parametrize(
    "model",
    [
        sign_flips(n_components=2, alpha=0.01),
        sign_flips(min_components=1, alpha=0.01),
        SignalDenoiser(SOBIDimension(alpha=0.001)),
        VolatilityDimension(2, alpha=0.01, random_state=0),
    ],
    ids=repr,
)
def test_a_fit_without_any_signal_asks_whether_the_rows_are_shuffled(model, X, rng):
    with pytest.warns(DimensionWarning, match="not shuffled"):
        model.fit(rng.permutation(X))


def test_a_search_on_shuffled_folds_warns(X):
    search = GridSearchCV(
        SOBIDimension(), {"n_components": [1, 3]}, cv=ShuffleSplit(3, random_state=0)
    )
    assert "not shuffled" in warnings_of(search.fit, X)


def test_a_season_that_the_gaps_protect_is_not_called_volatile_in_silence(rng):
    X = np.column_stack([autoregression(rng, 2000, [0] * 6 + [0.9]) for _ in range(12)])
    model = VolatilityDimension(nan_policy="omit", random_state=0)
    assert "autocorrelated at lag 7." in warnings_of(model.fit, with_holes(X, rng))


def test_a_refinement_that_breaks_down_keeps_the_first_sources():
    events = np.bincount([200, 1000, 1950], [0.2, 0.8, 0.1], 2000)
    for seed in range(10):  # Whether it does depends on the rounding of a variance of zero.
        X, sources, _ = make_mixture(2000, 3, 0, random_state=seed)
        table = np.c_[X, events]
        model = sign_flips(refine=True)
        given = warnings_of(model.fit, table)
        assert matches(model.transform(table), sources).min() > 0.95
        assert ("refinement broke down" in given) == ("refinement skipped" in model.summary())


@pytest.mark.parametrize("length", [7, 100, 450])
def test_a_column_that_numbers_the_batches_is_named(length, X, rng):
    table = with_holes(np.c_[X, 101 + np.arange(1500) // length], rng)
    given = warnings_of(SOBIDimension(nan_policy="omit").fit, table)
    assert "a time or a counter in column 6" in given
