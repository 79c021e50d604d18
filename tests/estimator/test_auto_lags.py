"""lags="auto", on tables whose seasons and late lags are known."""

import dask.array as da
import numpy as np
import pytest
from helpers import allow_doubt, assert_rate, matches, slow
from numpy.testing import assert_array_equal
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from support.noises import NOISES, mixture
from support.structured import late_lag_mixture

from sklearn_sos import SignalDenoiser, SOBIDimension
from sklearn_sos.datasets import make_mixture
from sklearn_sos.inspection import source_stability


def auto(**options):
    return SOBIDimension("auto", criterion="sign_flip", random_state=0, **options)


def test_with_nothing_to_add_it_is_the_plain_fit(X):
    model = SOBIDimension("auto").fit(X)
    assert_array_equal(model.unmixing_, SOBIDimension().fit(X).unmixing_)
    assert "no lag added" in model.summary()


def with_holes(X, rng):
    X = np.where(rng.random(X.shape) < 0.02, np.nan, X)
    X[:400, 0] = np.nan
    return X


def with_gaps(X, rng):
    X = np.where(rng.random((len(X), 1)) < 0.1, np.nan, X)
    X[1000:1100] = np.nan
    return X


TABLES = {
    "plain": (lambda X, rng: X, {}),
    "units": (lambda X, rng: X * rng.lognormal(0, 5, 10) + 100, {}),
    "gaps": (with_gaps, {"nan_policy": "omit"}),
    "missing cells": (with_holes, {"nan_policy": "impute"}),
    "filtered": (lambda X, rng: lfilter([1], [1, -0.7], X, axis=0), {"noise": "shared"}),
    "dask": (lambda X, rng: da.from_array(X, chunks=(700, -1)), {}),
}


@pytest.mark.parametrize("name", TABLES)
def test_sources_at_late_lags_come_out(name, rng):
    make, options = TABLES[name]
    X, signals = late_lag_mixture(rng, [24, 168], n_rows=6000)
    table = make(X, rng)
    model = auto(refine=True, alpha=0.01, **options).fit(table)
    assert model.lags_.tolist() == [1, 2, 3, 4, 5, 6, 24, 168]
    assert model.n_components_ == 5
    assert "lags 24, 168 added" in model.summary()
    sources = np.asarray(model.transform(X if name == "filtered" else table))
    is_known = ~np.isnan(table[:, :1].sum(axis=1) + np.asarray(table).sum(axis=1))
    assert matches(sources[is_known], signals[is_known]).min() > 0.95


@pytest.mark.parametrize(("length", "added"), [(600, [24, 168]), (100, [24]), (12, [])])
def test_only_lags_within_the_segments_are_added(length, added, rng):
    X, _ = late_lag_mixture(rng, [24, 168], n_rows=6000)
    assert auto().fit(X, segments=np.arange(6000) // length).lags_[6:].tolist() == added


@pytest.mark.parametrize(
    ("period", "is_smooth"), [(7, True), (12, True), (7, False), (12, False), (30, False)]
)
def test_a_fixed_pattern_adds_its_period_alone(period, is_smooth, X, rng):
    pattern = np.sin(2 * np.pi * np.arange(period) / period) if is_smooth else np.eye(period)[0] * 3
    source = np.resize(pattern, len(X)) + 0.5 * rng.normal(size=len(X))
    table = np.c_[X, source] @ rng.normal(size=(7, 7))
    assert auto().fit(table).lags_[6:].tolist() == [period]


def test_regular_gaps_are_no_season(X):
    table = np.where(np.arange(len(X))[:, None] % 20 < 3, np.nan, X)
    assert len(auto(nan_policy="omit").fit(table).lags_) == 6


def test_it_wins_a_search_where_it_finds_a_source(rng):
    X, _ = late_lag_mixture(rng, [24], n_rows=3000)
    search = GridSearchCV(
        auto(refine=True), {"lags": [1, "auto", 6]}, cv=TimeSeriesSplit(2, test_size=750)
    )
    assert search.fit(X).best_params_ == {"lags": "auto"}


def test_the_denoiser_refits_and_stability_with_a_long_lag(rng):
    X, signals = late_lag_mixture(rng, [300], n_rows=3000)
    assert SignalDenoiser(auto()).fit(X).decomposition_.lags_[-1] == 300
    model = auto(warm_start=True, alpha=0.01).fit(X[:2800])
    assert source_stability(model, X[:2800], random_state=0).stability.min() > 0.7
    assert model.fit(X[200:]).previous_index_.tolist() == [0, 1, 2, 3]
    assert matches(model.transform(X), signals).min() > 0.9


@slow
@allow_doubt
@pytest.mark.parametrize("lags", [[24], [24, 168]], ids=str)
def test_sources_at_late_lags_are_counted(lags, rng):
    counts = (auto().fit(late_lag_mixture(rng, lags)[0]).n_components_ for _ in range(300))
    assert_rate((count >= 3 + len(lags) for count in counts), at_least=0.9)


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_kind_of_noise_adds_signals(rng):
    tables = (mixture("D1", 2000, noise, 5, rng) for _ in range(100) for noise in NOISES)
    assert_rate((auto().fit(X).n_components_ > 5 for X in tables), at_most=0.07)


@slow
@allow_doubt
def test_weekends_invent_no_lag(rng):
    is_open = np.arange(3000)[:, None] % 7 < 5
    tables = (
        np.where(is_open, make_mixture(3000, 3, 7, random_state=rng)[0], np.nan) for _ in range(900)
    )
    models = (SOBIDimension("auto", nan_policy="omit").fit(X) for X in tables)
    assert_rate((len(model.lags_) > 6 for model in models), at_most=0.05)


@allow_doubt
def test_a_long_night_does_not_hide_the_day(rng):
    hours = np.arange(4800)[:, None] % 24
    X = make_mixture(4800, 2, 4, random_state=rng)[0]
    X += 2 * np.sin(2 * np.pi * hours / 24) * rng.normal(size=6)
    assert 24 in SOBIDimension("auto", nan_policy="omit").fit(np.where(hours < 9, X, np.nan)).lags_


@allow_doubt
def test_missing_weekends_do_not_hide_the_day(rng):
    hours = np.arange(2880)
    for _ in range(12):
        factors = lfilter([1], [1, -0.7], rng.normal(size=(2880, 3)), axis=0) * [1, 1, 0.5]
        factors[:, 2] += 4 * (hours % 24 == 12)
        own = lfilter([1], [1, -0.5], rng.normal(size=(2880, 20)), axis=0)
        X = factors @ rng.normal(size=(3, 20)) + own
        X[hours % 168 >= 120] = np.nan
        assert 24 in SOBIDimension("auto", max_rank="factors", nan_policy="omit").fit(X).lags_
