"""source_stability, against simulated sources whose true error is known."""

import pickle

import dask.array as da
import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import allow_doubt, assert_rate, autoregression, slow
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from support.refits import SETTINGS, stability_trial

from sklearn_sos import LoadingsDisplay, SignalDenoiser, SOBIDimension
from sklearn_sos.datasets import make_mixture
from sklearn_sos.inspection import source_stability

pytestmark = allow_doubt


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("setting", SETTINGS)
def test_the_errors_that_it_gives_are_the_true_ones(setting, rng):
    said, true, covered, *_ = np.transpose([stability_trial(setting, rng) for _ in range(40)])
    for excess in (said - 0.6 * true, 2.2 * true - said, covered - 0.88, 0.99 - covered):
        assert excess.mean() > -2 * excess.std() / np.sqrt(len(excess))


@slow
def test_twins_share_a_group_and_distinct_signals_do_not(rng):
    twins = (stability_trial("Two signals with one spectrum", rng)[3] for _ in range(150))
    assert_rate(twins, at_least=0.8)
    assert_rate(
        (any(stability_trial("Distinct signals", rng)[3:]) for _ in range(300)), at_most=0.05
    )


def test_the_summary_says_what_to_interpret(rng):
    """Five copies of one spectrum are sure to blend, and the noise that is kept is no source."""
    slopes = [0.9] * 5 + [-0.6] + [0] * 14
    X = np.column_stack([autoregression(rng, 4000, [slope]) for slope in slopes])
    frame = pd.DataFrame(X).add_prefix("x")
    result = source_stability(SOBIDimension(n_components=7).fit(frame), frame, random_state=0)
    heading, _, *rows = result.summary().splitlines()
    assert heading.endswith("1 of the 7 kept sources can be interpreted alone: 5.")
    assert rows[5].split()[-2:] == ["x5", "yes"]
    assert sum(row.endswith("only as a group") for row in rows) == 5
    assert rows[6].endswith("no, it is noise")
    assert result.mixing_se.shape == (20, 7)


@pytest.mark.parametrize(
    "options",
    [
        {"nan_policy": "omit"},
        {"nan_policy": "impute", "criterion": "sign_flip", "refine": True},
        {"nan_policy": "omit", "noise": "shared", "max_rank": "auto"},
        {"nan_policy": "omit", "criterion": "robust", "n_components": 0.9, "warm_start": True},
    ],
    ids=str,
)
def test_any_options_with_gaps_and_segments(Estimator, options, rng):
    X = make_mixture(6000, 3, 3, random_state=0)[0]
    X = rng.permutation(X.reshape(120, 50, 6)).reshape(-1, 6)
    X[rng.random(X.shape) < 0.01] = X[1000:2500] = np.nan
    labels = np.arange(6000) // 50
    model = Estimator(random_state=0, **options).fit(X, segments=labels)
    before = pickle.dumps(model)
    result = source_stability(model, X, segments=labels, n_halves=6, random_state=0)
    assert result.stability[:3].min() > 0.8
    assert pickle.dumps(model) == before


def test_units_and_workers_change_nothing(X, capsys):
    units = np.array([1e-150, 1e-8, 1, 3, 1e9, 1e150])
    plain = source_stability(SOBIDimension().fit(X), X, random_state=0, verbose=True)
    assert "20/20" in capsys.readouterr().err
    with joblib.parallel_config("threading"):
        other = source_stability(
            SOBIDimension().fit(X * units), X * units, random_state=0, n_jobs=2
        )
    assert_allclose(other.stability, plain.stability, atol=1e-4)
    assert_allclose(other.mixing_se / units[:, None], plain.mixing_se, atol=1e-3)
    assert other.summary() == plain.summary()


@pytest.mark.filterwarnings("ignore:X has only two values")
def test_a_source_that_half_of_the_halves_lack_is_not_stable(rng):
    flag = np.arange(2000) // 40 == 7
    X = np.column_stack([make_mixture(2000, 2, 0, random_state=0)[0], flag])
    model = SOBIDimension().fit(X)
    result = source_stability(model, X, random_state=0)
    is_flag = np.abs(model.mixing_[2]) > 0.9 * flag.std()
    assert result.stability[is_flag] < 0.55
    assert result.stability[~is_flag].min() > 0.95


def test_refusals(X, rng):
    model = SOBIDimension().fit(X)
    wide = rng.normal(size=(60, 40))
    for error, message, estimator, rows in [
        (
            ValueError,
            "too few rows.*need 80",
            SOBIDimension(20, n_components=1).fit(X[:70]),
            X[:70],
        ),
        (ValueError, "need 84.*max_rank", SOBIDimension(1, n_components=1).fit(wide), wide),
        (ValueError, "kept no source", SOBIDimension(n_components=0).fit(X), X),
        (ValueError, "expecting 6 features", model, X[:, :5]),
        (TypeError, "in memory", model, da.from_array(X)),
        (TypeError, "Expected a fitted SOBIDimension", SignalDenoiser().fit(X), X),
        (NotFittedError, "not fitted", SOBIDimension(), X),
    ]:
        with pytest.raises(error, match=message):
            source_stability(estimator, rows)


@pytest.mark.parametrize("n_columns", [8, 378])
def test_the_display_shows_standardised_loadings_and_their_errors(n_columns, rng):
    signals = make_mixture(400, 3, 0, random_state=rng)[1]
    X = signals @ rng.normal(size=(3, n_columns)) + rng.normal(size=(400, n_columns))
    frame = pd.DataFrame(X * np.logspace(-3, 3, n_columns)).add_prefix("site ")
    model = SOBIDimension(n_components=3, max_rank=8).fit(frame)
    result = source_stability(model, frame, n_halves=4, random_state=0)
    display = LoadingsDisplay.from_estimator(model, stability=result, sources=[2, 0])
    correlations = np.corrcoef(X.T, model.transform(frame).T)[:n_columns, n_columns:]
    assert_allclose(display.loadings, correlations[:, [2, 0]], atol=1e-9)
    spans = np.ptp(display.axes_[0].collections[0].get_segments(), axis=1)[:, 1]
    assert_allclose(spans, 4 * result.mixing_se[:, 2] / frame.std(ddof=0))
    display.figure_.canvas.draw()
    boxes = [label.get_window_extent() for label in display.axes_[-1].get_xticklabels()]
    assert_array_equal([box.count_overlaps(boxes) for box in boxes], 1)
    with pytest.raises(ValueError, match="for this fit"):
        LoadingsDisplay.from_estimator(model.fit(frame[1:]), stability=result)


def test_long_names_keep_what_tells_them_apart(X):
    names = [f"Seasonally adjusted gross product of {k} (millions of dollars)" for k in "ABCDEF"]
    display = LoadingsDisplay.from_estimator(SOBIDimension().fit(pd.DataFrame(X, columns=names)))
    assert [label.get_text() for label in display.axes_[-1].get_xticklabels()] == list("ABCDEF")


@pytest.mark.parametrize("nan_policy", ["raise", "impute"])
def test_a_frozen_estimator_is_accepted(nan_policy, X, rng):
    X = X - X.mean(axis=0)
    if nan_policy == "impute":
        X[:400, 0] = np.nan
    model = SOBIDimension(nan_policy=nan_policy, criterion="sign_flip", random_state=0).fit(X)
    frozen = source_stability(FrozenEstimator(model), X, n_halves=2, random_state=0)
    assert frozen.summary() == source_stability(model, X, n_halves=2, random_state=0).summary()
