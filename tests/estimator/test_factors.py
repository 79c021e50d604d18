"""max_rank="factors", on tables whose factors are known."""

import pickle

import dask.array as da
import numpy as np
import pytest
from helpers import allow_doubt, assert_rate, matches, slow, warnings_of
from numpy.testing import assert_allclose
from support.structured import autoregressions, factor_table

from sklearn_sos import DimensionWarning, SignalDenoiser, SOBIDimension, VolatilityDimension
from sklearn_sos.inspection import source_stability


def among_factors(**options):
    return SOBIDimension(max_rank="factors", criterion="sign_flip", random_state=0, **options)


@slow
@allow_doubt
@pytest.mark.parametrize("model", ["Plain", "Quiet own parts", "One loud factor", "Heavy tails"])
def test_the_count_is_right(model, rng):
    def is_right():
        shape = rng.integers(150, 2001), rng.integers(15, 121), rng.integers(2, 7)
        X, _ = factor_table(rng, *shape, model)
        fit = SOBIDimension(max_rank="factors")
        warnings_of(fit.fit, X)
        return fit.rank_ == shape[2]

    assert_rate((is_right() for _ in range(300)), at_least=0.9)


@pytest.mark.parametrize("shape", [(1500, 40, 1), (1500, 40, 5), (100, 300, 3)], ids=str)
def test_it_is_the_fit_on_that_many_axes(Estimator, shape, rng):
    X, _ = factor_table(rng, *shape)
    model = Estimator(max_rank="factors", n_components=1).fit(X)
    given = Estimator(max_rank=shape[2], n_components=1).fit(X)
    assert_allclose(model.unmixing_, given.unmixing_)
    assert model.score(X) == given.score(X)
    assert "among the common factors" in model.summary()


def with_holes(X, rng):
    return np.where(rng.random(X.shape) < 0.1, np.nan, X)


def with_holes_and_late_columns(X, rng):
    X = with_holes(X, rng)
    X[:500, :5] = np.nan
    return X


ODD_TABLES = {
    "copies": (lambda X, rng: np.c_[X, 3 * X[:, :4] + 1], {}),
    "a total": (lambda X, rng: np.c_[X, (X / X.std(axis=0)).sum(axis=1)], {}),
    "a constant": (lambda X, rng: np.c_[X, np.ones(len(X))], {}),
    "white columns": (lambda X, rng: np.c_[X, rng.normal(size=(len(X), 5))], {}),
    "gaps": (
        lambda X, rng: np.where(rng.random((len(X), 1)) < 0.2, np.nan, X),
        {"nan_policy": "omit"},
    ),
    "missing cells": (with_holes_and_late_columns, {"nan_policy": "impute"}),
    "dask": (lambda X, rng: da.from_array(X, chunks=(400, -1)), {}),
}


@pytest.mark.filterwarnings("ignore:X is constant")
@pytest.mark.parametrize("name", ODD_TABLES)
def test_the_factors_come_out_of_odd_tables(name, rng):
    make, options = ODD_TABLES[name]
    X, factors = factor_table(rng, 2000, 40, 3)
    X = make(X, rng)
    model = among_factors(refine=True, lags="auto", **options)
    model.fit(X, segments=np.arange(2000) // 50)
    assert (model.rank_, model.n_components_) == (3, 3)
    sources = np.asarray(model.transform(X))
    is_known = ~np.isnan(sources[:, 0])
    assert matches(sources[is_known], factors[is_known]).min() > 0.9


def test_columns_without_parts_of_their_own_have_their_rank(rng):
    X = autoregressions(rng, 1000, np.array([0.9, 0.7, 0.5])) @ rng.normal(size=(3, 20))
    assert among_factors().fit(X).rank_ == 3


def test_a_white_factor_is_no_signal(rng):
    X, _ = factor_table(rng, 1000, 60, 2, "Quiet own parts")
    X = X / X.std(axis=0) + np.outer(rng.normal(size=1000), rng.normal(size=60))
    model = among_factors(alpha=0.01).fit(X)
    assert (model.rank_, model.n_components_) == (3, 2)


@pytest.mark.parametrize(
    ("slope", "n_columns", "message", "rank"),
    [
        (0.6, 30, "share no factor", 1),
        (0.6, 5, "too few to tell", 5),
        (1, 30, "walks|no factor", None),
    ],
)
def test_it_says_when_there_are_no_factors_to_count(slope, n_columns, message, rank, rng):
    X = autoregressions(rng, 1000, np.full(n_columns, slope))
    for model in (among_factors(), SignalDenoiser(among_factors())):
        with pytest.warns(DimensionWarning, match=message):
            model.fit(X)
    assert rank in (None, model.decomposition_.rank_)


def test_the_warning_that_nothing_was_dropped_leads_here(rng):
    X, _ = factor_table(rng, 3000, 25, 5)
    with pytest.warns(DimensionWarning, match="Nothing was dropped.*max_rank='factors'"):
        SOBIDimension().fit(X)
    assert among_factors().fit(X).n_components_ == 5


def test_the_score_prefers_the_factors_to_fewer_axes(rng):
    X, _ = factor_table(rng, 2000, 30, 3)
    scores = [SOBIDimension(max_rank=rank).fit(X[:1000]).score(X[1000:]) for rank in (2, "factors")]
    assert scores[0] < scores[1]


def test_refits_stability_and_the_denoiser(rng):
    X, factors = factor_table(rng, 2200, 40, 3)
    model = among_factors(warm_start=True).fit(X[:2000])
    assert source_stability(model, X[:2000], random_state=0).stability.min() > 0.9
    assert pickle.loads(pickle.dumps(model)).fit(X[200:]).previous_index_.tolist() == [0, 1, 2]
    inputs = np.c_[factors, np.ones(2200)]
    common = inputs @ np.linalg.lstsq(inputs, X, rcond=None)[0]
    errors = np.var(SignalDenoiser(among_factors()).fit_transform(X) - common, axis=0)
    assert (errors < np.var(X - common, axis=0)).all()


def test_a_stream_can_go_on_as_the_refusal_says(rng):
    X, _ = factor_table(rng, 2000, 20, 2)
    model = SOBIDimension("auto", max_rank="factors").fit(X[:1000])
    model.set_params(lags=model.lags_, max_rank=model.rank_).partial_fit(X[1000:])
    whole = SOBIDimension(max_rank=2).fit(X, segments=np.arange(2000) >= 1000)
    assert_allclose(model.components_, whole.components_, rtol=1e-6)


def test_volatility_has_no_such_option(X):
    with pytest.raises(ValueError, match="None, 'auto' or an integer"):
        VolatilityDimension(max_rank="factors").fit(X)


NEAR_COPIES = {
    "other units, rounded": lambda X, rng: np.c_[X, X[:, :4] * 1.8 + 32].round(1),
    "a rounded total": lambda X, rng: np.c_[X, X.sum(axis=1)].round(1),
    "twin sensors": lambda X, rng: np.c_[X, X[:, :4] + 0.2 * rng.normal(size=(len(X), 4))],
    "copies with holes": lambda X, rng: with_holes(np.c_[X, X[:, :4]], rng),
}


def three_factors(rng):
    factors = autoregressions(rng, 800, np.array([0.9, 0.7, -0.4]))
    return factors @ rng.normal(size=(3, 24)) + autoregressions(rng, 800, np.full(24, 0.5))


@pytest.mark.parametrize("kind", NEAR_COPIES)
def test_a_near_copy_is_no_factor(kind, rng):
    X = NEAR_COPIES[kind](three_factors(rng), rng)
    assert among_factors(nan_policy="impute").fit(X).rank_ == 3


@pytest.mark.parametrize("loud", [np.arange(800) / 8, 40 * np.sin(np.arange(800) / 58)])
def test_a_loud_trend_or_season_hides_no_other_factor(loud, rng):
    X = three_factors(rng) + np.outer(loud, rng.uniform(0.5, 2, 24))
    model = among_factors()
    warnings_of(model.fit, X)
    assert model.rank_ == 4


def test_weekly_columns_among_daily_ones_fake_no_factor(rng):
    for _ in range(10):
        X = autoregressions(rng, 800, np.full(24, 0.5))
        X[np.arange(800) % 7 > 0, :3] = np.nan
        with pytest.warns(DimensionWarning, match="share no factor"):
            SOBIDimension(max_rank="factors", nan_policy="impute").fit(X)


def test_more_sources_than_factors_get_a_warning(rng):
    with pytest.warns(DimensionWarning, match="3 common factors, but 6 sources"):
        assert among_factors(n_components=6).fit(three_factors(rng)).rank_ == 6


@pytest.mark.parametrize("shape", [(1500, 30), (100, 60)], ids=str)
def test_three_columns_for_each_station_add_no_factors(shape, rng):
    X = factor_table(rng, *shape, 3, "Plain")[0]
    below, above = 0.1 * X.std(axis=0) * np.abs(rng.normal(size=(2, *shape)))
    assert SOBIDimension(max_rank="factors").fit(np.hstack([X - below, X, X + above])).rank_ == 3


def test_several_near_copies_of_one_column_add_no_factor(rng):
    X = factor_table(rng, 600, 14, 2, "Plain")[0]
    copies = X[:, :1] + 0.05 * X[:, 0].std() * rng.normal(size=(600, 3))
    assert SOBIDimension(max_rank="factors").fit(np.hstack([X, copies])).rank_ == 2


@allow_doubt
def test_the_policy_for_nan_changes_nothing_in_a_complete_table(rng):
    X = factor_table(rng, 50, 450, 5, "Plain")[0]
    plain, imputing = (among_factors(nan_policy=one).fit(X) for one in ("raise", "impute"))
    assert_allclose(imputing.unmixing_, plain.unmixing_, atol=1e-8)


@allow_doubt
def test_a_borderline_factor_is_named_and_does_not_come_and_go(rng):
    factors = autoregressions(rng, 3000, np.full(3, 0.6))
    X = factors / factors.std(axis=0) * [1, 1, 0.165] @ rng.normal(size=(3, 40))
    X += rng.normal(size=X.shape)
    windows = [X[start : start + 1000] for start in range(0, 2000, 40)]
    fresh = [SOBIDimension(max_rank="factors").fit(rows) for rows in windows]
    model = SOBIDimension(max_rank="factors", warm_start=True)
    assert {fit.rank_ for fit in fresh} == {2, 3}
    assert len({model.fit(rows).rank_ for rows in windows}) == 1
    assert any("fits nearly as well" in fit.summary() for fit in fresh)


@allow_doubt
@pytest.mark.parametrize("has_slow_factor", [False, True])
def test_shifts_in_single_columns_are_no_factors(has_slow_factor, rng):
    def count():
        factors = rng.normal(size=(600, 3))
        if has_slow_factor:  # A shift of all columns at once is a factor.
            factors[:, 0] = 2 * (np.arange(600) > 250)
        X = factors @ rng.normal(size=(3, 25)) + rng.normal(size=(600, 25))
        X += (np.arange(600)[:, None] > rng.integers(60, 540, 25)) * 3 * rng.normal(size=25)
        return SOBIDimension(max_rank="factors").fit(X).rank_

    counts = (count() for _ in range(200))
    # The common shift hides some of the columns' own, but must not be lost with them.
    assert_rate((one >= 3 if has_slow_factor else one == 3 for one in counts), at_least=0.9)
