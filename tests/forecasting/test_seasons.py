"""Finding seasons, and what the forecasts gain from them."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_rate
from numpy.testing import assert_allclose

from sklearn_sos import SignalForecaster
from sklearn_sos._forecasting.seasons import find_seasons
from sklearn_sos._forecasting.timeline import read_timeline


def seasonal(rng, n_rows, season, smooth, n_columns=5):
    rows = np.arange(n_rows)
    cycle = np.sin(2 * np.pi * rows[:, None] / season + rng.uniform(0, 7, n_columns))
    pattern = cycle if smooth else rng.normal(size=(season, n_columns))[rows % season]
    return 3 * pattern + rng.normal(size=(n_rows, n_columns))


def seasons_of(X):
    return find_seasons((X - X.mean(axis=0)) / X.std(axis=0), len(X), [], None)


def errors_of(model, X, first, n_origins=12):
    origins = np.linspace(first, len(X) - model.horizon, n_origins).astype(int)
    return np.array([model.predict(X[:one]) - X[one : one + model.horizon] for one in origins])


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("season", [7, 12, 24, 52, 365])
def test_four_seasons_are_enough(season, smooth, rng):
    assert season in SignalForecaster().fit(seasonal(rng, 4 * season, season, smooth)).lags_


def test_a_day_and_a_week_are_both_found(rng):
    X = seasonal(rng, 2000, 24, smooth=True) + seasonal(rng, 2000, 168, smooth=False) / 2
    assert {24, 168, 336} <= set(SignalForecaster().fit(X).lags_)


@pytest.mark.parametrize("total", [False, True])
def test_noise_has_no_season(total, rng):
    draws = (rng.normal(size=(300, 3)) for _ in range(300))
    found = [seasons_of(X.cumsum(axis=0) if total else X).is_found for X in draws]
    assert_rate(found, at_most=0.05)


@pytest.mark.parametrize("day", [108, 132, 180])
def test_a_day_with_two_rush_hours_is_not_taken_for_its_harmonics(day, rng):
    phases = np.arange(20 * day)[:, None] % day / day
    peaks = [
        rng.uniform(100, 400, 6) * np.exp(-(((phases - at) / 0.06) ** 2)) for at in (0.15, 0.68)
    ]
    means = 40 + sum(peaks)
    X = rng.poisson(means).astype(float)
    assert seasons_of(X).periods[0] == day
    errors = errors_of(SignalForecaster(36).fit(X[: 16 * day]), X, 16 * day)
    # The best forecast has the variance of the counts, and the seasonal naive one twice that.
    assert np.mean(errors**2) < 1.5 * means.mean()


def test_a_year_of_days_brings_no_season_of_52_days(rng):
    year = (
        seasonal(rng, 4000, 365.25, smooth=True) + seasonal(rng, 4000, 365.25 / 7, smooth=True) / 4
    )
    X = year + seasonal(rng, 4000, 7, smooth=False)
    assert seasons_of(X).periods.tolist() == [7, 364]


@pytest.mark.parametrize(("season", "smooth"), [(7, False), (24, True), (37, False)])
@pytest.mark.parametrize("n_columns", [30, 150])
def test_the_season_of_one_column_is_found(n_columns, season, smooth, rng):
    X = rng.normal(size=(600, n_columns))
    X[:, -1:] = seasonal(rng, 600, season, smooth, n_columns=1)
    assert season in seasons_of(X).periods
    assert season in seasons_of(X).lags


@pytest.mark.parametrize(("step", "year"), [("MS", 12), ("W", 52), ("D", 365)])
def test_dates_bring_a_year_that_is_there_only_twice(step, year, rng):
    X = seasonal(rng, 3 * year, year, smooth=False, n_columns=12)
    frame = pd.DataFrame(X, pd.date_range("2015", periods=len(X), freq=step))
    model = SignalForecaster(6).fit(frame[: 2 * year])
    origins = np.linspace(2 * year, len(X) - 6, 6).astype(int)
    errors = [model.predict(frame[:one]).to_numpy() - X[one : one + 6] for one in origins]
    # The seasonal naive forecast has 2, and one without the year has 10.
    assert np.mean(np.square(errors)) < 4


@pytest.mark.parametrize(
    ("index", "periods"),
    [
        (pd.date_range("2020", periods=9000, freq="h", tz="CET"), [24, 168, 8760]),
        (pd.date_range("2020", periods=900), [7, 365]),
        (pd.bdate_range("2020", periods=900), [5, 261]),
        (pd.date_range("2020", periods=900, freq="bh"), [8, 40]),
        (pd.date_range("2020", periods=120, freq="W"), [52]),
        (pd.period_range("2020", periods=30, freq="M"), [12]),
        (pd.date_range("2020", periods=30, freq="QE"), [4]),
        (pd.date_range("1950", periods=30, freq="YS"), []),
        (pd.Index(np.arange(900.0)), []),
    ],
)
def test_the_calendar_says_which_periods_to_expect(index, periods):
    timeline = read_timeline(pd.DataFrame({"a": 0}, index), len(index))[1]
    assert timeline.axis.calendar_periods() == periods


def test_a_pattern_that_changes_after_the_fit_is_followed(rng):
    weeks = rng.normal(size=(160, 7, 8)).cumsum(axis=0) / 2 + 10 * rng.normal(size=(7, 8))
    X = weeks.reshape(-1, 8) + rng.normal(size=(1120, 8))
    errors = errors_of(SignalForecaster(7).fit(X[:700]), X, 700, n_origins=60)
    # Each weekday is a walk under noise. Kalman's filter has 1.64, and the seasonal naive 2.25.
    assert np.mean(errors**2) < 1.64 * 1.15


def test_after_a_short_past_the_autoregressions_forecast_alone(rng):
    X = 5 + rng.normal(size=(600, 4))
    model = SignalForecaster(3, lags=1).fit(X)
    # Running means of a single row would all be that row.
    assert_allclose(model.predict(X[-1:] * 0 + 8), model.predict(X[-1:] * 0 + 5), atol=0.5)


@pytest.mark.parametrize("shift", [4, 40])
def test_the_profiles_do_not_go_back_to_an_old_level(shift, rng):
    X = seasonal(rng, 2300, 24, smooth=True) + seasonal(rng, 2300, 168, smooth=False) / 2
    X[1450:, 0] += shift
    errors = errors_of(SignalForecaster(24).fit(X[:1400]), X, 1700, n_origins=24)
    # The noise has a deviation of 1.1.
    assert abs(errors[..., 0].mean()) < 0.5


@pytest.mark.filterwarnings("ignore:The covariance of X is dominated")
def test_a_spike_in_the_fit_does_not_come_back_with_the_season(rng):
    X = seasonal(rng, 1600, 168, smooth=False)
    X[:, 0] = 50 + rng.normal(size=1600) + 1e4 * (np.arange(1600) == 1200)
    ahead = SignalForecaster(24).fit(X[:1400]).predict(X[:1520])
    assert_allclose(ahead[:, 0], 50, atol=10)


@pytest.mark.parametrize("wandering", ["running total", "random walk"])
def test_a_wandering_column_does_not_spoil_a_week_that_is_there_only_twice(wandering, rng):
    hours = np.arange(24 * 25)
    rush = np.exp(-((hours % 24 - 8) ** 2) / 2) * (hours % 168 < 120)
    counts = rng.poisson(100 + 800 * rush).astype(float)
    steps = counts if wandering == "running total" else rng.normal(size=len(hours))
    index = pd.date_range("2023", periods=len(hours), freq="h")
    frame = pd.DataFrame({"counts": counts, "other": steps.cumsum()}, index)[:-168]
    alone, beside = (
        np.abs(SignalForecaster(168).fit(table).predict()["counts"] - counts[-168:]).mean()
        for table in (frame[["counts"]], frame)
    )
    assert beside < 1.1 * alone


@pytest.mark.parametrize("n_months", [24, 27, 30])
def test_a_december_that_is_there_only_twice_comes_again(n_months, rng):
    months = pd.period_range("2020-01", periods=n_months + 12, freq="M")
    expected = pd.Series(np.where(months.month == 12, 2500, 1000), months)
    sales = expected * rng.normal(1, 0.03, len(months))
    ahead = SignalForecaster(12).fit(sales[:n_months]).predict()
    # The peak's own noise is 75, and half of the peak would be 750.
    assert_allclose(ahead, expected[n_months:], atol=375)


def test_a_lone_event_gives_no_season_of_one_row():
    for event in np.eye(20):
        assert 1 not in seasons_of(event[:, None]).periods
