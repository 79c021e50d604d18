"""VolatilityDimension: its count, its sources, and its place in the family."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import (
    allow_doubt,
    allow_no_signal,
    assert_rate,
    autoregression,
    garch,
    matches,
    slow,
    warnings_of,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, lfilter
from sklearn.decomposition import FastICA

from sklearn_sos import (
    DimensionDisplay,
    LoadingsDisplay,
    SignalDenoiser,
    SOBIDimension,
    SourcesDisplay,
    VolatilityDimension,
)
from sklearn_sos.inspection import source_stability

OTHERS = {
    "Gaussian": lambda rng, n: rng.normal(size=(n, 4)),
    "heavy-tailed": lambda rng, n: rng.standard_t(3, (n, 4)),
    "skewed": lambda rng, n: rng.exponential(size=(n, 4)),
    "smooth": lambda rng, n: np.column_stack(
        [autoregression(rng, n, ar) for ar in ([0.98], [1.6, -0.8], [0], [0])]
    ),
    "low-passed and seasonal": lambda rng, n: np.column_stack(
        [
            lfilter(*butter(6, 0.2), rng.normal(size=n + 200))[200:],
            autoregression(rng, n, [0] * 23 + [0.8]),
            rng.normal(size=(n, 2)),
        ]
    ),
}


def spells(rng, n_rows, spread):
    """A scale for each row, which changes every 25 rows."""
    return np.repeat(rng.lognormal(0, spread, n_rows // 25), 25)


def mixed(rng, *sources):
    sources = np.column_stack(sources)
    return sources @ rng.normal(size=(sources.shape[1],) * 2)


def fitted(X, segments=None, **options):
    # At this level, no test below hinges on a chance rejection.
    return VolatilityDimension(**{"alpha": 0.01, "random_state": 0, **options}).fit(
        X, segments=segments
    )


@pytest.fixture
def volatile(rng):
    """A very volatile source, and a less volatile one."""
    return rng.normal(size=(2000, 2)) * np.c_[spells(rng, 2000, 1), spells(rng, 2000, 0.4)]


@pytest.fixture
def X(rng, volatile):
    return mixed(rng, volatile, rng.normal(size=(2000, 3)))


def test_the_most_volatile_source_comes_first(X, volatile):
    model = fitted(X)
    assert model.n_components_ == 2
    for found, true in zip(model.transform(X).T, volatile.T, strict=True):
        assert abs(np.corrcoef(found, true)[0, 1]) > 0.99
    assert (model.pvalues_[:2] < 0.01).all()
    assert model.pvalues_[2] >= 0.01
    assert np.isnan(model.pvalues_[3:]).all()


def test_the_attributes_agree_with_the_methods(X):
    model = fitted(X, n_components=5)
    sources = model.transform(X)
    assert model.signal_dimension_ == 2
    assert_allclose(sources, (X - model.mean_) @ model.unmixing_.T)
    assert_allclose(sources.std(axis=0), 1)
    assert_allclose(model.inverse_transform(sources), X, atol=1e-8)
    assert_allclose(fitted(X).transform_noise(X).shape, (2000, 3))


def test_a_pickle_gives_the_same_answers(X):
    model = fitted(X)
    stored = pickle.dumps(model)
    assert stored.count(b"sklearn_sos") == 1  # Only the estimator's own class is named.
    opened = pickle.loads(stored)
    assert_array_equal(opened.transform(X), model.transform(X))
    assert opened.summary() == model.summary()


def test_gaps(X, volatile, rng):
    holey = np.where(rng.random(X.shape) < 0.01, np.nan, X)
    holey[500:700] = np.nan
    model = fitted(holey, nan_policy="omit")
    assert model.n_components_ == 2
    assert matches(model.transform(X), volatile).min() > 0.99
    assert_array_equal(np.isnan(model.transform(holey)[:, 0]), np.isnan(holey).any(axis=1))


def test_segments(volatile, rng):
    walks = rng.normal(size=(40, 50)).cumsum(axis=1).ravel()  # Each segment starts anew.
    X = mixed(rng, volatile, walks, rng.normal(size=(2000, 2)))
    model = fitted(X, segments=np.arange(2000) // 50)
    assert model.n_components_ == 2
    assert matches(model.transform(X), volatile).min() > 0.99


def test_it_follows_the_noise_of_sobi(volatile, rng):
    signals = [autoregression(rng, 2000, [weight]) for weight in (0.9, -0.6)]
    X = pd.DataFrame(mixed(rng, volatile, *signals, rng.normal(size=(2000, 3))))
    X.index = pd.date_range("2020", periods=2000)
    sobi = SOBIDimension(n_components=2, criterion="sign_flip", random_state=0)
    sobi.set_output(transform="pandas")
    warnings_of(sobi.fit, X)
    noise = sobi.transform_noise(X)
    sources = fitted(noise).set_output(transform="pandas").transform(noise)
    assert list(sources) == ["volatilitydimension0", "volatilitydimension1"]
    assert sources.index.equals(X.index)
    assert matches(sources.to_numpy(), volatile).min() > 0.98


def test_one_common_volatility_gives_no_source(rng):
    X = mixed(rng, rng.normal(size=(2000, 5))) * spells(rng, 2000, 0.7)[:, None]
    with pytest.warns(UserWarning, match="All columns of X share one common volatility"):
        model = fitted(X)
    assert model.transform(X).shape == (2000, 0)
    assert "common volatility" in model.summary()


COMMON_SCALES = {
    "wild": lambda rng: spells(rng, 1000, 1.5),
    "a year of days": lambda rng: spells(rng, 250, 0.6),
    "zero at night": lambda rng: 1.0 * (np.arange(1000) % 24 < 9),
}


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", COMMON_SCALES)
def test_no_arbitrary_rotation_passes_for_sources(kind, rng):
    def is_counted():
        scales = COMMON_SCALES[kind](rng)
        return fitted(rng.normal(size=(len(scales), 8)) * scales[:, None]).n_components_ > 0

    assert_rate((is_counted() for _ in range(300)), at_most=0.15)


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_crisis_in_all_columns_adds_no_source(rng):
    scales = np.where(np.arange(2000) // 100 == 8, 3, 1)[:, None]
    tables = (mixed(rng, garch(rng, (2000, 2)), rng.normal(size=(2000, 4))) for _ in range(300))
    assert_rate((fitted(X * scales).n_components_ == 2 for X in tables), at_least=0.85)


def test_sources_that_share_a_volatility_are_named(rng):
    pair = rng.normal(size=(2000, 2)) * spells(rng, 2000, 0.7)[:, None]
    with pytest.warns(UserWarning, match=r"share one common volatility \(sources 0(,| and) 1\)"):
        model = fitted(mixed(rng, pair, rng.normal(size=(2000, 3))))
    assert model.n_components_ == 2


@pytest.mark.parametrize("factor", [1.5, 5])
def test_one_step_in_the_variance_of_all_columns_is_common(factor, rng):
    X = rng.normal(size=(2000, 4)) * np.repeat([1, factor], 1000)[:, None]
    with pytest.warns(UserWarning, match="All columns of X share one common volatility"):
        assert fitted(X).n_components_ == 0


def test_a_source_is_found_beside_a_stronger_common_volatility(volatile, rng):
    common = rng.normal(size=(2000, 4)) * spells(rng, 2000, 0.9)[:, None]
    X = mixed(rng, volatile[:, 1], common)
    with pytest.warns(UserWarning, match="Beyond the first 1, all sources share"):
        model = fitted(X)
    assert matches(model.transform(X), volatile[:, 1:]) > 0.98


@slow
def test_chance_directions_of_a_wide_table_are_not_counted():
    """Here, following the greatest statistic in place of the most telling one counts eleven."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(3000, 150))
    X[:, :3] *= np.repeat(rng.lognormal(0, 0.5, (75, 3)), 40, axis=0)
    sources = fitted(X, alpha=0.05).transform(X)
    assert sources.shape[1] <= 3
    assert (matches(X[:, :3], sources[:, :2]) > 0.8).all()


@slow
@allow_no_signal
@pytest.mark.parametrize("noise", ["heavy-tailed", "skewed"])
def test_spikes_on_a_smooth_signal_are_no_volatility(noise, rng):
    def is_counted():
        X = OTHERS[noise](rng, 2000)[:, :2]
        X[:, 0] += 5 * np.sin(np.arange(2000) / 20)
        return fitted(X, alpha=0.05, min_components=1).signal_dimension_ > 0

    assert_rate((is_counted() for _ in range(200)), at_most=0.25)


@allow_no_signal
def test_no_volatile_source_is_said(rng):
    X = rng.standard_t(3, (1000, 4))
    with pytest.warns(UserWarning, match="No volatile source found"):
        assert fitted(X).n_components_ == 0
    assert fitted(X, min_components=1).n_components_ == 1


def test_what_it_does_not_support_is_refused_by_name(X):
    with pytest.raises(ValueError, match="VolatilityDimension cannot impute"):
        fitted(X, nan_policy="impute")
    with pytest.raises(ValueError, match="without those values, set nan_policy='omit'"):
        fitted(np.where(X.max() == X, np.nan, X))
    with pytest.raises(ValueError, match=r"VolatilityDimension .* Dask"):
        fitted(da.from_array(X))
    with pytest.raises(ValueError, match="n_components must be 'auto' or an integer"):
        fitted(X, n_components=0.9)
    with pytest.raises(TypeError, match="got VolatilityDimension"):
        source_stability(fitted(X), X)
    with pytest.raises(TypeError, match="got VolatilityDimension"):
        SignalDenoiser(VolatilityDimension()).fit(X)


def test_the_displays(X):
    model = fitted(X)
    assert_array_equal(DimensionDisplay.from_estimator(model).pvalues, model.pvalues_)
    assert LoadingsDisplay.from_estimator(model).axes_.shape == (2,)
    display = SourcesDisplay.from_estimator(model, X)
    sizes = pd.Series(np.log1p(model.transform(X)[:, 0] ** 2 / 4))
    assert display.autocorrelations[0, 0] == pytest.approx(sizes.autocorr(), abs=0.01)
    assert display.axes_[0, 1].get_title() == "Autocorrelation of sizes"


@slow
@allow_doubt
@pytest.mark.parametrize("kind", OTHERS)
def test_the_count_is_seldom_wrong(kind, rng):
    def is_right():
        X = mixed(rng, garch(rng, (1500, 2)), OTHERS[kind](rng, 1500))
        model = VolatilityDimension(random_state=rng)
        warnings_of(model.fit, X)
        return model.n_components_ == 2

    assert_rate((is_right() for _ in range(1000)), at_least=0.85)


@slow
@pytest.mark.parametrize("kind", ["heavy-tailed", "smooth"])
def test_the_level(kind, rng):
    def is_too_large():
        model = VolatilityDimension(alpha=0.1, random_state=rng)
        warnings_of(model.fit, mixed(rng, OTHERS[kind](rng, 600)))
        return model.n_components_ > 0

    assert_rate((is_too_large() for _ in range(2000)), at_most=0.1)


@slow
@pytest.mark.parametrize(("kind", "share"), [("Gaussian", 0.25), ("heavy-tailed", 1)])
def test_the_sources_beat_those_of_fastica(kind, share, rng):
    ratios = []
    for _ in range(30):
        sources = garch(rng, (2000, 3))
        X = mixed(rng, sources, OTHERS[kind](rng, 2000))
        models = [VolatilityDimension(3, random_state=rng), FastICA(random_state=0)]
        for model in models:
            warnings_of(model.fit, X)
        ours, theirs = (np.mean(1 - matches(one.transform(X), sources) ** 2) for one in models)
        ratios.append(np.log(ours / theirs))
    assert np.mean(ratios) + 2 * np.std(ratios) / np.sqrt(len(ratios)) < np.log(share)


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_very_wild_source_comes_before_a_milder_one(rng):
    def is_first():
        logs = np.column_stack([autoregression(rng, 2000, [0.97]) for _ in range(2)])
        sources = rng.normal(size=(2000, 2)) * np.exp([2, 1] * logs / logs.std(axis=0))
        first = fitted(sources, n_components=2).transform(sources)[:, 0]
        return np.abs(np.corrcoef(first, sources.T)[0, 1:]).argmax() == 0

    assert_rate((is_first() for _ in range(300)), at_least=0.85)


def test_refusals_advise_no_lags(volatile):
    with pytest.raises(ValueError, match=r"longest segment has 1\. Check that"):
        fitted(volatile, segments=np.arange(2000))
    volatile[::2] = np.nan
    with pytest.raises(ValueError, match=r"at lag 1\. Use more rows"):
        fitted(volatile, nan_policy="omit")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_shift_in_one_column_is_no_volatile_source(rng):
    def count():
        sources = rng.normal(size=(1500, 5))
        sources[:, 0] *= rng.lognormal(0, 0.7, 50).repeat(30)
        X = sources @ rng.normal(size=(5, 5))
        X[750:, 1] += 3 * X[:, 1].std()
        return VolatilityDimension().fit(X).n_components_

    assert_rate((count() == 1 for _ in range(200)), at_least=0.85)
