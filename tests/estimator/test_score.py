import numpy as np
import pytest
from helpers import FALSE_ALARM, allow_doubt, allow_no_signal, assert_rate, autoregression, slow
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import butter, sosfiltfilt
from scipy.stats import chi2, multivariate_normal
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from statsmodels.tsa.arima_process import arma_acf
from statsmodels.tsa.stattools import pacf_burg

from sklearn_sos import SOBIDimension
from sklearn_sos._utils.autoregression import Burg, correlogram
from sklearn_sos.datasets import make_mixture


def test_without_components_it_is_the_gaussian_likelihood(Estimator, X):
    expected = multivariate_normal(X.mean(axis=0), np.cov(X.T, bias=True)).logpdf(X).mean()
    assert Estimator(n_components=0).fit(X).score(X) == pytest.approx(expected)


def test_it_approaches_the_entropy_rate(Estimator, rng):
    n, phis, mixing = 100_000, np.array([0.9, -0.6, 0]), rng.normal(size=(3, 3))
    X = np.column_stack([autoregression(rng, 2 * n, [phi]) for phi in phis]) @ mixing.T
    expected = -0.5 * np.log(2 * np.pi * np.e * (1 - phis**2)).sum() - np.linalg.slogdet(mixing)[1]
    # Each log variance has a standard error of at most sqrt(2 (1 + phi²) / (1 - phi²) / n).
    error = 0.5 * np.sqrt(np.sum(2 * (1 + phis**2) / (1 - phis**2)) / n)
    assert Estimator().fit(X[:n]).score(X[n:]) == pytest.approx(expected, abs=4 * error)


def test_burg_agrees_with_statsmodels(rng):
    series = autoregression(rng, 500, [0.5, -0.3])
    burg = Burg(series[:, None], np.arange(500))
    partials = [burg.advance()[0] for _ in range(20)]
    assert_allclose(partials, pacf_burg(series, 20, demean=False)[0][1:], atol=1e-10)


@allow_doubt
@pytest.mark.parametrize("noise", ["white", "shared"])
def test_gaps_at_the_ends_change_nothing(noise):
    X = sosfiltfilt(butter(4, 0.2, output="sos"), make_mixture(2600, random_state=0)[0], axis=0)
    model, gap = SOBIDimension(noise=noise, nan_policy="omit").fit(X[:2000]), X[:40] * np.nan
    score = model.score(X[2000:])
    for parts in ([X[2000:], gap[:1]], [gap, X[2000:], gap]):
        assert model.score(np.vstack(parts)) == pytest.approx(score, abs=1e-6)
    # No predictor does worse than the best one with four coefficients, found by least squares.
    sources = (X[2000:] - model.mean_) @ model.unmixing_.T
    windows = sliding_window_view(sources, 5, axis=0).transpose(1, 0, 2)
    errors = [np.linalg.lstsq(one[:, :4], one[:, 4], rcond=None)[1] / 596 for one in windows]
    floor = (
        np.linalg.slogdet(model.unmixing_)[1]
        - np.log(2 * np.pi * np.e * np.ravel(errors)).sum() / 2
    )
    assert score > floor


def test_the_correlogram_counts_only_real_pairs(rng):
    X, segment_starts = rng.normal(size=(10_000, 2)), np.array([5, 12, 3000, 6000, 9990])
    labels = np.searchsorted(segment_starts, np.arange(10_000), side="right")
    expected = [
        np.sum(X[k:] * X[: 10_000 - k] * (labels[k:] == labels[: 10_000 - k])[:, None], axis=0)
        for k in range(31)
    ]
    assert_allclose(correlogram(X, segment_starts, 30), expected, atol=1e-8)


@slow
@allow_doubt
@pytest.mark.parametrize("season", [7, 12, 24, 52])
def test_the_search_finds_the_season_and_keeps_the_rest(season, rng):
    best = []
    for _ in range(100):
        seasonal = autoregression(rng, 1500, [0] * (season - 1) + [0.6])
        short = np.convolve(rng.normal(size=1501), [1, 0.8], "valid")
        X = np.column_stack([seasonal, short, rng.normal(size=(1500, 4))]) @ rng.normal(size=(6, 6))
        grid = {"lags": [1, 3, 6, [season], [1, 2, season]]}
        search = GridSearchCV(SOBIDimension(), grid, cv=TimeSeriesSplit(), refit=False)
        best.append(search.fit(X).best_params_["lags"])
    assert_rate((lags == [1, 2, season] for lags in best), at_least=0.9)


@pytest.mark.parametrize("n_components", [0, 3, 6])
@pytest.mark.parametrize("n_rows", [1, 2, 3, 10, 400])
def test_it_is_finite(Estimator, n_components, n_rows, X):
    X = np.column_stack([X, X.sum(axis=1)])
    X[1::9] = np.nan
    model = Estimator(n_components=n_components, nan_policy="omit").fit(X[:1000])
    folds = (X[1001:], np.tile(model.mean_, (400, 1)), np.arange(2800.0).reshape(400, 7) * 1e9)
    assert np.isfinite([model.score(fold[:n_rows]) for fold in folds]).all()
    assert np.isfinite(model.score(X[1001:][:n_rows], segments=np.arange(n_rows)))


def test_a_fold_of_gaps_warns(X):
    with pytest.warns(UserWarning, match="nothing to score"):
        assert SOBIDimension(nan_policy="omit").fit(X).score(X * np.nan) == 0


def exact_likelihood(series, coefficients, labels):
    """Per row, with the true coefficients and the best scale, from each segment's covariance."""
    covariance = toeplitz(arma_acf([1, *-np.array(coefficients)], [1], len(series)))
    errors, scales = [], []
    for label in np.unique(labels):
        rows = np.flatnonzero((labels == label) & ~np.isnan(series))
        root = np.linalg.cholesky(covariance[np.ix_(rows, rows)])
        errors.extend(np.linalg.solve(root, series[rows]))
        scales.extend(root.diagonal())
    return -np.log(scales).mean() - np.log(2 * np.pi * np.e * np.mean(np.square(errors))) / 2


@pytest.mark.parametrize(
    "coefficients", [[0.95], [1.7, -0.9], [*[0] * 23, 0.7], [0.4, *[0] * 10, 0.4]], ids=len
)
@pytest.mark.parametrize(("missing", "length"), [(0.05, 1200), (0.3, 1200), (0, 40), (0.1, 40)])
@allow_no_signal
def test_gaps_and_borders_give_the_exact_likelihood(coefficients, missing, length, rng):
    n, series = 1200, autoregression(rng, 1200, coefficients)
    series[rng.random(n) < missing] = np.nan
    series -= np.nanmean(series)
    labels, model = np.arange(n) // length, SOBIDimension(n_components=1, nan_policy="omit")
    score = model.fit(series[:, None]).score(series[:, None], segments=labels)
    # BIC charges for each partial autocorrelation, and fitting them gains half a chi-square.
    count = len(coefficients) if coefficients[0] else 1
    charge, chance = count * np.log(n) / 2 + np.log(370), chi2.isf(FALSE_ALARM, count) / 2
    expected = exact_likelihood(series, coefficients, labels)
    assert -(charge + chance) < (score - expected) * model.n_samples_seen_ < chance


def test_short_segments_do_not_hide_a_season(rng):
    signals = [autoregression(rng, 12_000, model) for model in ([0.4], [*[0] * 23, 0.7])]
    X = np.column_stack([*signals, rng.normal(size=(12_000, 3))]) @ rng.normal(size=(5, 5))
    labels = np.arange(6000) // 40
    fits = [
        SOBIDimension(lags, n_components=1).fit(X[:6000], segments=labels) for lags in (1, [24])
    ]
    short, seasonal = (model.score(X[6000:], segments=labels) for model in fits)
    # They gain -log(1 - 0.16) / 2 on 39 rows in 40, and -log(1 - 0.49) / 2 on 16.
    assert seasonal - short == pytest.approx(0.135 - 0.085, abs=4 * np.sqrt(0.35 / 6000))
    assert seasonal > short


@slow
@pytest.mark.parametrize("refine", [False, True])
def test_a_search_picks_the_true_number_of_components(refine, rng):
    model = SOBIDimension(criterion="sign_flip", refine=refine, random_state=0)
    search = GridSearchCV(model, {"n_components": range(8, 1, -1)}, cv=TimeSeriesSplit(3))
    draws = (make_mixture(2000, 3, 5, random_state=rng)[0] for _ in range(60))
    assert_rate((search.fit(X).best_params_["n_components"] == 3 for X in draws), at_least=0.8)


def test_keeping_a_noise_costs_a_coefficient(X):
    scores = [SOBIDimension(n_components=k).fit(X[:1000]).score(X[1000:]) for k in (3, 4)]
    assert scores[0] - scores[1] == pytest.approx(np.log(500) / 2 / 500)
