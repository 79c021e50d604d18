"""refine=True: its accuracy against theory, and its behaviour beside every other option."""

import pickle

import dask.array as da
import numpy as np
import pytest
from helpers import (
    FALSE_ALARM,
    allow_no_signal,
    assert_same_up_to_sign,
    autoregression,
    matches,
    plain_autocovariances,
    slow,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz
from scipy.stats import chi2
from sklearn.exceptions import ConvergenceWarning
from statsmodels.tsa.arima_process import arma_acovf
from support.imperfect import KINDS, ar, log_ratio

from sklearn_sos import (
    Bootstrap,
    Ladle,
    SignalAugmenter,
    SOBIDimension,
    SourcesDisplay,
)
from sklearn_sos._core.refinement import search as refinement
from sklearn_sos.datasets import make_mixture, make_paper_setting

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_sos.DimensionWarning")


def error(model, X, signals):
    return np.mean(1 - matches(X @ model.components_.T, signals) ** 2)


def errors(X, signals, fitted_to=None, segments=None, **params):
    """Without and with refinement."""
    models = (
        SOBIDimension(n_components=signals.shape[1], refine=refine, **params)
        for refine in (False, True)
    )
    rows = X if fitted_to is None else fitted_to
    return [error(model.fit(rows, segments=segments), X, signals) for model in models]


def smooth_and_bursty(rng, n_rows=1500, n_noises=5):
    """Signals that are correlated by chance, as real ones are."""
    signals = np.column_stack(
        [autoregression(rng, n_rows, model) for model in ([0.98], [1.8, -0.82], [0.9])]
    )
    sources = np.hstack([signals, rng.normal(size=(n_rows, n_noises))])
    return sources @ rng.normal(size=(3 + n_noises,) * 2), signals


@slow
def test_it_reaches_the_cramer_rao_bound(rng):
    n, models = 2000, np.array([[1.2, -0.5], [0.6, -0.6], [-0.3, 0.4], [-1.0, -0.3]])
    filters = np.column_stack([np.ones(4), -models])
    covariances = [toeplitz(arma_acovf(a, [1], 3)) for a in filters]
    # bend[i, j]: the variance of source j under i's filter, both with innovations of variance 1.
    bend = np.array([[a @ covariance @ a for covariance in covariances] for a in filters])
    apart, deviations = ~np.eye(4, dtype=bool), np.sqrt([c[0, 0] for c in covariances])
    bound = bend.T[apart] / (bend * bend.T - 1)[apart] / n
    ratios = []
    for _ in range(400):
        sources = np.column_stack([autoregression(rng, n, model) for model in models]) * deviations
        gain = SOBIDimension(n_components=4, refine=True).fit(sources).components_
        gain = gain[np.abs(gain * deviations).argmax(axis=0)]
        ratios.append(np.mean((gain / gain.diagonal()[:, None])[apart] ** 2 / bound))
    margin = 2 * np.std(ratios) / np.sqrt(len(ratios))
    assert 0.9 < np.mean(ratios) < 1.15 - margin


@pytest.mark.parametrize("fault", ["none", "glitches", "gaps and segments", "running total"])
def test_the_sources_are_cleaner(fault, rng):
    ratios = []
    for _ in range(40):
        X, signals = smooth_and_bursty(rng)
        Y, params = X.copy(), {}
        if fault == "glitches":
            Y[rng.integers(1500, size=8), range(8)] += 15 * X.std(axis=0)
        elif fault == "gaps and segments":
            Y[rng.random(1500) < 0.02] = np.nan
            params = {"nan_policy": "omit", "segments": np.arange(1500) // 250}
        elif fault == "running total":
            # The total of so smooth a signal is nearly a trend, so these have shorter memories.
            signals = ar(rng, 1500, 0.9, 0.6, [1.2, -0.5])
            X = np.hstack([signals, rng.normal(size=(1500, 5))]) @ rng.normal(size=(8, 8))
            Y, params = X.cumsum(axis=0), {"noise": "shared"}
        ratios.append(np.log(np.divide(*errors(X, signals, Y, **params))))
    assert np.mean(ratios) - 3 * np.std(ratios) / np.sqrt(len(ratios)) > 0


def with_sensor_noise(rng):
    X, sources, _ = make_mixture(2000, random_state=rng)
    return X + 0.3 * rng.normal(size=X.shape), sources[:, :3]


HARD = {
    "150 rows": lambda rng: make_mixture(150, random_state=rng)[:2],
    "700 x 100": lambda rng: make_mixture(700, 3, 97, random_state=rng)[:2],
    "moving averages": lambda rng: make_paper_setting("H2", random_state=rng)[:2],
    "sensor noise": with_sensor_noise,
}


@slow
@pytest.mark.parametrize("case", HARD)
def test_it_is_never_much_worse(case, rng):
    draws = (HARD[case](rng) for _ in range(10 if "700" in case else 300))
    losses = [-np.log(np.divide(*errors(X, sources[:, :3]))) for X, sources in draws]
    assert np.mean(losses) + 2 * np.std(losses) / np.sqrt(len(losses)) < np.log(1.15)


@pytest.mark.parametrize(
    "kind",
    [
        "Two close modes, 1% sensor noise",
        "Three modes, 3% sensor noise",
        "Counts",
        "Rounded to 3 steps per deviation",
        "Promotions of height 30",
        "Spikes every 63 rows",
        "Cauchy noises",
        "One sensor a row late",
        "Three modes, coloured sensor noise",
        "Band-pass, shared noise",
    ],
)
def test_it_does_no_harm_where_the_model_fails(kind, rng):
    assert np.mean([log_ratio(KINDS[kind], rng) for _ in range(16)]) < np.log(1.15)


@slow
@pytest.mark.parametrize("kind", KINDS)
def test_no_kind_of_imperfect_data_is_clearly_harmed(kind, rng):
    losses = [log_ratio(KINDS[kind], rng) for _ in range(64)]
    assert np.mean(losses) - 2 * np.std(losses) / np.sqrt(len(losses)) < np.log(1.15)


@pytest.mark.filterwarnings("ignore:The covariance of X is dominated")
@pytest.mark.parametrize("kind", ["Promotions of height 15", "Promotions of height 30", "Rainfall"])
def test_a_spiky_signal_is_never_exchanged_for_a_noise(kind, rng):
    for _ in range(10):
        X, signals = KINDS[kind](rng)[:2]
        model = SOBIDimension(n_components=2, criterion="sign_flip", refine=True, random_state=0)
        assert matches(model.fit_transform(X), signals).min() > 0.9


@pytest.mark.parametrize("column", [0, 3], ids=["in the signal", "in a noise"])
@allow_no_signal
def test_a_spike_is_not_copied_into_other_columns(column, rng):
    X = np.column_stack([ar(rng, 1000, 0.7), rng.normal(size=(1000, 5))])
    X[500, column] = 200
    model = SOBIDimension(n_components=1, criterion="asymptotic", refine=True)
    denoised = model.inverse_transform(model.fit_transform(X))
    # A least-squares fit to a spike repeats that row, whose other values are standard normal.
    assert np.abs(np.delete(denoised[500], column)).max() < 4
    assert (np.mean((denoised - X) ** 2, axis=0) <= X.var(axis=0) * (1 + 1e-9)).all()


@pytest.mark.filterwarnings("ignore:.*dominated by row")
def test_a_glitch_does_not_spoil_the_loadings_of_the_other_rows(rng):
    """Unless it is so large that those loadings would make a column louder."""
    X, sources, mixing = make_mixture(2000, random_state=rng)
    glitchy, truth = X.copy(), sources[:, :3] @ mixing[:, :3].T
    glitchy[[300, 900, 1500], [0, 3, 6]] += 10 * X.std()
    model = SOBIDimension(n_components=3, refine=True).fit(glitchy)
    errors = model.inverse_transform(model.transform(X)) - truth
    assert errors.var() < 0.01 * truth.var()


@pytest.mark.parametrize("n_rows", [1000, 1008, 5000])
def test_sines_and_cosines_stay_uncorrelated(n_rows, rng):
    angles = 2 * np.pi * np.arange(n_rows)[:, None] / [12, 7]
    sources = np.hstack([np.sin(angles), np.cos(angles), rng.normal(size=(n_rows, 4))])
    X = sources @ rng.normal(size=(8, 8))
    model = SOBIDimension(n_components=4, refine=True).fit(X)
    assert_allclose(np.corrcoef(model.transform(X).T), np.eye(4), atol=0.1)
    assert np.abs(model.mixing_ / X.std(axis=0)[:, None]).max() < 1.1


def test_the_summary_says_whether_it_ran(rng):
    for n_rows, words in ((59, "refinement skipped"), (60, "refined")):
        X = make_mixture(n_rows, 3, 17, random_state=rng)[0]
        plain, model = (SOBIDimension(n_components=3, refine=on).fit(X) for on in (False, True))
        assert f", {words})" in model.summary()
        assert np.array_equal(model.components_, plain.components_) == ("skipped" in words)


def test_a_listed_season_is_modelled(rng):
    sources = [autoregression(rng, 4000, [*[0] * 23, phi]) for phi in (0.95, -0.9)]
    sources = np.column_stack([*sources, rng.normal(size=(4000, 6))])
    refined = errors(sources @ rng.normal(size=(8, 8)), sources[:, :2], lags=[1, 24])[1]
    # Each other source leaks in with a variance of at most (1 - phi²) / (2 phi²) / rows.
    assert refined < 0.19 / (2 * 0.81) / 4000 * chi2.isf(FALSE_ALARM, 14) / 2


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"criterion": "robust", "n_components": 5},
        {"criterion": "sign_flip", "n_components": 2},
        {"criterion": Bootstrap(n_resamples=20), "max_rank": 5},
        {"criterion": Ladle(n_resamples=20)},
        {"noise": "shared", "n_components": 0.9},
        {"noise": "shared", "criterion": "sign_flip"},
    ],
    ids=str,
)
def test_the_tests_stay_and_the_attributes_describe_the_new_sources(Estimator, params, X):
    X = np.column_stack([X, X.sum(axis=1)]) + 5
    plain, model = (Estimator(random_state=0, refine=on, **params).fit(X) for on in (False, True))
    for name in ("signal_dimension_", "n_components_", "statistics_", "pvalues_", "ladle_curve_"):
        assert_array_equal(getattr(model, name, 0), getattr(plain, name, 0))
    assert not np.allclose(model.components_, plain.components_)
    sources = np.hstack([model.transform(X), model.transform_noise(X)])
    matrices = plain_autocovariances(sources, model.lags_)[0]
    assert_allclose(matrices[0].diagonal(), 1)
    assert_allclose(model.autocorrelations_, np.einsum("lii->li", matrices[1:]), atol=1e-9)
    assert (np.diff(model.autocorrelation_ratio_[: model.n_components_]) <= 0).all()
    loadings = model.mixing_ / X.std(axis=0)[:, None]
    assert (loadings.max(axis=0) > -loadings.min(axis=0)).all()
    denoised = model.inverse_transform(model.transform(X))
    assert_allclose(model.transform(denoised), model.transform(X), atol=1e-8)
    assert_allclose(model.transform_noise(denoised), 0, atol=1e-8)
    assert "refined" in pickle.loads(pickle.dumps(model)).summary()
    assert SourcesDisplay.from_estimator(model, X).axes_.shape == (model.rank_, 2)


def test_the_score_has_the_determinant_of_the_new_unmixing(rng):
    X = smooth_and_bursty(rng)[0]
    model = SOBIDimension(n_components=0, refine=True).fit(X)
    expected = np.linalg.slogdet(model.unmixing_)[1] - 4 * np.log(2 * np.pi * np.e)
    assert model.score(X) == pytest.approx(expected)


@pytest.mark.parametrize("noise", ["white", "shared"])
@pytest.mark.parametrize("is_long", [False, True])
def test_dask_units_order_and_float32_change_nothing(is_long, noise, rng, monkeypatch):
    if is_long:  # The excerpt is then part of the rows, and passes over all of them follow.
        monkeypatch.setattr(refinement, "_EXCERPT_CELLS", 1)
    X, labels = smooth_and_bursty(rng, 3000, 3)[0], np.arange(3000) // 700
    X[[5, 999, 1000, 2500]] = np.nan

    def sources(data):
        model = SOBIDimension(n_components=3, noise=noise, nan_policy="omit", refine=True)
        return np.asarray(model.fit_transform(data, segments=labels))

    expected = sources(X)
    assert_allclose(sources(da.from_array(X, (500, 4))), expected, atol=1e-6)
    assert_allclose(sources((X + 9)[:, ::-1] * [1e-9, 1, 1e9, 1, 1, 1]), expected, atol=1e-3)
    assert sources(X.astype(np.float32)).dtype == np.float32
    assert_allclose(sources(X.astype(np.float32)), expected, atol=1e-3)


def test_a_pass_over_all_rows_ends_where_the_rows_in_memory_do(rng, monkeypatch):
    X, signals = smooth_and_bursty(rng, 100_000, 3)
    whole = SOBIDimension(n_components=3, refine=True).fit(X)
    monkeypatch.setattr(refinement, "_EXCERPT_CELLS", X.size // 10)
    passed = SOBIDimension(n_components=3, refine=True).fit(X)
    # The excerpt alone, a tenth of the rows, would miss by 9 times the error. It has 10,000 rows,
    # as the excerpt of a table with 50 columns does.
    assert error(passed, X, whole.transform(X)) < error(whole, X, signals)


ROWS = np.arange(1000)
EXACT = {
    "sine": np.sin(ROWS / 7),
    "trend": ROWS / 300,
    "flag": 1.0 * (abs(ROWS - 300) < 20),
    "step": 1.0 * (ROWS > 600),
    "alternation": (-1.0) ** ROWS,
}


@pytest.mark.parametrize("noise", ["white", "shared"])
@pytest.mark.parametrize("name", EXACT)
def test_sources_with_few_or_no_innovations_come_out_all_but_exactly(name, noise, rng):
    sources = np.column_stack([EXACT[name], make_mixture(1000, 2, 4, random_state=rng)[1]])
    X = sources / sources.std(axis=0) @ rng.normal(size=(7, 7))
    found = SOBIDimension(n_components=3, noise=noise, refine=True).fit_transform(X)
    # Six sources leak in, each with a variance of at most the innovations' share over the rows.
    jumps = min(np.var(np.diff(sources[:, 0])) / np.var(sources[:, 0]), 1) * (
        name in ("flag", "step")
    )
    least = 1 - 1e-6 - jumps / 1000 * chi2.isf(FALSE_ALARM, 6) / 2
    assert (matches(found, sources[:, :3]) > [least, 0.95, 0.95]).all()


def test_a_lone_spike_stays_out_of_the_signals(rng):
    sources = np.column_stack([make_mixture(1000, 3, 1, random_state=rng)[1], 30 * (ROWS == 5)])
    found = SOBIDimension(n_components=3, criterion="asymptotic", refine=True)
    found = found.fit_transform(sources @ rng.normal(size=(5, 5)))
    assert matches(found, sources[:, :3]).min() > 0.95


def test_other_degenerate_data(Estimator, rng):
    noise = rng.normal(size=(500, 4))
    model = Estimator(refine=True, alpha=1e-6)
    assert model.fit_transform(noise).shape == (500, 0)
    alike = make_paper_setting("H3", random_state=rng)[0]
    no_noise = make_mixture(500, 4, 0, random_state=rng)[0]
    for X, segments in [
        (alike, None),
        (no_noise, None),
        (no_noise[:, :1], None),
        (no_noise[:15], None),
        (no_noise[:40], None),
        (no_noise, np.arange(500) // 8),
    ]:
        model.set_params(n_components=X.shape[1]).fit(X, segments=segments)
        sources = model.transform(X)
        assert_allclose(model.inverse_transform(sources), X, atol=1e-9)
        assert np.linalg.cond(sources) < 3


def test_a_wide_table_and_the_augmenter(X, rng):
    sources = make_mixture(200, 2, 2, random_state=rng)[1]
    wide = sources @ rng.normal(size=(4, 300)) + rng.normal(size=(200, 300))
    model = SOBIDimension(n_components=2, max_rank=6, refine=True)
    assert matches(model.fit_transform(wide), sources[:, :2]).min() > 0.98
    added = SignalAugmenter(model, n_principal=0).fit_transform(X)[:, 6:]
    assert_same_up_to_sign(added, model.fit_transform(X), atol=1e-9)


def test_messages(Estimator, X, rng, capsys):
    with pytest.raises(ValueError, match="refine=True needs the rows a second time"):
        Estimator(refine=True).partial_fit(X)
    with pytest.raises(TypeError, match="refine must be"):
        Estimator(refine="yes").fit(X)
    Estimator(refine=True, verbose=True).fit(X)
    assert "Refinement" in capsys.readouterr().err
    with pytest.warns(ConvergenceWarning, match="refinement did not converge"):
        SOBIDimension(1, refine=True, max_iter=1).fit(smooth_and_bursty(rng)[0])
