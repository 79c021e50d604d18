from itertools import tee
from unittest import mock

import dask.array as da
import joblib
import numpy as np
import pytest
from helpers import (
    allow_doubt,
    allow_no_signal,
    assert_rate,
    assert_same_fit,
    autoregression,
    garch,
    matches,
    plain_autocovariances,
    slow,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from short_and_wide import CASES, factor_model
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from support.filters import FILTERS
from support.noises import NOISES

from sklearn_sos import SignFlip, SOBIDimension
from sklearn_sos._criteria import sign_flip
from sklearn_sos._criteria.flips import BlockFlips
from sklearn_sos._criteria.strongest import strongest_directions
from sklearn_sos.datasets import make_mixture

FLIP = {"criterion": "sign_flip", "random_state": 0}
FLOORS = dict(zip(CASES, [0.55, 0.65, 0.4, 0.85, 0.9, 0.8, 0.8, 0.8, *[0.9] * 13], strict=True))
quiet = pytest.mark.filterwarnings("ignore::UserWarning")


@slow
@quiet
@pytest.mark.parametrize("case", CASES)
def test_power_and_level(case, rng):
    make, dimension = CASES[case]

    def surplus():
        for _ in range(200 if "700 x 100" in case else 400):
            X = make(rng)
            model = SOBIDimension(criterion="sign_flip", random_state=rng)
            model.set_params(max_rank="auto" if len(X) < X.shape[1] else None)
            yield model.fit(X).signal_dimension_ - dimension

    for_power, for_level = tee(surplus())
    assert_rate((found == 0 for found in for_power), at_least=FLOORS[case])
    assert_rate((found > 0 for found in for_level), at_most=0.08)


@slow
@quiet
@pytest.mark.parametrize("n_rows", [600, 3000], ids=["rows", "blocks"])
def test_the_level_holds_with_gaps_segments_and_scattered_lags(n_rows, rng):
    labels = np.arange(n_rows) // 30

    def rejected():
        for _ in range(600):
            X = np.where(rng.random((n_rows, 1)) < 0.2, np.nan, NOISES["Bursts"](rng, (n_rows, 4)))
            model = SOBIDimension(
                [1, 7, 24], criterion="sign_flip", nan_policy="omit", random_state=rng
            )
            yield (model.fit(X, segments=labels).signal_dimension_ > 0)

    assert_rate(rejected(), at_most=0.08)


@slow
@quiet
@pytest.mark.parametrize("name", ["Running total", "Mean of 5 rows", "Zero-phase band-pass"])
@pytest.mark.parametrize("noise", ["Gaussian", "Stochastic volatility", "Shared burst"])
def test_shared_noise_may_change_its_variance(name, noise, rng):

    def right():
        for _ in range(130):
            _, sources, mixing = make_mixture(3000, 3, 5, random_state=rng)
            sources[:, 3:] = NOISES[noise](rng, (3000, 5))
            model = SOBIDimension(noise="shared", criterion="sign_flip", random_state=rng)
            found = model.fit(FILTERS[name](sources @ mixing.T)).components_ @ mixing
            yield (len(found) == 3 and matches(sources @ found.T, sources[:, :3]).min() > 0.9)

    assert_rate(right(), at_least=0.85)


@slow
@quiet
@pytest.mark.parametrize("name", ["Mean of 24 rows", "Narrow band-pass"])
def test_colour_that_outlasts_a_block_is_no_signal(name, rng):
    model = SOBIDimension(noise="shared", criterion="sign_flip", random_state=rng)
    draws = (FILTERS[name](rng.normal(size=(3000, 20))) for _ in range(300))
    assert_rate((model.fit(X).signal_dimension_ > 0 for X in draws), at_most=0.12)


@slow
@quiet
@pytest.mark.parametrize(
    ("noise", "shape"),
    [("shared", (1000, 8)), ("shared", (1000, 60)), ("shared", (600, 100)), ("white", (2100, 60))],
    ids=str,
)
def test_signs_on_blocks_hold_the_level_on_wide_tables(noise, shape, rng):
    model = SOBIDimension(noise=noise, criterion="sign_flip", n_components=1, random_state=rng)
    draws = (rng.normal(size=shape) for _ in range(400))
    assert_rate((model.fit(X).signal_dimension_ > 0 for X in draws), at_most=0.06)


@slow
@quiet
@pytest.mark.parametrize("noise", ["white", "shared"])
def test_skewed_signs_cost_no_power_where_each_column_has_its_own_bursts(noise, rng):
    """Plain signs, which are exact for such symmetric noise, are the yardstick."""

    def power():
        draws, found = np.random.default_rng(seed), []
        for _ in range(100):
            X = NOISES["Bursts"](draws, (3000, 40))
            X[:, 0] = autoregression(draws, 3000, [0.2])
            model = SOBIDimension(noise=noise, n_components=1, **FLIP)
            found.append(model.fit(X).signal_dimension_ > 0)
        return np.array(found, dtype=float)

    seed = rng.integers(2**32)
    skewed = power()
    with mock.patch.object(BlockFlips, "_third_moment", return_value=0):
        loss = power() - skewed
    assert loss.mean() <= 0.05 + 3 * loss.std() / np.sqrt(len(loss))


@quiet
@pytest.mark.parametrize(
    ("n_signals", "n_columns", "slope"), [(64, 64, 0.95), (80, 80, 0.99), (20, 80, 0.995)]
)
def test_many_smooth_signals_do_not_hide_in_their_own_resamples(n_signals, n_columns, slope, rng):
    for _ in range(4):  # Some draws are skewed enough to be flipped by rows.
        X = rng.normal(size=(2100, n_columns))  # Just long enough for signs on blocks.
        for column in range(n_signals):
            X[:, column] = autoregression(rng, len(X), [slope])
        model = SOBIDimension(n_components=1, **FLIP).fit(X)
        assert model.signal_dimension_ >= n_signals
        assert model.statistics_[0] > 3  # Plain, and not by luck: the test rejects from about 2.


@quiet
@pytest.mark.parametrize("shape", [(112, 110), (200, 120), (400, 120)], ids=str)
def test_loud_factors_are_found_behind_many_columns(shape, rng):
    n_rows, n_columns = shape
    X, factors = factor_model(n_rows + 500, n_columns, rng)
    model = SOBIDimension(criterion=SignFlip(999), alpha=0.002, refine=True, random_state=0)
    found = model.fit(X[:n_rows]).transform(X[n_rows:])
    assert model.n_components_ == 4
    # On new rows. Least squares with the true loadings would leave 0.3% of a factor's variance.
    assert (
        r2_score(factors[n_rows:], LinearRegression().fit(found, factors[n_rows:]).predict(found))
        > 0.98
    )


@slow
@quiet
@pytest.mark.parametrize("noise", ["Gaussian", "Stochastic volatility"])
def test_loud_white_factors_are_no_signals(noise, rng):
    model = SOBIDimension(criterion="sign_flip", n_components=1, random_state=rng)
    factors = (NOISES[noise](rng, (60, 4)) for _ in range(400))
    draws = (some @ rng.normal(size=(4, 40)) + rng.normal(size=(60, 40)) for some in factors)
    assert_rate((model.fit(X).signal_dimension_ > 0 for X in draws), at_most=0.08)


def test_the_strongest_direction_is_the_maximum(rng):
    noise = rng.normal(size=(4, 5, 5))
    stack = noise + noise.swapaxes(1, 2)

    def loss(u):
        return -np.linalg.norm(u @ stack @ u) / (u @ u)

    best = -min(minimize(loss, start).fun for start in rng.normal(size=(20, 5)))
    value, vector = strongest_directions(stack[None], [2, 4], n_steps=100)
    assert (value[0, 1], -loss(vector[0, 1])) == pytest.approx((best, best))


@pytest.mark.parametrize("n_rows", [2000, 8000], ids=["rows", "blocks"])
@quiet
def test_a_weak_signal_keeps_its_place_before_a_wild_noise(Estimator, n_rows, rng):
    """The noise is as loud in two neighbouring rows as in all others, and so autocorrelated."""
    sources = np.column_stack([autoregression(rng, n_rows, [0.2]), rng.normal(size=(n_rows, 3))])
    sources[1000:1002, 1] = np.sqrt(n_rows)
    X = sources @ rng.normal(size=(4, 4))
    assert matches(Estimator(n_components=1).fit_transform(X), sources)[0] < 0.5
    model = Estimator(criterion=SignFlip(999), alpha=0.002, random_state=0).fit(X)
    assert model.n_components_ == 1
    assert matches(model.transform(X), sources)[0] > 0.9


@pytest.mark.parametrize("noise", ["Gaussian", "Cauchy"])
def test_the_sources_are_right_and_uncorrelated(Estimator, noise, rng):
    _, sources, mixing = make_mixture(2000, 3, 4, random_state=rng)
    sources[:, 3:] = NOISES[noise](rng, (2000, 4))
    X = np.column_stack([sources @ mixing.T, sources[:, 0]])
    model = Estimator(n_components=3, **FLIP).fit(X)
    everything = np.hstack([model.transform(X), model.transform_noise(X)])
    matrices = plain_autocovariances(everything, model.lags_)[0]
    assert_allclose(matrices[0], np.eye(7), atol=1e-8)
    assert_allclose(model.autocorrelations_, np.einsum("lii->li", matrices[1:]), atol=1e-8)
    assert matches(model.transform(X), sources[:, :3]).min() > 0.98
    assert (model.pvalues_[:3] == 1 / 200).all()
    assert np.isnan(model.pvalues_[model.signal_dimension_ + 1 :]).all()


@allow_no_signal
def test_a_season_is_found_and_no_pair_crosses_a_border(rng):
    X = np.column_stack([autoregression(rng, 1000, [*[0] * 23, 0.5]), garch(rng, (1000, 4))])
    model = SOBIDimension([1, 2, 24], criterion=SignFlip(999), alpha=0.002, random_state=0)
    assert model.fit(X).n_components_ == 1
    for n_rows in (1000, 4000):  # Each segment opens with a copy of the last row before it.
        X = rng.normal(size=(n_rows, 3))
        X[4::4] = X[3:-1:4]
        model.set_params(lags=1, n_components=1).fit(X, segments=np.arange(n_rows) // 4)
        assert model.signal_dimension_ == 0


@pytest.mark.parametrize("noise", ["white", "shared"])
@pytest.mark.parametrize("n_rows", [900, 4000], ids=["rows", "blocks"])
def test_only_random_state_changes_the_result(noise, n_rows):
    X = make_mixture(n_rows, random_state=0)[0]
    X[::50], labels = np.nan, np.arange(n_rows) // 130

    def fit(data, **params):
        params = {**FLIP, "noise": noise, "nan_policy": "omit", "alpha": 0.9, **params}
        return SOBIDimension(n_components=3, **params).fit(data, segments=labels)

    expected = fit(X)
    with joblib.parallel_config("threading"):
        assert_array_equal(fit(X, n_jobs=2, strategy="backward").pvalues_, expected.pvalues_)
    assert_same_fit(fit(da.from_array(X, (333, 5))), expected, rtol=1e-3)
    assert fit(X, random_state=1).statistics_[0] != expected.statistics_[0]


@allow_doubt
def test_obvious_signals_cost_one_batch(monkeypatch):
    drawn, resample = [], sign_flip._resample
    monkeypatch.setattr(sign_flip, "_resample", lambda *a: drawn.extend(a[-1]) or resample(*a))
    model = SOBIDimension(**FLIP).fit(make_mixture(2000, 20, 0, random_state=0)[0])
    assert (model.n_components_, len(drawn)) == (20, 20)


def test_progress_and_refusals(X, capsys):
    SOBIDimension(verbose=True, **FLIP).fit(X)
    assert "Sign flips, q=3" in capsys.readouterr().err
    with pytest.raises(ValueError, match="at least 200 resamples"):
        SOBIDimension(alpha=0.005, **FLIP).fit(X)
    with pytest.raises(ValueError, match="needs the rows a second time"):
        SOBIDimension(**FLIP).partial_fit(X)
