"""The times that follow an index. Each answer is the end of an index that was built whole."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import warnings_of
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from sklearn_sos import (
    ForecastDisplay,
    SignalForecaster,
    SOBIDimension,
    SourcesDisplay,
)

HORIZON = 30
offsets = pd.offsets
DAYS = pd.date_range("2021-01-04", periods=420)
FOUR_YEARS = pd.date_range("2010", periods=1500)
HOURS = pd.date_range("2021-01-04", periods=2000, freq="h")
MONTHS = pd.date_range("2000", periods=150, freq="MS")
QUARTERS = pd.period_range("1980Q1", periods=150, freq="Q")
HOLIDAYS = pd.to_datetime(["2021-01-18", "2021-04-02", "2021-05-31", "2021-07-05", "2021-09-06"])
WORKING_DAYS = DAYS[DAYS.day_of_week < 5].difference(HOLIDAYS)
OPEN = HOURS[(HOURS.hour >= 7) & (HOURS.hour <= 17)]


def bare(index):
    """As read from a file: with no frequency."""
    return pd.DatetimeIndex(list(index), name=index.name)


def every(frequency, periods=150, start="2010", **options):
    return bare(pd.date_range(start, periods=periods, freq=frequency, **options))


def moved(index, place, days):
    return index.delete(place).insert(place, index[place] + pd.Timedelta(days=days))


def frame_on(index):
    values = np.random.default_rng(0).normal(size=(len(index), 2))
    values[1:, 0] += values[:-1, 0]  # A signal, since SOBIDimension warns if it finds none.
    return pd.DataFrame(values, index, ["a", "b"])


def fitted(frame, horizon=HORIZON):
    return SignalForecaster(horizon, lags=2).fit(frame)


CAIRO = pd.date_range(end="2024-05-10", periods=150).tz_localize(
    "Africa/Cairo", nonexistent="shift_forward"
)
INDEXES = {
    "Monday to Saturday": DAYS[DAYS.day_of_week < 6],
    "Sunday to Thursday": DAYS[~DAYS.day_of_week.isin([4, 5])],
    "three days a week": DAYS[DAYS.day_of_week.isin([0, 2, 4])],
    "working days, with holidays": WORKING_DAYS,
    "the same in a zone": (WORKING_DAYS + pd.Timedelta(hours=16)).tz_localize("America/New_York"),
    "stated holidays": pd.date_range("2020-09", "2021-05-02", freq=offsets.CDay(holidays=HOLIDAYS)),
    "stated hours": pd.date_range("2021-01-04 09:00", periods=150, freq=offsets.BusinessHour()),
    "opening hours": OPEN,
    "opening hours on working days": OPEN[OPEN.day_of_week < 5].delete(100),
    "short Saturdays": OPEN[(OPEN.day_of_week < 5) | ((OPEN.day_of_week == 5) & (OPEN.hour < 13))],
    "opening hours across a change of clocks": OPEN[:930].tz_localize("Europe/Berlin"),
    "last trading day of the week": moved(every(offsets.Week(weekday=4)), 119, -1),
    "1st and 15th": every(offsets.SemiMonthBegin()),
    "15th and last": every(offsets.SemiMonthEnd()).delete(40),
    "dekads": FOUR_YEARS[FOUR_YEARS.day.isin([1, 11, 21])],
    "first trading day": moved(every(offsets.BMonthBegin()), 108, 1),
    "last trading day": every(offsets.BMonthEnd()).delete(7),
    "last trading day of the quarter": every(offsets.BQuarterEnd()),
    "third Friday": every(offsets.WeekOfMonth(week=2, weekday=4)),
    "the 30th": pd.DatetimeIndex(
        [pd.Timestamp("2010-01-30") + pd.DateOffset(months=k) for k in range(99)]
    ),
    "ends of years": every(offsets.YearEnd(), 80, "1950"),
    "every four weeks": every("28D"),
    "days in Berlin, one missing": every("D", 150, "2023-06-15", tz="Europe/Berlin").delete(50),
    "UTC days in Berlin": every("D", 300, "2023-01-20", tz="UTC").tz_convert("Europe/Berlin"),
    "hours in Berlin": every("h", 150, "2023-10-23 12:00", tz="Europe/Berlin").delete(50),
    "a skipped midnight": CAIRO,
    "every 75 s": every("75s").delete(50),
    "every 250 ms": every("250ms").delete(50),
    "quarters stored as months": QUARTERS.asfreq("M"),
    "15 minutes stored as minutes": every("15min").to_period("min"),
    "working days as periods": WORKING_DAYS.to_period("D"),
    "early years": pd.period_range("1200", periods=150, freq="Y"),
    "a counter": pd.Index(np.arange(202_150, 202_300)),
    "nullable integers": pd.Index(np.arange(0, 750, 5), dtype="Int64"),
    "Arrow integers": pd.Index(np.arange(150), dtype="int64[pyarrow]"),
    "durations": pd.TimedeltaIndex(list(pd.timedelta_range(0, periods=150, freq="5s"))).delete(9),
}
WRITTEN = {
    "ISO text": (WORKING_DAYS, lambda index: index.astype(str)),
    "ISO months": (MONTHS, lambda index: index.strftime("%Y-%m")),
    "ISO text with offsets": (
        OPEN[:900].tz_localize("Asia/Tokyo"),
        lambda index: index.astype(str),
    ),
    "Arrow": (DAYS, lambda index: pd.Index(index, dtype="timestamp[s][pyarrow]")),
    "date objects": (DAYS, lambda index: pd.Index(index.date)),
    "a level": (DAYS, lambda index: pd.MultiIndex.from_product([["site"], index])),
}
CASES = {name: (index, lambda index: index) for name, index in INDEXES.items()} | WRITTEN


@pytest.mark.parametrize("case", CASES)
def test_the_pattern_goes_on(case):
    index, write = CASES[case]
    frame = frame_on(write(index[:-HORIZON]))
    model = pickle.loads(pickle.dumps(fitted(frame)))
    for ahead in (model.predict(), model.predict(frame), model.predict(frame.iloc[-3:])):
        assert list(ahead.index) == list(index[-HORIZON:])


@pytest.mark.parametrize("case", CASES)
def test_the_order_of_the_rows_changes_nothing(case):
    index, write = CASES[case]
    frame = frame_on(write(index))
    model = fitted(frame, 2)
    if index.dtype.kind in "iu":
        with pytest.raises(ValueError, match="newest first"):
            model.predict(frame.iloc[::-1])
        return
    for other in (frame.iloc[::-1], frame.sample(frac=1, random_state=0)):
        if "stated" not in case or other.index.freq:  # Only that knows of holidays to come.
            assert_frame_equal(fitted(other, 2).predict(), model.predict(), check_freq=False)
        assert_frame_equal(model.predict(other), model.predict(), check_freq=False)
        assert model.score(other) == pytest.approx(model.score(frame))


def test_an_xarray_is_sorted_too():
    array = xr.DataArray(frame_on(DAYS))
    assert_allclose(fitted(array[::-1]).predict(), fitted(array).predict())


@pytest.mark.parametrize("case", CASES)
def test_the_plots_have_the_times(case):
    index, write = CASES[case]
    frame = frame_on(write(index[:-HORIZON]))
    model = fitted(frame)
    sobi = SOBIDimension(n_components=1).fit(frame)
    whole = SourcesDisplay.from_estimator(sobi, frame_on(write(index))).axes_[0, 0].lines[0]
    for X in (None, frame):
        display = ForecastDisplay.from_estimator(model, X)
        assert display.times is not None
        assert_array_equal(display.axes_[0].lines[1].get_xdata(), whole.get_xdata()[-HORIZON:])


@pytest.mark.parametrize("name", [None, "sample"])
@pytest.mark.parametrize(
    ("first", "last"), [(2003001, 2003365), (201901, 201952), (20030101, 20030131)]
)
def test_a_counter_that_could_be_dates_counts_on(first, last, name):
    frame = frame_on(pd.Index(np.arange(first, last + 1), name=name))
    model = fitted(frame, 2)
    for ahead in (model.predict(), model.predict(frame)):
        assert list(ahead.index) == [last + 1, last + 2]


@pytest.mark.parametrize(
    "labels",
    [
        DAYS.strftime("%d/%m/%Y"),
        DAYS.strftime("%Y%m%d").astype(int),
        MONTHS.strftime("%Y.%m"),
        MONTHS.strftime("%Y.%m").astype(float),
        QUARTERS.astype(str),
        [f"{year}-{part:02}" for year in range(2010, 2020) for part in range(1, 14)],
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]),
    ],
    ids=lambda labels: str(labels[0]),
)
def test_no_time_is_guessed_from_other_labels(labels):
    frame = frame_on(labels)
    plain = frame.reset_index(drop=True)
    assert_array_equal(*(SOBIDimension(n_components=1).fit(X).components_ for X in (frame, plain)))
    with pytest.warns(UserWarning, match=r"row numbers.*pd\.to_datetime"):
        model = fitted(frame, 1)
    assert_frame_equal(model.predict(), fitted(plain, 1).predict())


def test_jitter_is_not_carried_on(rng):
    jitter = pd.to_timedelta(rng.integers(-2, 3, 170), unit="s")
    ahead = fitted(frame_on(HOURS[:170] + jitter)).predict()
    assert abs(ahead.index - HOURS[170:200]).max() <= pd.Timedelta(seconds=2)


def test_a_new_pattern_goes_on():
    working = DAYS[DAYS.day_of_week < 5]
    for old, new in ((DAYS, working), (working, DAYS)):
        index = old[old < DAYS[300]].append(new[new >= DAYS[300]])
        assert list(fitted(frame_on(index[:-HORIZON])).predict().index) == list(index[-HORIZON:])
    with pytest.raises(ValueError, match="other days or hours"):
        fitted(frame_on(working)).predict(frame_on(DAYS))


def test_absent_times_in_the_past_of_a_forecast_are_gaps():
    frame = frame_on(HOURS)
    model = SignalForecaster(lags=24).fit(frame)
    holed = frame.drop(HOURS[-8:-2])
    ahead = model.predict(holed)
    assert_frame_equal(ahead, model.set_params(nan_policy="omit").predict(holed.asfreq("h")))
    for call in (model.predict, model.score):
        with pytest.raises(ValueError, match="not spaced as those of the fit"):
            call(frame.iloc[::24])


def test_a_day_keeps_its_phase_across_absent_hours_and_a_long_outage(rng):
    hours = pd.date_range("2020", periods=600, freq="h")
    hours = hours.append(hours + pd.Timedelta(days=3000, hours=5))
    truth = pd.Series(5.0 * (hours.hour == 8), hours)
    noisy = (truth + 0.3 * rng.normal(size=1200))[:-24]
    ahead = (
        SignalForecaster(24)
        .fit(noisy[(rng.random(1176) > 0.04) | (hours[:-24] > hours[-30])])
        .predict()
    )
    assert (ahead - truth[-24:]).abs().max(skipna=False) < 1


def test_a_backtest_passes_holidays_in_silence():
    frame = frame_on(WORKING_DAYS)
    model = SignalForecaster(lags=5).fit(frame)
    assert not any(warnings_of(model.predict, frame.iloc[:stop]) for stop in range(5, 200))


def test_times_between_segments_are_not_missing():
    hours = HOURS[np.arange(2000) % 500 < 200]
    SOBIDimension(n_components=1).fit(frame_on(hours), segments=np.arange(800) // 200)


class PlainUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        is_public = module.startswith("sklearn_sos") and name.startswith(("Signal", "SOBI"))
        assert is_public or module.split(".")[0] in ("numpy", "builtins", "datetime"), module
        return super().find_class(module, name)


COLUMNS = {
    "texts": pd.Index(["a", "b"], name="site"),
    "numbers": pd.RangeIndex(2),
    "levels": pd.MultiIndex.from_product([["a"], DAYS[:2]], names=["site", "day"]),
    "zoned dates": CAIRO[:2],
    "periods": QUARTERS[:2],
    "bins": pd.CategoricalIndex(pd.cut([1, 5], [0, 2, 9])),
}


@pytest.mark.parametrize("columns", COLUMNS.values(), ids=COLUMNS)
@pytest.mark.parametrize("case", ["days in Berlin, one missing", "stated holidays", "early years"])
def test_a_pickle_holds_only_plain_values(case, columns):
    frame = frame_on(INDEXES[case]).set_axis(columns, axis=1)
    model = fitted(frame, 3)
    twin = PlainUnpickler(io.BytesIO(pickle.dumps(model))).load()
    pd.testing.assert_frame_equal(twin.predict(), model.predict())
    pd.testing.assert_frame_equal(twin.predict(frame), model.predict())


def test_times_may_be_off_by_a_tenth_of_a_step(rng):
    jitter = pd.to_timedelta(rng.uniform(-0.1, 0.1, 300), "h")
    (label,) = fitted(frame_on(HOURS[:300] + jitter), 1).predict().index
    assert abs(label - HOURS[300]) < pd.Timedelta(hours=0.2)
