"""The robust test on trends, flags, outages, converter counts and short series."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
from helpers import (
    FALSE_ALARM,
    allow_doubt,
    assert_rate,
    matches,
    slow,
    warnings_of,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import butter, lfilter, sosfiltfilt
from scipy.stats import chi2

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture

SHARED = {"noise": "shared"}
STRICT = 0.002  # A level that a correct test all but never exceeds, so no seed need be chosen.
PAPER = {"criterion": "asymptotic"}
OPTIONS = {"default": {}, "shared": SHARED}
every_option = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
TIME = np.linspace(-1.7, 1.7, 3000)
SLOW_SOURCES = {
    "trend": TIME,
    "step": np.sign(TIME - 0.3),
    "ramp": np.maximum(TIME, 0),
    "growth": np.exp(2 * TIME),
}


def low(X):
    return sosfiltfilt(butter(4, 0.2, output="sos"), X, axis=0)


@every_option
@pytest.mark.parametrize("name", SLOW_SOURCES)
def test_a_trend_stays_out_of_the_other_sources(name, options, rng):
    sources = np.column_stack([SLOW_SOURCES[name], make_mixture(3000, random_state=0)[1]])
    sources, mixing = sources / sources.std(axis=0), rng.normal(size=(9, 9))
    X, clean = sources @ mixing.T, sources[:, :4] @ mixing[:, :4].T
    models = [SOBIDimension(n_components=4, **some).fit(X) for some in (options, PAPER)]
    ours, paper = (np.var(model.inverse_transform(model.transform(X)) - clean) for model in models)
    assert ours < 3 * paper


@every_option
@pytest.mark.parametrize("wrap", [np.asarray, lambda X: da.from_array(X, 7000)], ids=["np", "dask"])
@pytest.mark.parametrize("is_copy", [False, True])
@pytest.mark.filterwarnings("ignore:X has only two values")
def test_a_direction_that_few_rows_have(is_copy, wrap, options):
    X, sources, _ = make_mixture(30_000, random_state=0)
    flag = (np.arange(30_000) >= 1000) & (np.arange(30_000) < 1764)
    X = np.column_stack([X, X[:, 0] + flag if is_copy else flag])
    model = SOBIDimension(n_components=9, alpha=STRICT, **options).fit(wrap(X))
    found = model.transform(X)
    assert model.signal_dimension_ == 4
    assert matches(found[:, :4], np.column_stack([sources[:, :3], flag])).min() > 0.99
    assert_allclose(model.inverse_transform(found), X, atol=1e-9)


@pytest.mark.parametrize(
    "options", [*OPTIONS.values(), {"criterion": "ladle", "random_state": 0}], ids=str
)
@pytest.mark.parametrize("wrap", [np.asarray, lambda X: da.from_array(X, 3000)], ids=["np", "dask"])
def test_the_length_of_an_outage_changes_nothing(wrap, options):
    X = make_mixture(1000, random_state=0)[0]
    short, long = (np.insert(X, [500] * length, np.nan, axis=0) for length in (20, 10_000))
    long = long if options.get("criterion") == "ladle" else wrap(long)
    fits = [
        SOBIDimension(nan_policy="omit", n_components=3, **options).fit(Y) for Y in (short, long)
    ]
    assert fits[0].signal_dimension_ == fits[1].signal_dimension_ >= 3
    assert_allclose(fits[1].components_, fits[0].components_, atol=1e-6)


def test_a_clock_is_named_despite_an_outage(X):
    X = np.insert(np.column_stack([X, np.arange(1500)]), [700] * 100_000, np.nan, axis=0)
    with pytest.warns(UserWarning, match="counter in column 6"):
        SOBIDimension(nan_policy="omit", n_components=1).fit(X)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_converter_counts_in_any_units(dtype):
    X = low(make_mixture(6000, random_state=0)[0])
    counts = np.round(X / X.std(axis=0) * 3000)
    volts = (counts * 0.195e-6 + 3e-4).astype(dtype)
    fits = [SOBIDimension(alpha=STRICT, **SHARED).fit(Y) for Y in (counts, volts)]
    assert [fit.n_components_ for fit in fits] == [3, 3]
    assert_allclose(fits[1].transform(volts), fits[0].transform(counts), atol=0.01)


@pytest.mark.parametrize("gain", [1, 0.195e-6, 7.3])
@pytest.mark.parametrize("n_rows", [3000, 60])
def test_rounding_after_an_average_reference_is_no_direction(n_rows, gain, rng):
    X = make_mixture(n_rows, 3, 4, random_state=0)[1] @ rng.normal(
        size=(7, 8 if n_rows > 60 else 70)
    )
    X -= X.mean(axis=1, keepdims=True)
    model = SOBIDimension(n_components=1, max_rank=20).fit((np.round(X * 300) + 17) * gain)
    assert "only rounding error" in model.summary()
    assert model.rank_ == 7


SHORT_NOISES = {
    "yearly difference of weeks": ((520, 8), lambda X: X[52:] - X[:-52], {}),
    "yearly difference of months": ((240, 8), lambda X: X[12:] - X[:-12], {}),
    "wide moving average": (
        (300, 60),
        lambda X: lfilter(np.ones(5), 1, X, axis=0),
        {"max_rank": "auto"},
    ),
    "held for 5 rows": ((300, 6), lambda X: X.repeat(5, axis=0), {}),
    "walks held for 7 rows": ((300, 6), lambda X: X.cumsum(axis=0).repeat(7, axis=0), {}),
    "wide walks": ((200, 30), lambda X: X.cumsum(axis=0), {}),
    "wide white": ((900, 30), lambda X: X, {}),
}


@slow
@pytest.mark.parametrize("case", SHORT_NOISES)
def test_the_level_holds_on_short_noise(case, rng):
    shape, colour, more = SHORT_NOISES[case]
    model = SOBIDimension(min_components=1, **SHARED, **more)
    told = (warnings_of(model.fit, colour(rng.normal(size=shape))) for _ in range(300))
    assert_rate((model.signal_dimension_ > 0 for _ in told), at_most=0.1)


@pytest.mark.parametrize("case", ["held", "wide walks"])
@pytest.mark.filterwarnings("ignore::sklearn_sos.DimensionWarning")
def test_held_rows_and_wide_walks_have_only_their_own_signals(case, rng):
    X, sources, _ = make_mixture(500, 1, 5 if case == "held" else 49, random_state=rng)
    filtered = X.repeat(5, axis=0) if case == "held" else X.cumsum(axis=0)
    found = SOBIDimension(alpha=STRICT, **SHARED).fit(filtered).components_
    assert len(found) == 1
    assert matches(X @ found.T, sources[:, :1])[0] > 0.9


@pytest.mark.parametrize("glitch", [300, 1e5])
def test_a_glitch_does_not_keep_a_direction_of_rounding(glitch):
    X = make_mixture(5000, 3, 5, random_state=0)[0]
    X[2500, 2] = glitch
    model = SOBIDimension(n_components=3)
    model.fit((X - X.mean(axis=1, keepdims=True)).round(3))
    assert model.rank_ == 7


@slow
@every_option
def test_clean_mixtures_are_quiet(options, rng):
    model = SOBIDimension(**options).set_params(random_state=rng)
    draws = (make_mixture(n, 3, m, random_state=rng)[0] for n, m in [(500, 5), (3000, 12)] * 200)
    assert_rate((warnings_of(model.fit, X) != "" for X in draws), at_most=0.05)


@slow
@allow_doubt
def test_many_lags_of_many_columns_fit_in_memory(rng):
    X, model = rng.normal(size=(8000, 306)), SOBIDimension(100, tol=0.5, max_iter=2, **SHARED)
    tracemalloc.start()
    warnings_of(model.fit, X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e9


def test_the_score_covers_what_rank_tol_cuts_off(X, rng):
    X = np.column_stack([X, X[:, 0] + 1e-3 * rng.normal(size=1500)])
    models = [SOBIDimension(n_components=0, rank_tol=tol).fit(X[:750]) for tol in (1e-10, 1e-5)]
    assert [model.rank_ for model in models] == [7, 6]
    # The two models differ only in six covariances, whose chance errors cost a chi-square.
    assert models[1].score(X[750:]) == pytest.approx(
        models[0].score(X[750:]), abs=chi2.isf(FALSE_ALARM, 6) / 750
    )


@settings(max_examples=40)
@given(
    options=st.sampled_from(
        [PAPER, {"criterion": "sign_flip"}, {"refine": True}, *OPTIONS.values()]
    ),
    extra=st.sampled_from([None, *SLOW_SOURCES]),
    n_rows=st.sampled_from([120, 600, 3000]),
    faults=st.sets(st.sampled_from(["gaps", "outage", "segments", "rounded", "smoothed"])),
    seed=st.integers(0, 1000),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_units_offsets_and_order_change_nothing(options, extra, n_rows, faults, seed):
    rng = np.random.default_rng(seed)
    sources = make_mixture(n_rows, 2, 4, random_state=rng)[1]
    if "smoothed" in faults:
        sources = lfilter([1], [1, -0.7], sources, axis=0)
    if extra:
        sources[:, -1] = SLOW_SOURCES[extra][:: 3000 // n_rows]
    X = sources @ rng.normal(size=(6, 6))
    X = np.round(X * 100) if "rounded" in faults else X
    X[rng.random(n_rows) < (0.05 if "gaps" in faults else 0)] = np.nan
    X = np.insert(X, [50] * (2000 if "outage" in faults else 0), np.nan, axis=0)
    labels = np.arange(len(X)) // 45 if "segments" in faults else None
    other = ((X + rng.normal(size=6) * 100) * 10 ** rng.uniform(-6, 6, 6))[:, rng.permutation(6)]
    fits = [
        SOBIDimension(n_components=6, nan_policy="omit", **options).fit(Y, segments=labels)
        for Y in (X, other)
    ]
    count, complete = fits[0].signal_dimension_, ~np.isnan(X[:, 0])
    assert fits[1].signal_dimension_ == count
    assert_allclose(fits[1].transform(other)[:, :count], fits[0].transform(X)[:, :count], atol=0.02)
    restored = fits[0].inverse_transform(fits[0].transform(X))
    assert_allclose(restored[complete], X[complete], atol=1e-7)
