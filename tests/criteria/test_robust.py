"""The default test: its level, its power, and the sources that it puts first."""

from functools import partial
from itertools import tee

import dask.array as da
import numpy as np
import pytest
from helpers import (
    allow_no_signal,
    assert_rate,
    assert_same_fit,
    autoregression,
    garch,
    matches,
    slow,
)
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from short_and_wide import CASES as GAUSSIAN_CASES
from short_and_wide import factor_model
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.utils import check_random_state
from support.noises import NOISES, mixture

from sklearn_sos import SOBIDimension, VolatilityDimension
from sklearn_sos._core.criterion import STRATEGIES
from sklearn_sos.datasets import make_mixture, make_paper_setting
from sklearn_sos.inspection import source_stability

CASES = GAUSSIAN_CASES | {one: (partial(mixture, "D1", 1000, one, 5), 5) for one in NOISES}
FLOORS = dict(zip(CASES, [0.48, 0.64, 0.35, 0.9, 0.91, 0.9, 0.95, 0.95, *[0.9] * 13], strict=True))
STRICT = 0.002  # A level that a correct test all but never exceeds, so no seed need be chosen.
quiet = pytest.mark.filterwarnings("ignore::UserWarning")


@slow
@quiet
@pytest.mark.parametrize("case", CASES)
def test_power_and_level(case, rng):
    make, dimension = CASES[case]

    def surplus():
        for _ in range(400):
            X = make(rng)
            model = SOBIDimension(max_rank="auto" if len(X) < X.shape[1] else None)
            yield model.fit(X).signal_dimension_ - dimension

    for_power, for_level = tee(surplus())
    assert_rate((found == 0 for found in for_power), at_least=FLOORS[case])
    assert_rate((found > 0 for found in for_level), at_most=0.08)


@slow
@quiet
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(
    ("shape", "n_lags", "most"), [((1000, 8), 1, 0.08), ((1000, 8), 30, 0.08), ((800, 50), 6, 0.12)]
)
def test_noise_alone_has_no_signal(shape, n_lags, most, noise, rng):
    model = SOBIDimension(n_lags)
    draws = (NOISES[noise](rng, shape) for _ in range(1000))
    assert_rate((model.fit(X).signal_dimension_ > 0 for X in draws), at_most=most)


@slow
@quiet
@pytest.mark.parametrize("n_rows", [600, 45_000], ids=["rows", "parts"])
def test_the_level_holds_with_gaps_segments_and_scattered_lags(n_rows, rng):
    labels = np.arange(n_rows) // 30
    model = SOBIDimension([1, 7, 24], nan_policy="omit")

    def rejected():
        for _ in range(600):
            X = np.where(rng.random((n_rows, 1)) < 0.2, np.nan, NOISES["Bursts"](rng, (n_rows, 4)))
            yield model.fit(X, segments=labels).signal_dimension_ > 0

    assert_rate(rejected(), at_most=0.08)


@slow
@quiet
@pytest.mark.parametrize("noise", ["Gaussian", "Stochastic volatility"])
def test_loud_white_factors_are_no_signals(noise, rng):
    factors = (NOISES[noise](rng, (60, 4)) for _ in range(400))
    draws = (some @ rng.normal(size=(4, 40)) + rng.normal(size=(60, 40)) for some in factors)
    assert_rate((SOBIDimension().fit(X).signal_dimension_ > 0 for X in draws), at_most=0.08)


@quiet
@pytest.mark.parametrize("n_rows", [20_000, 100_000], ids=["rows", "parts"])
@pytest.mark.parametrize("noise", ["Skewed stochastic volatility", "Bursts", "Shared burst"])
def test_a_long_wild_noise_is_no_signal(noise, n_rows, rng):
    """Clipping alone would give the skewed noise a mean that follows its volatility."""
    X = np.column_stack([autoregression(rng, n_rows, [0.1]), NOISES[noise](rng, (n_rows, 4))])
    assert SOBIDimension(alpha=STRICT).fit(X @ rng.normal(size=(5, 5))).n_components_ == 1


@quiet
@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("noise", ["Gaussian", "GARCH(0.15, 0.8)"])
def test_every_strategy_copes_with_25_noises(Estimator, noise, strategy, rng):
    model = Estimator(strategy=strategy, alpha=STRICT).fit(mixture("D1", 4000, noise, 25, rng))
    assert model.n_components_ == 5
    n_tested = np.isfinite(model.pvalues_).sum()
    assert n_tested == {"forward": 6, "divide_and_conquer": 16, "backward": 30}[strategy]


@pytest.mark.parametrize("setting", ["H1", "H2", "H3", "D1"])
def test_on_gaussian_data_the_sources_are_the_papers(setting, rng):
    X = make_paper_setting(setting, 2000, random_state=rng)[0]
    X = X @ rng.normal(size=(X.shape[1],) * 2)
    ours = SOBIDimension(alpha=STRICT).fit(X)
    paper = SOBIDimension(criterion="asymptotic", n_components=ours.n_components_).fit(X)
    assert ours.n_components_ == (5 if setting == "D1" else 3)
    assert_allclose(ours.transform(X), paper.transform(X), atol=1e-9)


@quiet
@pytest.mark.parametrize(
    ("n_signals", "n_columns", "slope"), [(64, 64, 0.95), (80, 80, 0.99), (20, 80, 0.995)]
)
def test_many_smooth_signals_are_all_found(n_signals, n_columns, slope, rng):
    X = rng.normal(size=(2100, n_columns))
    X[:, :n_signals] = np.transpose([autoregression(rng, 2100, [slope]) for _ in range(n_signals)])
    assert SOBIDimension(alpha=STRICT).fit(X).signal_dimension_ == n_signals


@quiet
@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("shape", [(112, 110), (200, 120), (400, 120)], ids=str)
def test_loud_factors_are_found_behind_many_columns(shape, refine, rng):
    n_rows, n_columns = shape
    X, factors = factor_model(n_rows + 500, n_columns, rng)
    model = SOBIDimension(alpha=STRICT, refine=refine)
    found = model.fit(X[:n_rows]).transform(X[n_rows:])
    assert model.n_components_ == 4
    # On new rows. Least squares with the true loadings would leave 0.3% of a factor's variance.
    fitted = LinearRegression().fit(found, factors[n_rows:]).predict(found)
    assert r2_score(factors[n_rows:], fitted) > 0.98


@quiet
def test_a_weak_signal_keeps_its_place_before_a_wild_noise(Estimator, rng):
    """The noise is as loud in twelve neighbouring rows as in all others, and so autocorrelated."""
    sources = np.column_stack([autoregression(rng, 8000, [0.15]), rng.normal(size=(8000, 3))])
    sources[1000:1012, 1] = np.sqrt(8000 / 12)
    X = sources @ rng.normal(size=(4, 4))
    paper = Estimator(criterion="asymptotic", n_components=1)
    assert matches(paper.fit_transform(X), sources)[0] < 0.5
    model = Estimator(alpha=STRICT).fit(X)
    assert model.n_components_ == 1
    assert matches(model.transform(X), sources)[0] > 0.9
    everything = np.hstack([model.transform(X), model.transform_noise(X)])
    assert_allclose(everything.T @ everything / 8000, np.eye(4), atol=1e-8)


@allow_no_signal
def test_a_season_is_found_and_no_pair_crosses_a_border(rng):
    X = np.column_stack([autoregression(rng, 1000, [*[0] * 23, 0.5]), garch(rng, (1000, 4))])
    model = SOBIDimension([1, 2, 24], alpha=STRICT)
    assert model.fit(X).n_components_ == 1
    for n_rows in (1000, 40_000):  # Each segment opens with a copy of the last row before it.
        X = rng.normal(size=(n_rows, 3))
        X[4::4] = X[3:-1:4]
        model.set_params(lags=1, n_components=1).fit(X, segments=np.arange(n_rows) // 4)
        assert model.signal_dimension_ == 0


@pytest.mark.parametrize("noise", ["white", "shared"])
@pytest.mark.parametrize("n_rows", [900, 40_000], ids=["rows", "parts"])
def test_dask_gives_the_fit_in_memory(noise, n_rows):
    X = make_mixture(n_rows, random_state=0)[0]
    X[::50], labels = np.nan, np.arange(n_rows) // 130
    X[77, 2] = 1e4
    model = SOBIDimension(noise=noise, nan_policy="omit", n_components=3)
    lazy = da.from_array(X, (n_rows // 3 + 1, 5))
    assert_same_fit(*(clone(model).fit(data, segments=labels) for data in (lazy, X)))


def test_the_summary_marks_the_plain_signals_pvalues_as_bounds(X):
    rows = SOBIDimension(alpha=STRICT).fit(X).summary().splitlines()[2:]
    assert [row.split()[-2][0] for row in rows] == ["<", "<", "<", "0", "-", "-"]


@quiet
@pytest.mark.parametrize(
    "call",
    [
        lambda X: SOBIDimension().fit(X).pvalues_,
        lambda X: SOBIDimension(criterion="sign_flip", alpha=0.5).fit(X).pvalues_,
        lambda X: VolatilityDimension().fit(X).statistics_,
        lambda X: source_stability(SOBIDimension().fit(X), X, n_halves=2).stability,
    ],
)
def test_nothing_is_random_by_default(call, X):
    state = check_random_state(None).get_state()
    assert_array_equal(call(X), call(X))
    assert_equal(check_random_state(None).get_state(), state)
