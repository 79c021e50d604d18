"""SignalForecaster, against forecasts that are known to be the best, and on ordinary input."""

import itertools
import os
import pickle
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_rate, autoregression, slow
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from sklearn_sos import SignalAugmenter, SignalForecaster, SOBIDimension
from sklearn_sos._forecasting import cleaning
from sklearn_sos._forecasting.autoregressions import _is_stable
from sklearn_sos.datasets import make_mixture

# In scikit-learn 1.6 this import fails without the variable if array-api-compat is installed.
with mock.patch.dict(os.environ, SCIPY_ARRAY_API="1"):
    from sklearn.utils import estimator_checks


def backtest(model, X, origins):
    return np.array([model.predict(X[:origin]) for origin in origins])


def test_it_is_nearly_the_best_forecast_of_a_mixture(rng):
    phi, mixing = np.array([0.9, -0.7, 0.5, 0, 0, 0]), rng.normal(size=(6, 6))
    sources = np.column_stack([autoregression(rng, 3500, [one]) for one in phi])
    X, origins = sources @ mixing, np.arange(3000, 3497)
    forecasts = backtest(SignalForecaster(3).fit(X[:3000]), X, origins)
    for step in range(3):
        best = sources[origins - 1] * phi ** (step + 1) @ mixing
        # Estimating 72 weights for each column by least squares would cost 72 / 3,000.
        assert np.mean((forecasts[:, step] - best) ** 2) < 0.024 * np.var(X[origins + step] - best)


def test_a_series_that_leads_another_is_used(rng):
    noise = rng.normal(size=(1203, 3))
    X = np.column_stack([noise[3:, :2], noise[:-3, 0] + 0.1 * noise[3:, 2]])
    forecasts = backtest(SignalForecaster(3).fit(X[:1000]), X, range(1000, 1197))
    assert np.mean((forecasts[:, 2, 2] - X[1002:1199, 2]) ** 2) < 0.1


def test_the_score_is_that_of_a_backtest(X):
    model, fold = SignalForecaster(4).fit(X[:1000]), X[1000:1101]
    origins = np.arange(50, 98)
    errors = backtest(model, fold, origins) - fold[origins[:, None] + np.arange(4)]
    assert model.score(fold) == pytest.approx(-np.mean(errors**2 / X[:1000].var(axis=0)))


def test_the_score_is_that_of_a_backtest_with_seasons_spikes_and_shifts(rng):
    X = 3 * rng.normal(size=(24, 3))[np.arange(1500) % 24] + rng.normal(size=(1500, 3))
    X[1230, 0] += 60
    X[1400:, 1] += 15
    model, fold = SignalForecaster(20).fit(X[:900]), X[900:]
    origins = np.arange(300, 581)
    with pytest.warns(UserWarning, match="far outside"):
        errors = backtest(model, fold, origins) - fold[origins[:, None] + np.arange(20)]
    assert model.score(fold) == pytest.approx(-np.mean(errors**2 / X[:900].var(axis=0)))


def test_neighbouring_steps_share_what_is_stored(rng):
    X = make_mixture(3000, 3, 4, random_state=rng)[0]
    short, long = (len(pickle.dumps(SignalForecaster(horizon).fit(X))) for horizon in (24, 336))
    assert long < 2 * short


def test_only_the_last_rows_are_read(X):
    model = SignalForecaster(3).fit(X)
    spoilt = np.vstack([np.full((9, 6), np.inf), X[-200:]])
    assert_allclose(model.predict(spoilt), model.predict())
    assert_allclose(model.predict_interval(X[-200:]), model.predict_interval())


@pytest.mark.parametrize("drift", [0, 0.3])
def test_random_walks_are_forecast_nearly_ideally(drift, rng):
    excess = []
    for _ in range(12):
        X = (rng.normal(size=(500, 5)) + drift).cumsum(axis=0)
        ideal = X[-1] + drift * np.arange(1, 13)[:, None]
        excess.append((SignalForecaster(12).fit(X).predict() - ideal) ** 2)
    # The ideal forecast's squared error is the number of steps.
    assert (np.mean(excess, axis=(0, 2)) < 0.1 * np.arange(1, 13)).all()


def test_short_walks_do_not_go_on_in_the_direction_that_they_took_by_chance(rng):
    n_rows, horizon = 150, 24
    ours, extrapolated = [], []
    for _ in range(12):
        X = rng.normal(size=(n_rows, 8)).cumsum(axis=0)
        ours.append(SignalForecaster(horizon).fit(X).predict()[-1] - X[-1])
        extrapolated.append(horizon * np.diff(X, axis=0).mean(axis=0))
    # The ideal forecast is the last row. We must be nearer to it than to the line through the ends.
    assert np.mean(np.square(ours)) < np.mean(np.subtract(ours, extrapolated) ** 2)


def test_the_interval_of_a_walk_widens_up_to_the_last_step(rng):
    X = rng.normal(size=(2000, 8)).cumsum(axis=0)
    lower, upper = SignalForecaster(24).fit(X).predict_interval()
    widths = upper - lower
    # Steps 15 to 24 share their regressions, but the ideal width grows as the root of the step.
    assert np.median(widths[23] / widths[19]) == pytest.approx(np.sqrt(24 / 20), abs=0.03)


def test_far_forecasts_do_not_explode(rng):
    X = np.exp(0.05 * np.arange(200))[:, None] * [1, 2] + rng.normal(size=(200, 2))
    ahead = SignalForecaster(150).fit(X).predict()
    # Going on at 5% a row would give 1,800 times the last value.
    assert (ahead[-1] > X[-1]).all()
    assert (ahead[-1] < 100 * X[-1]).all()


def test_a_straight_line_goes_on():
    X = np.arange(60.0)[:, None] * [1, -2]
    assert_allclose(SignalForecaster(10).fit(X[:50]).predict(), X[50:], atol=1e-3)


def test_stability_agrees_with_the_roots(rng):
    weights = rng.normal(size=(200, 3)) / 2
    radii = [np.abs(np.roots([1, -a, -b, 0, 0, -c])).max() for a, b, c in weights]
    assert_array_equal(_is_stable(weights, np.array([1, 2, 5])), np.less(radii, 1))


@slow
@pytest.mark.filterwarnings("ignore:The last value")  # Heavy tails reach that far in a few draws.
@pytest.mark.parametrize("kind", ["mixture", "walk", "heavy tails", "30 rows"])
def test_intervals_cover(kind):
    def covered(seed):
        rng = np.random.default_rng(seed)
        X = {
            "mixture": make_mixture(203, 2, 1, random_state=rng)[0],
            "walk": rng.normal(size=(203, 3)).cumsum(axis=0),
            "heavy tails": rng.standard_t(3, (203, 3)),
            "30 rows": rng.normal(size=(33, 3)),
        }[kind]
        model, step = SignalForecaster(3).fit(X[:-3]), seed % 3
        bounds = np.array([model.predict_interval(coverage=c) for c in (0.5, 0.9)])[:, :, step, 0]
        return (bounds[:, 0] <= X[step - 3, 0]) & (X[step - 3, 0] <= bounds[:, 1])

    once, again = itertools.tee(map(covered, range(1500)))
    assert_rate((half for half, _ in once), at_least=0.45, at_most=0.58)
    assert_rate((most for _, most in again), at_least=0.87, at_most=0.94)


def test_intervals_are_nested_and_follow_the_volatility(X):
    model = SignalForecaster(5).fit(X)
    pairs = [model.predict_interval(coverage=c) for c in (0.01, 0.5, 0.9, 0.9999)]
    ladder = [*(lower for lower, _ in pairs[::-1]), model.predict(), *(upper for _, upper in pairs)]
    assert (np.diff(ladder, axis=0) > 0).all()
    calm, wild = (np.diff(model.predict_interval(X * size), axis=0) for size in (1, 5))
    assert (wild > 3 * calm).all()


@pytest.mark.parametrize("shape", [(30, 1), (30, 4), (30, 200), (9, 2), (500, 1)])
def test_small_and_wide_tables(shape, rng):
    model = SignalForecaster().fit(rng.normal(100, size=shape))
    lower, upper = model.predict_interval()
    assert np.sqrt(np.mean((model.predict() - 100) ** 2)) < 1.5
    assert np.mean((lower < 100) & (upper > 100)) > 0.9


def test_constant_copied_sparse_and_stopped_columns(X, rng):
    stopped = np.where(np.arange(1500) < 1470, np.abs(X[:, 1]) + 2, 0)
    table = np.column_stack([X, X[:, 0], np.full(1500, 0.1), rng.poisson(0.05, 1500), stopped])
    model = SignalForecaster(12).fit(table)
    ahead, (lower, upper) = model.predict(), model.predict_interval()
    assert_allclose(ahead[:, 6], ahead[:, 0], atol=1e-6)
    assert_allclose([ahead[:, 7], lower[:, 7], upper[:, 7]], 0.1)
    assert lower[:, 8:].min() == 0
    assert_allclose(ahead[:, 8], 0.05, atol=0.05)
    assert_allclose(ahead[:, 9], 0, atol=0.5)
    assert_array_equal(SignalForecaster(2).fit(np.full((40, 2), -3)).predict(), -3)


def test_gaps_cost_little(X, rng):
    patchy = np.where(rng.random(X.shape) < 0.03, np.nan, X)
    patchy[300:350], patchy[:100, 2] = np.nan, np.nan
    whole = SignalForecaster(2).fit(X[:1000])
    model = SignalForecaster(2, nan_policy="omit").fit(patchy[:1000])
    assert model.score(patchy[1000:]) > 1.15 * whole.score(X[1000:])
    with pytest.raises(ValueError, match=r"NaN in column.*nan_policy='omit'"):
        clone(whole).fit(patchy)


def test_a_column_that_ends_in_nan_is_forecast_from_further_back(rng):
    X = rng.normal(size=(600, 3)).cumsum(axis=0)
    X[-40:, 0] = np.nan
    model = SignalForecaster(nan_policy="omit").fit(X)
    assert_allclose(model.predict(X), model.predict())
    assert abs(model.predict()[0, 0] - X[-41, 0]) < np.sqrt(41)
    (widths,) = np.subtract(*model.predict_interval())
    assert widths[0] / widths[1] == pytest.approx(np.sqrt(41), rel=0.5)


def without_frequency(index):
    return pd.DatetimeIndex(list(index))


INDEXES = {
    "hours across a change of clocks": pd.date_range(
        end="2024-03-31 04:00", periods=63, freq="h", tz="Europe/Paris", name="when"
    ),
    "days across it": without_frequency(pd.date_range(end="2024-04-01", periods=63, tz="CET")),
    "inferred months": without_frequency(pd.date_range("2020", periods=63, freq="MS")),
    "business days": without_frequency(pd.bdate_range("2020", periods=63)),
    "with a holiday": pd.bdate_range("2020", periods=64).delete(55),
    "a month is missing": pd.date_range("2020", periods=64, freq="ME").delete(9),
    "periods": pd.period_range("2020Q1", periods=63, freq="Q"),
    "durations": pd.timedelta_range(0, periods=63, freq="5s"),
    "years": pd.Index(np.arange(1700, 2015, 5)),
    "rows": pd.RangeIndex(63),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_the_index_goes_on(index, X):
    frame = pd.DataFrame(X[:63], index, [3, 1, 4, 15, 9, 2])
    model = pickle.loads(pickle.dumps(SignalForecaster(3, lags=1).fit(frame.iloc[:60])))
    for ahead in (model.predict(), model.predict(frame.iloc[59:60])):
        assert list(ahead.index) == list(index[60:])
        assert (ahead.index.name, list(ahead)) == (index.name, list(frame))
    assert model.predict_interval()[0].index.equals(ahead.index)


def test_forecasts_share_no_labels(X):
    frame = pd.DataFrame(X[:60], pd.date_range("2020", periods=60), list("abcdef"))
    model = SignalForecaster(2).fit(frame)
    renamed, upper = model.predict_interval()
    for table in (renamed, model.predict(frame)):
        table.index.name = table.columns.name = "renamed"
    for table in (upper, frame):
        assert (table.index.name, table.columns.name) == (None, None)
    frame.columns.name = "renamed"
    assert (model.predict().index.name, model.predict().columns.name) == (None, None)


def test_other_tables(X):
    expected = SignalForecaster(2).fit(X).predict()
    ahead = SignalForecaster(2).fit(pl.DataFrame(X, list("abcdef"))).predict()
    assert ahead.columns == list("abcdef")
    assert_allclose(ahead.to_numpy(), expected, atol=1e-6)
    assert SignalForecaster().fit(X.astype(np.float32)).predict().dtype == np.float32
    texts = pd.DataFrame(X[:24], [f"{2000 + n // 12}-{n % 12 + 1:02}" for n in range(24)])
    assert SignalForecaster().fit(texts).predict().index[0] == pd.Timestamp("2002-01-01")


def test_refusals(X):
    frame = pd.DataFrame(X, pd.date_range("2020", periods=1500), list("abcdef"))
    model = SignalForecaster(5, lags=[1, 24]).fit(frame)
    for message, call, table in [
        ("n_samples=35.* needs at least 36 rows", clone(model).fit, frame[:35]),
        ("last 24 rows.* has 23", model.predict, frame[:23]),
        ("needs 29 rows, and X has 28", model.score, frame[:28]),
        ("missing:\n- b", model.predict, frame.drop(columns="b")),
        ("same order", model.predict_interval, frame.iloc[:, ::-1]),
        ("only NaN in column 'c'", SignalForecaster(nan_policy="omit").fit, frame.assign(c=np.nan)),
        ("horizon == 0, must be", SignalForecaster(0).fit, frame),
        ("lags must be", SignalForecaster(lags="daily").fit, frame),
        ("coverage must be", lambda table: model.predict_interval(table, coverage=90), frame),
    ]:
        with pytest.raises(ValueError, match=message):
            call(table)
    with pytest.raises(NotFittedError):
        SignalForecaster().predict()


def test_a_search_finds_the_season(rng):
    X = 3 * rng.normal(size=(24, 5))[np.arange(800) % 24] + rng.normal(size=(800, 5))
    grid = {"lags": [1, 6, [1, 24], "auto"], "augmenter__n_principal": [2]}
    search = GridSearchCV(SignalForecaster(3), grid, cv=TimeSeriesSplit(3), error_score="raise")
    assert search.fit(X).best_params_["lags"] == "auto"
    assert search.predict(X).shape == (3, 5)


def test_progress_is_shown(X, capsys):
    SignalForecaster(4, verbose=True).fit(X)
    assert "9/9" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_augmenter_reaches_every_group_of_columns(rng):
    noise = rng.normal(size=(903, 8))
    sources = np.column_stack([autoregression(rng, 903, [phi]) for phi in (0.9, -0.9)])
    X = np.hstack([noise[:, :2], sources @ rng.normal(size=(2, 6)) + noise[:, 2:]])
    X[:400, 2:] = np.nan
    augmenter = SignalAugmenter(SOBIDimension(n_components=1), n_principal=0)
    model = SignalForecaster(3, lags=2, augmenter=augmenter, nan_policy="omit")
    late, alone = clone(model).fit(X), clone(model).fit(X[400:, 2:])
    assert_allclose(late.predict()[:, 2:], alone.predict(), atol=1e-6)
    default = clone(model).set_params(augmenter=None).fit(X)
    assert np.abs(default.predict() - late.predict())[:, 2:].max() > 0.01


def test_an_index_of_floats_is_not_sliced_by_label(X):
    """pandas 2 does that with ``frame[0:]``."""
    frame = pd.DataFrame(X[:400], np.arange(400) / 100 - 0.5)
    ahead = SignalForecaster(2).fit(frame).predict()
    assert_allclose(ahead.index, [3.5, 3.51])
    assert_allclose(ahead, SignalForecaster(2).fit(X[:400]).predict(), atol=1e-6)


def test_a_drift_after_the_fit_is_cleaned_in_linear_time(rng):
    """The work is counted, as the rows that the filter searches, and not timed."""
    model = SignalForecaster(6).fit(rng.normal(size=(1000, 2)))
    drifting = rng.normal(size=(40_000, 2)) + np.outer(np.arange(40_000) / 100, [1, 0])
    searched = []
    for rows in (drifting[:10_000], drifting):
        with mock.patch.object(cleaning, "_biases", wraps=cleaning._biases) as search:
            model.score(rows)
        searched.append(sum(len(call.args[0]) for call in search.call_args_list))
    assert searched[1] < 8 * searched[0]  # Linear work gives 4, and quadratic work 16.


# A forecast is no function of each row alone, and has as many rows as the horizon.
CANNOT_MEET = {
    "check_estimators_nan_inf": "predict checks only the last rows, which are all that it needs",
    "check_methods_sample_order_invariance": "the order of the rows is what is forecast from",
    "check_methods_subset_invariance": "predict gives the rows that follow X",
}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learns_checks():
    results = estimator_checks.check_estimator(
        SignalForecaster(), expected_failed_checks=CANNOT_MEET, on_fail=None
    )
    assert [
        (one["check_name"], one["exception"]) for one in results if one["status"] == "failed"
    ] == []
    assert {one["check_name"] for one in results if one["status"] == "xfail"} == set(CANNOT_MEET)


@pytest.mark.parametrize(("season", "horizon"), [(0, 1), (0, 80), (7, 1), (24, 1), (500, 1)])
def test_no_more_last_rows_are_stored_than_the_manual_says(season, horizon, rng):
    X = rng.normal(size=(4000, 1))
    if season:
        X += 3 * rng.normal(size=(season, 1))[np.arange(4000) % season]
    model = pickle.loads(pickle.dumps(SignalForecaster(horizon).fit(X)))
    longest = model._panel.groups[0].cleaner.seasons.max(initial=0)
    assert longest >= season
    most = 124 + max(4 * longest, 1500 + longest) * (season > 0)
    assert len(model._tail) <= model.lags_[-1] + most
