"""What must hold of any fit."""

import numpy as np
import pytest
from helpers import (
    allow_doubt,
    allow_no_signal,
    assert_rate,
    assert_same_fit,
    assert_same_up_to_sign,
    autoregression,
    plain_autocovariances,
    slow,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

from sklearn_sos import AMUSEDimension, DimensionWarning, SOBIDimension
from sklearn_sos._core.criterion import STRATEGIES
from sklearn_sos.datasets import make_mixture, make_paper_setting

both = pytest.mark.parametrize("Estimator", [SOBIDimension, AMUSEDimension])
seeds = st.integers(0, 10_000)


@both
@allow_doubt
@given(seed=seeds, n_noises=st.integers(0, 12))
def test_remixing_changes_nothing_but_signs(Estimator, seed, n_noises):
    X, sources, _ = make_mixture(800, 3, n_noises, random_state=seed)
    mixed, plain = Estimator().fit(X), Estimator().fit(sources)
    assert_same_fit(mixed, plain, rtol=1e-4)
    assert_same_up_to_sign(mixed.transform(X), plain.transform(sources), atol=1e-4)


@allow_doubt
@given(seed=seeds, lag=st.integers(1, 3))
def test_sobi_with_one_lag_is_amuse(seed, lag):
    X = make_mixture(500, random_state=seed)[0]
    sobi, amuse = SOBIDimension([lag]).fit(X), AMUSEDimension(lag).fit(X)
    assert_array_equal(sobi.unmixing_, amuse.unmixing_)
    assert_array_equal(sobi.pvalues_, amuse.pvalues_)


@both
@allow_doubt
@given(seed=seeds)
def test_round_trip_with_all_components(Estimator, seed):
    X = make_mixture(300, random_state=seed)[0] + 50
    model = Estimator(n_components=8).fit(X)
    assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-6)


def test_attributes_follow_their_definitions(Estimator, X):
    model = Estimator(criterion="asymptotic").fit(X)
    k, sources = model.n_components_, np.hstack([model.transform(X), model.transform_noise(X)])
    matrices = plain_autocovariances(sources, model.lags_)[0]
    assert_allclose(sources, (X - X.mean(axis=0)) @ model.unmixing_.T, atol=1e-10)
    assert_allclose(matrices[0], np.eye(6), atol=1e-10)
    assert_allclose(model.autocorrelations_, np.einsum("lii->li", matrices[1:]), atol=1e-10)
    strengths = (model.autocorrelations_**2).sum(axis=0)
    assert (np.diff(strengths) <= 0).all()
    assert_allclose(model.autocorrelation_ratio_, strengths / strengths.sum())
    statistics = [len(X) * np.sum(matrices[1:, q:, q:] ** 2) for q in range(6)]
    assert_allclose(model.statistics_, statistics, rtol=1e-8)
    assert_allclose(model.pvalues_, chi2.sf(statistics, model.dof_), rtol=1e-5)
    assert_allclose(model.mixing_, np.linalg.inv(model.unmixing_)[:, :k], atol=1e-9)
    loadings = model.mixing_ / X.std(axis=0)[:, None]
    assert (loadings.max(axis=0) > -loadings.min(axis=0)).all()


def test_negative_autocorrelation_ranks_first(Estimator, rng):
    sources = np.column_stack([autoregression(rng, 3000, [phi]) for phi in (0.5, 0, -0.9)])
    model = Estimator().fit(sources @ rng.normal(size=(3, 3)))
    assert model.autocorrelations_[0, 0] == pytest.approx(-0.9, abs=4 * np.sqrt(0.19 / 3000))


@slow
@allow_doubt
def test_identical_signals_are_counted(Estimator):
    draws = (make_paper_setting("H3", 2000, random_state=seed)[0] for seed in range(2000))
    assert_rate((Estimator().fit(X).n_components_ == 3 for X in draws), at_least=0.93)


def test_tiny_pvalues_keep_their_precision(rng):
    model = AMUSEDimension(criterion="asymptotic").fit(autoregression(rng, 2000, [0.6])[:, None])
    root = np.sqrt(model.statistics_[0])
    mills = 2 * np.exp(-(root**2) / 2) / np.sqrt(2 * np.pi) / root * (1 - 1 / root**2)
    assert 0 < model.pvalues_[0] < 1e-100
    assert model.pvalues_[0] == pytest.approx(mills, rel=3 / root**4, abs=0)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_answer_can_be_the_rank(Estimator, strategy):
    X = make_mixture(2000, 3, 0, random_state=0)[0]
    model = Estimator(strategy=strategy).fit(X)
    assert model.n_components_ == 3
    assert model.transform_noise(X).shape == (2000, 0)


@pytest.mark.parametrize("strategy", STRATEGIES)
@allow_no_signal
def test_no_signal_gives_no_column_and_names_the_remedies(Estimator, strategy, X, rng):
    shuffled = rng.permutation(X)
    with pytest.warns(DimensionWarning, match="other lags.*shuffled.*min_components=1"):
        model = Estimator(strategy=strategy, alpha=1e-4).fit(shuffled)
    assert model.transform(X).shape == (1500, 0)
    assert_allclose(
        model.inverse_transform(model.transform(X[:2])), [X.mean(axis=0)] * 2, atol=1e-12
    )
    floored = Estimator(alpha=1e-4, min_components=1).fit(shuffled)
    assert (floored.signal_dimension_, floored.n_components_) == (0, 1)


@pytest.mark.parametrize(
    ("rejected", "answers"),
    [("00000", (0, 0, 0)), ("11111", (5, 5, 5)), ("11000", (2, 2, 2)), ("1011010", (1, 6, 6))],
)
def test_strategies(rejected, answers):
    found = [search(len(rejected), lambda q: rejected[q] == "1") for search in STRATEGIES.values()]
    assert tuple(found) == answers


@pytest.mark.parametrize("strategy", ["backward", "divide_and_conquer"])
def test_a_strategy_that_forward_contradicts_warns(strategy):
    X = make_mixture(5000, 5, 45, random_state=0)[0]
    with pytest.warns(DimensionWarning, match="forward search stops at 5"):
        assert (
            SOBIDimension(12, criterion="asymptotic", strategy=strategy, alpha=1e-3)
            .fit(X)
            .n_components_
            > 5
        )


@slow
@allow_doubt
def test_the_paper_test_holds_its_level(Estimator, rng):
    pvalues = np.array(
        [
            Estimator(criterion="asymptotic").fit(rng.normal(size=(1000, 3))).pvalues_[0]
            for _ in range(8000)
        ]
    )
    assert_rate(pvalues < 0.05, at_least=0.05, at_most=0.05)


def test_n_components_overrides_the_criterion_which_still_runs(Estimator, X):
    auto = Estimator().fit(X)
    for count in (0, 1, np.int64(5)):
        model = Estimator(n_components=count, min_components=2).fit(X)
        assert (model.n_components_, model.signal_dimension_) == (count, auto.signal_dimension_)
        assert model.transform(X).shape == (1500, count)
    held = auto.autocorrelation_ratio_.cumsum()
    for share, count in ((held[0] / 2, 1), (held[1], 2), (held[1] + 1e-6, 3), (1 - 1e-15, 6)):
        assert Estimator(n_components=share).fit(X).n_components_ == count


def test_summary_has_a_row_for_each_source(Estimator, X):
    model = Estimator(criterion="asymptotic", n_components=2).fit(X).set_params(alpha=0.5)
    heading, titles, *rows = model.summary().splitlines()
    assert "alpha=0.05" in heading
    assert titles.split() == [
        *("source", "strength", "strength_share", "variance", "loads_on"),
        *("statistic", "dof", "p-value", "kept"),
    ]
    assert [row.split()[-1] for row in rows] == ["yes"] * 2 + ["no"] * 4
    assert_allclose([float(row.split()[-2]) for row in rows], model.pvalues_, rtol=5e-3)


def test_assigned_components_are_used_until_the_next_fit(Estimator, X):
    model = Estimator().fit(X)
    sources = model.transform(X)
    model.components_ = -model.components_
    assert_allclose(model.transform(X), -sources)
    assert_allclose(model.fit_transform(X), sources)
