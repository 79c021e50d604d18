"""Regular peaks, columns that are read now and then, and columns that wake after a long rest."""

import numpy as np
import pandas as pd
import pytest
from helpers import warnings_of
from numpy.testing import assert_allclose

from sklearn_sos import SignalForecaster

quiet = pytest.mark.filterwarnings("ignore::UserWarning")
OMIT = {"nan_policy": "omit"}


def table(values, step):
    index = pd.date_range("2015", periods=len(values), freq=step) if step else None
    return pd.DataFrame(values, index)


@pytest.mark.parametrize("height", [50, -50])
@pytest.mark.parametrize(
    ("n_rows", "period", "step", "lags"),
    [
        (730, 30, "D", "auto"),
        (730, 30, "D", [1, 2, 30]),
        (400, 28, None, "auto"),
        (1008, 168, "h", "auto"),
        (120, 12, "MS", "auto"),
        (180, 45, None, [1, 2, 45]),
    ],
)
def test_a_regular_peak_comes_again_and_is_no_glitch(n_rows, period, step, lags, height, rng):
    expected = 100 + height * (np.arange(n_rows + period) % period == 10)
    frame = table(expected[:n_rows] + rng.normal(size=n_rows), step)
    model = SignalForecaster(period, lags=lags)
    assert not warnings_of(model.fit, frame)
    assert_allclose(model.predict()[0], expected[n_rows:], atol=abs(height) / 10)


def test_a_regular_peak_is_kept_on_a_week_and_beside_a_glitch(rng):
    days = np.arange(760)
    expected = 100 + 10 * (days % 7 > 4) + 50 * (days % 30 == 10)
    X = np.column_stack([expected, 0 * days, 0 * days]) + rng.normal(size=(760, 3))
    X[715, 0] += 50
    assert_allclose(SignalForecaster(30).fit(X[:730]).predict()[:, 0], expected[730:], atol=5)


@pytest.mark.parametrize(("by_calendar", "lags"), [(True, "auto"), (False, 6)])
def test_peaks_that_no_lag_will_repeat_are_named(by_calendar, lags, rng):
    days = pd.date_range("2015", periods=730)
    is_peak = days.day == 15 if by_calendar else np.arange(730) % 30 == 10
    frame = pd.DataFrame(rng.normal(100, 1, (730, 2)), days, ["calm", "pay"])
    frame["pay"] += 50 * is_peak
    told = warnings_of(SignalForecaster(lags=lags).fit, frame)
    assert any(f"jumps about every {gap} rows in column 'pay'" in told for gap in (30, 31))


DAYS = np.arange(1530)
SCHEDULES = {
    "every 7th": DAYS % 7 == 0,
    "every 30th": DAYS % 30 == 0,
    "every 90th": DAYS % 90 == 0,
    "the first of the month": pd.date_range("2015", periods=1530).day == 1,
    "at random": np.random.default_rng(1).random(1530) < 1 / 30,
}


def read_on(schedule, values, rng):
    return np.column_stack([np.where(schedule, values, np.nan), rng.normal(size=1530)])[:1500]


@pytest.mark.parametrize("schedule", SCHEDULES.values(), ids=SCHEDULES)
def test_a_trend_goes_on_between_readings(schedule, rng):
    line = 100 + 0.2 * DAYS
    model = SignalForecaster(30, **OMIT).fit(read_on(schedule, line, rng))
    lower, upper = (bound[:, 0] for bound in model.predict_interval())
    assert_allclose(model.predict()[:, 0], line[1500:], atol=3)  # Half a month of the trend.
    assert (upper - lower < 12).all()
    # Readings count as evenly spaced, and the next month is February, which is 2.4 days short.
    slack = 0.2 * (1 + 2.4 * (schedule is SCHEDULES["the first of the month"]))
    assert ((lower - slack < line[1500:]) & (line[1500:] < upper + slack)).all()


@quiet
@pytest.mark.parametrize(
    "schedule",
    [SCHEDULES["every 30th"], SCHEDULES["at random"], (DAYS % 30 == 0) | (DAYS < 300)],
    ids=["every 30th", "at random", "daily at first"],
)
def test_a_walk_stays_at_its_last_reading(schedule, rng):
    last = np.flatnonzero(schedule[:1500])[-1]
    deviation = np.sqrt(1500 - last)
    moves, widths = [], []
    for _ in range(8):
        walk = rng.normal(size=1530).cumsum()
        model = SignalForecaster(**OMIT).fit(read_on(schedule, walk, rng))
        moves.append(model.predict()[0, 0] - walk[last])
        widths.append(np.diff(model.predict_interval(), axis=0)[0, 0, 0])
    assert np.sqrt(np.mean(np.square(moves))) < deviation / 2
    assert 3.3 / 1.5 < np.mean(widths) / deviation < 3.3 * 2


def test_the_score_agrees_with_the_forecasts_between_readings(rng):
    X = read_on(DAYS % 10 == 0, rng.normal(size=1530).cumsum(), rng)
    model = SignalForecaster(**OMIT).fit(X[:1300])
    forecasts = np.array([model.predict(X[1300:origin])[0] for origin in range(1400, 1500)])
    expected = -np.nanmean((forecasts - X[1400:]) ** 2 / np.nanvar(X[:1300], axis=0))
    assert model.score(X[1300:]) == pytest.approx(expected)


@quiet
@pytest.mark.parametrize("n_fitted", [2000, 2400])
@pytest.mark.parametrize("noise", [0, 0.001])
@pytest.mark.parametrize("n_columns", [1, 2])
def test_a_ramp_after_a_long_rest_has_bounds_of_its_own_size(n_columns, noise, n_fitted, rng):
    rows = np.arange(2412)
    ramp = 0.06 * np.maximum(rows - 2355, 0) + noise * rng.normal(size=2412)
    seasonal = 10 * np.sin(2 * np.pi * rows / 24) + rng.normal(size=2412)
    X = np.column_stack([ramp, seasonal])[:2400, :n_columns]
    model = SignalForecaster(12).fit(X[:n_fitted])
    lower, upper = (bound[-1, 0] for bound in model.predict_interval(X))
    # It ends at 2.64, and goes on to 3.36.
    assert 0 <= lower < ramp[-1] + 0.01
    assert ramp[-1] - 0.01 < upper < 5


def epidemics(rng):
    """Four years of weekly cases: next to none in summer, and each winter a larger wave."""
    weeks = np.arange(208)[:, None]
    means = 0.02
    for year in range(4):
        heights = 10 * 1.3**year * rng.lognormal(0, 0.6) * rng.lognormal(0, 0.4, 8)
        peaks = 52 * year + rng.normal(20, 3) + rng.normal(size=8)
        means = means + heights * np.exp(-(((weeks - peaks) / 4) ** 2))
    return rng.negative_binomial(8, 8 / (8 + means))


@quiet
def test_short_tables_of_counts_are_covered(rng):
    covered = []
    for _ in range(12):
        X = epidemics(rng)
        model = SignalForecaster(8).fit(X[:156])
        for origin in range(156, 201, 8):
            lower, upper = model.predict_interval(X[:origin])
            actual = X[origin : origin + 8]
            covered.append((lower <= actual) & (actual <= upper))
    assert 0.85 < np.mean(covered) < 0.95


@pytest.mark.parametrize("open_days", [[5, 6], [4, 5], [4, 5, 6], [0, 2, 4], [1, 4]])
def test_a_column_of_some_weekdays_keeps_each_day_apart(open_days, rng):
    weekdays = np.arange(307) % 7
    expected = 100 + 30 * (weekdays == open_days[-1])
    X = rng.normal(size=(307, 3))
    X[:, 0] = np.where(np.isin(weekdays, open_days), expected + X[:, 0], np.nan)
    forecast = SignalForecaster(7, **OMIT).fit(table(X[:300], "D")).predict()[0]
    is_open = ~np.isnan(X[300:, 0])
    assert_allclose(forecast[is_open], expected[300:][is_open], atol=3)


@pytest.mark.parametrize(("rows", "change"), [(slice(-8, -2), -1099), (slice(-4, None), 30)])
def test_a_far_last_value_is_named_though_a_nan_follows_it(rows, change, rng):
    X = rng.normal(100, 1, (300, 3))
    model = SignalForecaster(7, **OMIT).fit(X[:250])
    X[rows, 0] += change
    X[-1, 0] = np.nan
    assert "far outside its interval in column 0" in warnings_of(model.predict, X)


def test_paydays_are_named_though_weekends_are_missing(rng):
    days = pd.date_range("2015", periods=730)
    frame = pd.DataFrame(rng.normal(100, 1, (730, 2)), days, ["calm", "pay"])
    frame["pay"] = (frame["pay"] + 30 * (days.day == 15)).where(days.day_of_week < 5)
    assert "jumps about every" in warnings_of(SignalForecaster(**OMIT).fit, frame)
