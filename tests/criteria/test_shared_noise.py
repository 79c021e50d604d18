"""noise="shared", with the default criterion."""

import pickle

import dask.array as da
import numpy as np
import pytest
from helpers import (
    assert_rate,
    assert_same_fit,
    autoregression,
    matches,
    plain_autocovariances,
    slow,
)
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from support.filters import FILTERS
from support.noises import NOISES

from sklearn_sos import (
    AMUSEDimension,
    DimensionDisplay,
    DimensionWarning,
    SOBIDimension,
    SourcesDisplay,
)
from sklearn_sos.datasets import make_mixture


@pytest.fixture
def smooth(X):
    return lfilter([1], [1, -0.8], X, axis=0)


@slow
@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("n_noises", [5, 20])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_signals_are_found_after_any_filter(name, n_noises, rng):

    def right():
        for _ in range(250):
            X, sources, _ = make_mixture(3000, 3, n_noises, random_state=rng)
            found = SOBIDimension(noise="shared").fit(FILTERS[name](X)).components_
            # Judged before the filter, since filtered series can correlate by chance.
            yield (len(found) == 3 and matches(X @ found.T, sources[:, :3]).min() > 0.9)

    assert_rate(right(), at_least=0.92)


@slow
@pytest.mark.parametrize("case", ["gaps", "segments", "more signals"])
def test_the_level_holds(Estimator, case, rng):
    n_signals = 5 if case == "more signals" else 2

    def rejected():
        for _ in range(400):
            X = make_mixture(3000, n_signals, 3, random_state=rng)[0].cumsum(axis=0)
            X[rng.random(3000) < 0.15 * (case == "gaps")] = np.nan
            labels = np.arange(3000) // 25 if case == "segments" else None
            model = Estimator(noise="shared", nan_policy="omit", n_components=1)
            pvalues = model.fit(X, segments=labels).pvalues_
            yield (pvalues[n_signals] < 0.05 or pvalues[n_signals - 1] > 0.05)

    assert_rate(rejected(), at_most=0.1)


def test_a_signal_may_be_whiter_than_the_noise(Estimator, rng):
    sources = np.column_stack([autoregression(rng, 5000, [phi]) for phi in (0, 0.5, *[0.8] * 4)])
    X = sources @ rng.normal(size=(6, 6))
    model = Estimator(noise="shared", alpha=1e-4).fit(X)
    assert model.n_components_ == 2
    assert np.abs(np.diag(model.transform(X).T @ sources[:, :2]) / 5000).min() > 0.98
    assert (np.diff(model.autocorrelation_ratio_) <= 0).all()
    share = model.autocorrelation_ratio_[0] + 1e-3
    assert Estimator(noise="shared", n_components=share).fit(X).n_components_ == 2


def test_attributes_describe_the_rows_as_given(Estimator, smooth):
    X = np.column_stack([smooth, smooth.sum(axis=1)]) + 7
    model = Estimator(noise="shared", n_components=6).fit(X)
    sources = model.transform(X)
    assert_allclose(sources, (X - X.mean(axis=0)) @ model.components_.T, atol=1e-9)
    matrices = plain_autocovariances(sources, model.lags_)[0]
    assert_allclose(matrices[0].diagonal(), 1)
    assert_allclose(model.autocorrelations_, np.einsum("lii->li", matrices[1:]), atol=1e-9)
    assert_allclose(model.inverse_transform(sources), X)
    assert model.rank_ == 6
    assert "shared noise" in pickle.loads(pickle.dumps(model)).summary()


@pytest.mark.parametrize("chunks", [(400, 4), ((1, 2, 0, 3, 1491, 3), (6,))], ids=str)
def test_dask_gives_the_fit_in_memory(Estimator, chunks, smooth):
    smooth[[1, 399, 400, 900]], labels = np.nan, np.arange(1500) // 405
    fits = [
        Estimator(noise="shared", nan_policy="omit").fit(X, segments=labels)
        for X in (da.from_array(smooth, chunks), smooth)
    ]
    assert_same_fit(*fits)


def test_dask_with_unknown_chunk_sizes(smooth):
    lazy = da.from_array(smooth, 400)[da.arange(1500, chunks=400) >= 450]
    assert_same_fit(*(SOBIDimension(noise="shared").fit(X) for X in (lazy, smooth[450:])))


@pytest.mark.parametrize("missing", [0, 0.05])
def test_the_score_approaches_the_entropy_rate(Estimator, missing, rng):
    n, phis, mixing = 30_000, np.array([-0.3, 0.8, 0.8, 0.8]), rng.normal(size=(4, 4))
    X = np.column_stack([autoregression(rng, 2 * n, [phi]) for phi in phis]) @ mixing.T
    X[rng.random(2 * n) < missing] = np.nan
    # A row that follows k - 1 gaps has the error variance 1 - phi**(2 k).
    k = np.arange(1, 9)[:, None]
    log_errors = np.sum((1 - missing) * missing ** (k - 1) * np.log(1 - phis ** (2 * k)))
    expected = -(4 * np.log(2 * np.pi * np.e) + log_errors) / 2 - np.linalg.slogdet(mixing)[1]
    model = Estimator(noise="shared", nan_policy="omit", n_components=1).fit(X[:n])
    error = 0.5 * np.sqrt(np.sum(2 * (1 + phis**2) / (1 - phis**2)) / n)
    assert model.score(X[n:]) == pytest.approx(expected, abs=4 * error)


def test_both_displays_draw_the_noise(Estimator, smooth):
    model = Estimator(noise="shared").fit(smooth)
    noise = model.autocorrelations_[:, model.signal_dimension_ :].mean(axis=1)
    inset = DimensionDisplay.from_estimator(model).axes_[0].child_axes[0]
    assert_allclose(inset.lines[-1].get_ydata(), noise)
    for panel in SourcesDisplay.from_estimator(model, smooth).axes_[:, 1]:
        drawn = panel.lines[0].get_ydata()[: len(noise)]
        assert_allclose(drawn, noise * (1 - model.lags_ / 1500))


def test_the_default_says_that_it_dropped_nothing(Estimator, smooth):
    with pytest.warns(DimensionWarning, match=r"Nothing was dropped.*noise='shared'.*factors"):
        assert Estimator().fit(smooth).n_components_ == 6
    assert Estimator(n_components=0.9).fit(smooth).signal_dimension_ == 6


def test_so_does_shared_noise_when_no_sources_are_alike():
    with pytest.warns(DimensionWarning, match="No two of the 6 sources are alike"):
        SOBIDimension(noise="shared").fit(make_mixture(3000, 6, 0, random_state=0)[0])


@pytest.mark.parametrize("criterion", ["asymptotic", "sign_flip"])
def test_the_other_tests_names_run_the_robust_one(criterion, smooth):
    model = SOBIDimension(noise="shared", criterion=criterion).fit(smooth)
    assert_same_fit(model, SOBIDimension(noise="shared").fit(smooth))
    assert "robust test" in model.summary()


@slow
@pytest.mark.parametrize("name", ["Running total", "Mean of 5 rows", "Zero-phase band-pass"])
@pytest.mark.parametrize("noise", ["Stochastic volatility", "Shared burst"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_may_change_its_variance(name, noise, rng):
    def right():
        for _ in range(130):
            _, sources, mixing = make_mixture(3000, 3, 5, random_state=rng)
            sources[:, 3:] = NOISES[noise](rng, (3000, 5))
            model = SOBIDimension(noise="shared").fit(FILTERS[name](sources @ mixing.T))
            found = model.components_ @ mixing
            yield (len(found) == 3 and matches(sources @ found.T, sources[:, :3]).min() > 0.9)

    assert_rate(right(), at_least=0.85)


def test_refusals(X):
    for criterion in ("bootstrap", "ladle"):
        with pytest.raises(ValueError, match=r"assumes white noise.*'robust'"):
            SOBIDimension(noise="shared", criterion=criterion).fit(X)
    with pytest.raises(ValueError, match="noise='shared' needs the rows a second time"):
        SOBIDimension(noise="shared").partial_fit(X)
    with pytest.raises(ValueError, match="noise must be"):
        AMUSEDimension(noise="pink").fit(X)
