"""Late starts, shifts, dropouts and short folds: what the forecaster does for those columns."""

import pickle

import cleaning
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from helpers import assert_rate, garch, warnings_of
from numpy.testing import assert_allclose
from odd_columns import ODD_COLUMNS, healthy_table
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_sos import ForecastDisplay, SignalForecaster, SOBIDimension

quiet = pytest.mark.filterwarnings("ignore::UserWarning")
OMIT = {"nan_policy": "omit"}


@pytest.mark.parametrize("line", ["counter", "decimal years", "epoch seconds", "a line in float32"])
def test_a_line_goes_on_and_changes_no_other_forecast(line, rng):
    X = rng.normal(size=(305, 3))
    column = ODD_COLUMNS[line](X, rng)
    ahead = SignalForecaster(5).fit(np.column_stack([X, column])[:300]).predict()
    assert_allclose(ahead[:, :3], SignalForecaster(5).fit(X[:300]).predict(), atol=1e-6)
    assert_allclose(ahead[:, 3], column[300:], atol=1e-4 * np.ptp(column))


@pytest.mark.parametrize("n_rows", [30, 75, 300])
@pytest.mark.parametrize("lags", [1, 3, "auto"])
def test_exact_growth_does_not_explode(lags, n_rows):
    X = np.exp(np.arange(n_rows + 6) / 30)[:, None]
    ahead = SignalForecaster(6, lags=lags).fit(X[:n_rows]).predict()
    assert (np.abs(ahead - X[n_rows:]) < 1.5 * (X[n_rows:] - X[n_rows - 1])).all()


@pytest.mark.parametrize("count", range(1, 8))
def test_a_new_series_gets_a_plain_forecast_with_a_wide_interval(count, rng):
    def is_covered():
        X = rng.normal(100, 10, (41, 2))
        X[: 40 - count, 0] = np.nan
        model = SignalForecaster(lags=1, **OMIT).fit(X[:40])
        lower, upper = model.predict_interval()
        assert np.nanmin(X[:40, 0]) - 1e-9 <= model.predict()[0, 0] <= np.nanmax(X[:40, 0]) + 1e-9
        return lower[0, 0] < X[40, 0] < upper[0, 0]

    assert_rate((is_covered() for _ in range(300)), at_least=0.8)


def widths_and_coverage(make, rng):
    """Of column 0, over the last 100 rows of several tables."""
    widths, covered = [], []
    for _ in range(6):
        X = make(healthy_table(rng, 400, 6))
        model = SignalForecaster(**OMIT).fit(X[:300])
        for origin in range(320, 400, 2):
            lower, upper = (bound[0, 0] for bound in model.predict_interval(X[:origin]))
            widths.append(upper - lower)
            covered.append(lower <= X[origin, 0] <= upper)
    return np.mean(widths), np.mean(covered)


def blanked(rows, columns, value):
    def make(X):
        X[rows, columns] = value
        return X

    return make


def mostly_zero(X):
    X[:, 1:] *= np.random.default_rng(int(X.sum() * 1e3)).random((400, 5)) < 0.03
    return X


TABLES = {
    "the others start late": blanked(slice(200), slice(1, None), np.nan),
    "the others are mostly zero": mostly_zero,
    "NaN before a late start": blanked(slice(240), 0, np.nan),
    "NaN before an early start": blanked(slice(90), 0, np.nan),
    "zeros before a late start": blanked(slice(240), 0, 0),
    "zeros through the fit": blanked(slice(300), 0, 0),
}


@quiet
@pytest.mark.parametrize("case", TABLES)
def test_intervals_have_the_right_width(case, rng):
    width, coverage = widths_and_coverage(TABLES[case], rng)
    # A late starter has 60 rows, so its quantiles rest on 15 errors, and err on the wide side.
    assert 3.3 / 1.25 < width < 3.3 * (1.4 if "a late start" in case else 1.25)
    assert coverage == pytest.approx(0.9, abs=4 * np.sqrt(0.9 * 0.1 / 240))


@quiet
@pytest.mark.parametrize("step", [2, 3, 7])
def test_a_column_of_a_lower_frequency_is_forecast_sensibly(step, rng):
    X = healthy_table(rng, 900, 2)
    X[np.arange(900) % step > 0, 1] = np.nan
    model = SignalForecaster(**OMIT).fit(X[:700])
    errors = [model.predict(X[:origin])[0, 1] - X[origin, 1] for origin in range(700, 900)]
    assert np.nanmean(np.square(errors)) < 1.5 * np.nanvar(X[700:, 1])


@quiet
@pytest.mark.parametrize("start", [150, 290, 310, 385])
def test_a_lasting_shift_is_followed(start, rng):
    X = healthy_table(rng, 500, 6)
    X[start:, 0] += 30
    model = pickle.loads(pickle.dumps(SignalForecaster(3).fit(X[:300])))
    origins = np.arange(max(start + 6, 300), 497)
    errors = np.array([model.predict(X[:origin])[0] - X[origin] for origin in origins])
    last_value = X[origins - 1] - X[origins]
    # The best forecast has 0.75 times the squared error of the last value.
    assert (np.mean(errors**2, axis=0) < 1.15 * np.mean(last_value**2, axis=0)).all()


@quiet
def test_a_shift_that_ends_is_let_go_and_the_score_agrees(rng):
    X = healthy_table(rng, 500, 2)
    X[400:450, 0] += 30
    model = SignalForecaster().fit(X[:300])
    forecasts = np.array([model.predict(X[300:origin])[0] for origin in range(400, 500)])
    assert np.abs(forecasts - X[400:])[56:].max() < 5
    expected = -np.mean((forecasts - X[400:]) ** 2 / X[:300].var(axis=0))
    assert model.score(X[300:]) == pytest.approx(expected)


@pytest.mark.parametrize("value", [0, 1e6])
def test_a_last_row_that_is_far_out_is_named(value, rng):
    frame = pd.DataFrame(healthy_table(rng), columns=list("abcde"))
    model = SignalForecaster().fit(frame[:300])
    frame.loc[399, "c"] = value
    for call in (model.predict, model.predict_interval):
        with pytest.warns(UserWarning, match="far outside its interval in column 'c'"):
            call(frame)
    warnings_of(model.fit, frame)
    assert "far outside" in warnings_of(model.predict)


@quiet
@pytest.mark.parametrize("kind", ["Gaussian", "heavy tails", "GARCH", "rare counts", "walk"])
def test_healthy_rows_hardly_ever_warn(kind, rng):
    X = {
        "Gaussian": healthy_table(rng, 800),
        "heavy tails": rng.standard_t(4, (800, 5)),
        "GARCH": garch(rng, (800, 5)),
        "rare counts": rng.poisson(0.05, (800, 5)),
        "walk": rng.normal(size=(800, 5)).cumsum(axis=0),
    }[kind]
    model = SignalForecaster().fit(X[:300])
    told = (bool(warnings_of(model.predict, X[:origin])) for origin in range(300, 800))
    assert_rate(told, at_most=0.02)


@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame], ids=["array", "frame"])
def test_a_fold_as_long_as_the_horizon_scores_the_plain_forecast(wrap, rng):
    X = healthy_table(rng)
    scores = cross_val_score(SignalForecaster(7), wrap(X), cv=TimeSeriesSplit(2, test_size=7))
    errors = SignalForecaster(7).fit(X[:393]).predict() - X[393:]
    assert scores[-1] == pytest.approx(-np.mean(errors**2 / X[:393].var(axis=0)))


def weekly(rng, n_rows):
    pattern = rng.normal(size=(168, 3)) + 2 * np.tile(rng.normal(size=(24, 3)), (7, 1))
    return 10 * pattern[np.arange(n_rows) % 168] + rng.normal(size=(n_rows, 3))


@pytest.mark.parametrize("gap", [0, 5])
@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame], ids=["array", "frame"])
def test_long_lags_win_on_short_folds_with_or_without_a_gap(wrap, gap, rng):
    grid = {"lags": [2, [1, 2, 24, 168]]}
    folds = TimeSeriesSplit(2, test_size=300, gap=gap)
    search = GridSearchCV(SignalForecaster(3), grid, cv=folds, refit=False, error_score="raise")
    search.fit(wrap(weekly(rng, 1600)))
    assert search.best_params_["lags"] == [1, 2, 24, 168]
    assert search.best_score_ > -0.01  # Twice the noise is 0.004 of the variance.


def test_a_short_fold_after_a_gap_is_placed_by_its_index_or_doubted(rng):
    X = weekly(rng, 1100)
    frame = pd.DataFrame(X, pd.date_range("2020", periods=1100, freq="h"))
    model = SignalForecaster(3, lags=[1, 2, 24, 168])
    assert model.fit(frame[:1000]).score(frame[1005:]) > -0.01
    with pytest.warns(UserWarning, match="do not seem to follow"):
        model.fit(X[:1000]).score(X[1005:])


def test_a_pipeline_is_scored_under_routing(X):
    pipeline = make_pipeline(StandardScaler(), SignalForecaster()).fit(X[:1000])
    expected = pipeline.score(X[1000:])
    with sklearn.config_context(enable_metadata_routing=True):
        assert pipeline.score(X[1000:]) == expected


def test_a_series_gives_a_series(X):
    series = pd.Series(X[:200, 0], pd.date_range("2020", periods=200))
    expected = SignalForecaster(2).fit(series.to_frame("a")).predict()["a"]
    for named in (series, series.rename("a")):
        model = pickle.loads(pickle.dumps(SignalForecaster(2).fit(named)))
        for ahead in (model.predict(), model.predict(named)):
            pd.testing.assert_series_equal(ahead, expected.rename(named.name))
    assert len(ForecastDisplay.from_estimator(model, named).axes_) == 1
    undated = SignalForecaster(2).fit(X[:200, :1]).predict()[:, 0]
    assert_allclose(SignalForecaster(2).fit(pl.Series("a", X[:200, 0])).predict(), undated)


def test_misunderstandings_are_named(X):
    model = SignalForecaster(7).fit(X)
    with pytest.raises(TypeError, match="fit with horizon=24"):
        model.predict(24)
    assert ForecastDisplay.from_estimator(model, columns=np.arange(6) == 2).names == [2]
    with pytest.raises(ValueError, match="mask of that length"):
        ForecastDisplay.from_estimator(model, columns=[False, False, True])
    with pytest.raises(ValueError, match=r"5,000 lags.*List only those"):
        SignalForecaster(lags=5000).fit(np.tile(X, (14, 1)))
    with pytest.raises(ValueError, match="numbers from 0 to 5"):
        SOBIDimension().fit(X).remove_sources(X, range(10**9))
    with pytest.raises(ValueError, match="squares would overflow"):
        model.predict(X * 1e300)


@pytest.mark.parametrize("age", [2, 5, 10, 50, 90])
def test_a_lone_spike_counts_as_a_missing_value(age, rng):
    X = 50 + healthy_table(rng)
    model = SignalForecaster(3, **OMIT).fit(X[:200])
    spiked, gappy = X.copy(), X.copy()
    spiked[-age, 0] = 9876
    gappy[-age, 0] = np.nan
    assert_allclose(model.predict_interval(spiked), model.predict_interval(gappy), rtol=1e-3)


@pytest.mark.parametrize("age", [2, 3])
def test_a_shift_is_named_until_it_is_followed(age, rng):
    X = healthy_table(rng)
    model = SignalForecaster(3).fit(X[:200])
    X[-age:, 0] += 1000
    with pytest.warns(UserWarning, match="far outside its interval in column 0"):
        model.predict(X)


def test_a_wild_last_row_does_not_set_the_weights(rng):
    X = healthy_table(rng)
    wild, gappy = X[:200].copy(), X[:200].copy()
    wild[-1, 0] += 100
    gappy[-1, 0] = np.nan
    ahead = [SignalForecaster(3, lags=6, **OMIT).fit(rows).predict(X) for rows in (wild, gappy)]
    # A twentieth of an error's size allows for the scale, which the wild value still enters.
    assert_allclose(*ahead, atol=0.05)


@pytest.mark.parametrize("end", [297, 290, 250, 200])
def test_a_line_goes_on_after_its_last_value(end, rng):
    line = np.arange(305.0)
    X = np.column_stack([rng.normal(size=(305, 3)), np.where(line > end, np.nan, line)])
    assert_allclose(SignalForecaster(5, **OMIT).fit(X[:300]).predict()[:, 3], line[300:], atol=1e-3)


@quiet
def test_the_score_has_no_units_where_a_constant_column_comes_to_life(rng):
    X = rng.normal(size=(400, 3))
    X[:320, 2] = 0
    tables = [X * [1, 1, unit] for unit in (1e-3, 1, 1e6)]
    scores = [SignalForecaster(5).fit(table[:300]).score(table[300:]) for table in tables]
    assert_allclose(scores, scores[1])


def weekly_sales(rng, n_weeks):
    year = 1 + 0.3 * np.sin(2 * np.pi * np.arange(n_weeks) / 52)
    return rng.poisson(np.outer(year, [300, 500, 900])).astype(float)


@quiet
@pytest.mark.parametrize("share_missing", [0, 0.2])
@pytest.mark.parametrize("n_fitted", [140, 180])
def test_a_discontinued_product_stays_at_zero(n_fitted, share_missing, rng):
    X = weekly_sales(rng, 180)
    X[150:, 0] = 0
    X[rng.random(180) < share_missing, 0] = np.nan
    model = SignalForecaster(26, **OMIT).fit(X[:n_fitted])
    assert_allclose(model.predict(X)[:, 0], 0, atol=1e-9)
    assert_allclose(model.predict_interval(X)[0][:, 0], 0, atol=1e-9)


def test_a_closed_weekend_is_no_stop(rng):
    is_open = np.arange(24 * 7 * 5 + 24) % 168 < 120
    X = rng.poisson(100 * is_open[:, None], (len(is_open), 2))
    ahead = SignalForecaster(24).fit(X[:-24]).predict()
    assert (ahead > 50).all()  # Nearer to an open hour than to a closed one.


@quiet
def test_the_score_agrees_with_the_forecasts_of_a_stop_that_ends(rng):
    X = weekly_sales(rng, 400)
    X[330:360, 0] = 0
    model = SignalForecaster().fit(X[:200])
    forecasts = np.array([model.predict(X[200:origin])[0] for origin in range(300, 400)])
    expected = -np.mean((forecasts - X[300:]) ** 2 / X[:200].var(axis=0))
    assert model.score(X[200:]) == pytest.approx(expected)


WEEK = np.array([0.8, 0.8, 0.9, 1, 1.3, 1.6, 0.6])


@pytest.mark.parametrize("n_fitted", [600, 730])
@pytest.mark.parametrize("days_ago", [3, 21, 35])
def test_a_promotion_that_is_over_does_not_come_back(days_ago, n_fitted, rng):
    usual = 100 * np.resize(WEEK, 744)
    promoted = usual.copy()
    promoted[723 - days_ago : 730 - days_ago] *= 4
    X = rng.poisson(promoted[:730, None])
    model = SignalForecaster(14).fit(X[:n_fitted])
    # The noise has a deviation of 10, so the ideal interval is 33 wide.
    assert np.abs(model.predict(X)[:, 0] - usual[730:]).mean() < 10
    assert np.diff(model.predict_interval(X), axis=0).mean() < 1.5 * 33


def test_an_old_glitch_does_not_set_the_weights(rng):
    usual = 100 * np.resize(WEEK, 744)
    X = rng.poisson(usual[:730, None])
    X[300] = 98765
    assert np.abs(SignalForecaster(14).fit(X).predict()[:, 0] - usual[730:]).mean() < 10


@quiet
def test_a_shift_is_no_episode_in_a_shop_that_closes_on_sundays(rng):
    days = np.arange(500)
    expected = np.where(days < 420, 100, 300) * (days % 7 < 6)
    X = rng.poisson(expected[:, None])
    ahead = SignalForecaster(6).fit(X[:400]).predict(X[:490])
    assert (ahead > 200).all()  # Nearer to the new level than to the old.


@quiet
def test_the_score_agrees_with_the_forecasts_in_and_after_an_episode(rng):
    X = healthy_table(rng, 500, 2)
    X[420:430, 0] += 30
    model = SignalForecaster().fit(X[:300])
    forecasts = np.array([model.predict(X[300:origin])[0] for origin in range(400, 500)])
    assert np.abs(forecasts - X[400:])[33:].max() < 5
    expected = -np.mean((forecasts - X[400:]) ** 2 / X[:300].var(axis=0))
    assert model.score(X[300:]) == pytest.approx(expected)


@quiet
@pytest.mark.parametrize("days_ago", [6, 10])
def test_a_late_shift_does_not_blur_the_week(days_ago, rng):
    expected = 200 * np.resize(WEEK, 744) + 200 * (np.arange(744) >= 730 - days_ago)
    tables = rng.normal(expected[:730, None], 14, (10, 730, 1))
    ahead = np.array([SignalForecaster(14).fit(X).predict()[:, 0] for X in tables])
    # Repeating the last week would be off by the noise itself.
    assert np.sqrt(np.mean((ahead - expected[730:]) ** 2)) < 14


@quiet
@pytest.mark.parametrize("n_fitted", [600, 730])
@pytest.mark.parametrize("days_ago", [5, 10, 60])
@pytest.mark.parametrize("week", [WEEK, [1]], ids=["weekly", "even"])
def test_a_counter_goes_on_after_a_reset(week, days_ago, n_fitted, rng):
    counts = rng.poisson(100 * np.resize(week, 744)).cumsum()
    counts[730 - days_ago :] -= counts[729 - days_ago]
    ahead = SignalForecaster(14).fit(counts[:n_fitted, None]).predict(counts[:730, None])
    assert_allclose(ahead[:, 0], counts[730:], atol=4 * np.sqrt(1400))  # Of 14 days' counts.


@quiet
@pytest.mark.parametrize("n_raised", [5, 30])
def test_a_price_that_is_back_in_the_last_row_can_be_fitted(n_raised):
    prices = pd.Series(9.99, pd.date_range("2021", periods=331))
    prices.iloc[-1 - n_raised : -1] = 12.99
    assert SignalForecaster(7).fit(prices).predict().between(9, 14).all()


@quiet
@pytest.mark.parametrize("rows_since", [0, 3])
@pytest.mark.parametrize("n_fitted", [300, 400])
def test_one_low_row_does_not_undo_a_shift(n_fitted, rows_since, rng):
    X = rng.normal(100, 5, (400, 1))
    X[370:] += 100
    X[399 - rows_since] -= 100
    assert (SignalForecaster(7).fit(X[:n_fitted]).predict(X) > 150).all()


@quiet
def test_a_week_of_holidays_is_no_stop(rng):
    days = np.arange(357)
    X = rng.poisson(100 * (days % 7 < 5) * (days < 350))[:, None]
    assert (SignalForecaster(5).fit(X).predict() > 50).all()


@quiet
@pytest.mark.parametrize("step", ["h", "W"])
def test_a_lone_change_after_flat_rows_gets_no_huge_slopes(step):
    prices = pd.Series(9.99, pd.date_range("2021", periods=100, freq=step))
    prices.iloc[71:99] = 49.95
    assert SignalForecaster(7).fit(prices).predict().between(0, 100).all()


@quiet
@pytest.mark.parametrize("kind", ["exact cycle", "noise"])
def test_a_broken_rule_gives_an_interval_of_the_size_of_the_break(kind, rng):
    X = np.arange(300.0)[:, None] % 12 if kind == "exact cycle" else rng.normal(6, 1, (300, 1))
    model = SignalForecaster().fit(X[:200])
    X[-1] = -987
    width = np.diff(model.predict_interval(X), axis=0).item()
    assert 100 < width < 10 * 987


@quiet
@pytest.mark.parametrize("first_knock", [100, 2300])
def test_the_swings_after_a_knock_are_not_cleaned_away(first_knock, rng):
    shocks = rng.normal(size=3000)
    shocks[first_knock::700] += 60
    X = lfilter([1], [1, -1.96 * np.cos(0.3), 0.98**2], shocks)[:, None]
    model = SignalForecaster().fit(X[:2100])
    origins = np.arange(2303, 2330) - (100 if first_knock == 100 else 0)
    errors = np.array([model.predict(X[:t])[0, 0] - X[t, 0] for t in origins])
    assert np.abs(errors + shocks[origins]).max() < 5  # The true model leaves only the shocks.


def test_a_spike_is_no_knock_because_the_next_value_is_high(rng):
    X = lfilter([1], [1, -0.1], rng.normal(size=(20_000, 1)), axis=0)
    cleaner = SignalForecaster().fit(X)._panel.groups[0].cleaner
    X[100:102, 0] = 30, 3
    assert np.flatnonzero(~cleaner(X[:200]).observed).tolist() == [100]


def test_only_a_column_that_slows_near_zero_has_a_floor(rng):
    steps = np.arange(230)
    falling = 21.5 - 0.1 * steps + 0.3 * rng.normal(size=230)
    X = np.column_stack([falling, rng.exponential(size=230) ** 2])
    model = SignalForecaster(30).fit(X[:200])
    assert model.predict()[-1, 0] == pytest.approx(21.5 - 22.9, abs=1)
    assert model.predict_interval(coverage=0.999)[0][:, 1].min() >= 0


@quiet
@pytest.mark.parametrize(("slope", "n_rows"), [(0.2, 20), (0.5, 10)])
def test_the_bounds_hold_most_of_a_ramp_that_has_just_begun(slope, n_rows, rng):
    def holds():
        X = 20 + rng.normal(size=(307, 1))
        X[300 - n_rows :, 0] += slope * np.arange(1, n_rows + 8)
        lower, upper = SignalForecaster(7).fit(X[:300]).predict_interval()
        return np.mean((lower < X[300:]) & (X[300:] < upper)) > 0.7

    assert_rate((holds() for _ in range(200)), at_least=0.7)


@pytest.mark.parametrize(
    "end", ["2023-03-26 20:00", "2023-03-27 23:00", "2023-10-29 20:00", "2023-10-31 23:00"]
)
def test_a_daily_routine_follows_the_clocks(end, rng):
    hours = pd.date_range(end=end, periods=1300, freq="h", tz="Europe/Berlin")
    routine = pd.DataFrame(10.0 * ((hours.hour >= 8) & (hours.hour < 17)), hours)
    X = routine + 0.5 * rng.normal(size=(1300, 1))
    for model in (SignalForecaster(24).fit(X[:-24]), SignalForecaster(24).fit(X[:-300])):
        model = pickle.loads(pickle.dumps(model))
        assert np.abs(model.predict(X[:-24]) - routine[-24:]).to_numpy().max() < 2.5
    assert_allclose(*(SignalForecaster(24).fit(X[:-24]).predict(one) for one in (None, X[:-24])))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The last value is far", "ignore:X jumps")
@pytest.mark.parametrize("first_knock", [100, 2300])
def test_cleaning_costs_no_column_of_struck_oscillators_much(first_knock, rng):
    worst = [cleaning.ratios(cleaning.struck(rng, 0.98, first_knock))[0].max() for _ in range(8)]
    assert max(worst) < 2
