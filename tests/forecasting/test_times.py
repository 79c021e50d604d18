"""The times that follow an index. Each answer is the end of an index that was built whole."""

import inspect
import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import warnings_of
from numpy.testing import assert_array_equal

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


def coded(index, text_format):
    return index.strftime(text_format).astype(int)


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
    "months as numbers": coded(MONTHS, "%Y%m"),
    "working days as numbers": coded(WORKING_DAYS, "%Y%m%d"),
    "short dates as numbers": coded(DAYS, "%y%m%d"),
    "weeks as numbers": coded(every("7D", 150, "2018-04-02"), "%G%V"),
    "quarters as numbers": coded(QUARTERS, "%Y%q"),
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
    "day first": (DAYS, lambda index: index.strftime("%d/%m/%Y")),
    "months, day first": (MONTHS, lambda index: index.strftime("%d/%m/%Y")),
    "short years": (DAYS, lambda index: index.strftime("%m/%d/%y")),
    "short years and hours": (OPEN, lambda index: index.strftime("%d-%b-%y %H:%M")),
    "quarter first": (QUARTERS, lambda index: index.strftime("Q%q %Y")),
    "names of months": (MONTHS, lambda index: index.strftime("%b %Y")),
    "quarters": (QUARTERS, lambda index: index.astype(str)),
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
def test_newest_first_is_refused(case):
    index, write = CASES[case]
    frame = frame_on(write(index))
    model = fitted(frame, 2)
    for call in (fitted, model.predict, model.predict_interval, model.score):
        with pytest.raises(ValueError, match="rising times"):
            call(frame.iloc[::-1])


def test_other_tables_that_are_newest_first():
    array = xr.DataArray(frame_on(DAYS))
    years_and_months = frame_on(pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]))
    seasons = frame_on([f"{name} {year}" for year in range(1950, 2000) for name in ("Dry", "Wet")])
    for table in (array, years_and_months, seasons):
        fitted(table)
        with pytest.raises(ValueError, match="rising times"):
            fitted(table[::-1])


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


@pytest.mark.parametrize("write", ["{}-{:02}".format, lambda year, part: 100 * year + part])
@pytest.mark.parametrize("n_periods", [6, 13, 26])
def test_the_periods_of_an_accounting_year_are_no_dates(n_periods, write):
    labels = [write(year, part + 1) for year in range(2010, 2020) for part in range(n_periods)]
    frame = frame_on(pd.Index(labels, name="period"))
    assert not warnings_of(SOBIDimension(n_components=1).fit, frame)
    model = fitted(frame, 1)
    assert list(model.predict().index) == [len(frame)]
    assert list(model.predict(frame.iloc[:5]).index) == [5]
    with pytest.raises(ValueError, match="rising times"):
        model.predict(frame.iloc[::-1])


@pytest.mark.parametrize(
    "text_format",
    ["%m/%d/%Y %I:%M %p", "%a, %d %b %Y %H:%M:%S", "%B %d, %Y %H:%M", "%Y/%m/%d %H:%M:%S.%f"],
)
def test_texts_are_read_without_touching_the_warning_filters(text_format, monkeypatch):
    """Threads that leave catch_warnings in another order restore each other's filters."""
    frame = frame_on(HOURS[:100].strftime(text_format))
    model = fitted(frame, 1)
    callers = []
    enter = warnings.catch_warnings.__enter__

    def noting_enter(self):
        callers.append(inspect.currentframe().f_back.f_globals["__name__"])
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", noting_enter)
    assert model.predict(frame).index[0] == HOURS[100]
    assert not [name for name in callers if name.startswith("sklearn_sos")]


def test_jitter_is_not_carried_on(rng):
    jitter = pd.to_timedelta(rng.integers(-2, 3, 170), unit="s")
    ahead = fitted(frame_on(HOURS[:170] + jitter)).predict()
    assert abs(ahead.index - HOURS[170:200]).max() <= pd.Timedelta(seconds=2)


@pytest.mark.parametrize("unit", ["s", "D"])
def test_no_dates_are_invented(unit, rng):
    times = DAYS[0] + pd.to_timedelta(rng.integers(1, 20, 200).cumsum(), unit=unit)
    with pytest.warns(UserWarning, match="no clear pattern.*row numbers"):
        model = fitted(frame_on(times))
    assert list(model.predict().index) == list(range(200, 230))
    assert "not evenly spaced" in warnings_of(SOBIDimension(n_components=1).fit, frame_on(times))


@pytest.mark.filterwarnings("ignore:The index of X is missing")
def test_a_new_pattern_goes_on():
    working = DAYS[DAYS.day_of_week < 5]
    for old, new in ((DAYS, working), (working, DAYS)):
        index = old[old < DAYS[300]].append(new[new >= DAYS[300]])
        assert list(fitted(frame_on(index[:-HORIZON])).predict().index) == list(index[-HORIZON:])
        with pytest.warns(UserWarning, match="other days or hours"):
            ahead = fitted(frame_on(old)).predict(frame_on(new[:-HORIZON]))
        assert list(ahead.index) == list(new[-HORIZON:])


def test_doubtful_labels_are_named():
    in_utc = OPEN.tz_localize("America/New_York").tz_convert("UTC")[:860]
    assert "do not fit the pattern" in warnings_of(fitted, frame_on(in_utc))
    assert "day first" in warnings_of(fitted, frame_on(MONTHS[:12].strftime("%d/%m/%Y")), 1)


@pytest.mark.parametrize("length", [1, 7, 10])
def test_short_chunks_of_texts_are_in_order(length):
    frame = frame_on(DAYS[:100].strftime("%d/%m/%Y"))
    model = SOBIDimension()
    assert not any(
        warnings_of(model.partial_fit, frame[k : k + length]) for k in range(0, 100, length)
    )


def test_the_past_of_a_forecast_must_be_whole():
    frame = frame_on(HOURS)
    model = SignalForecaster(lags=24).fit(frame)
    with pytest.warns(UserWarning, match="last 24 rows of X lack 6 of their times"):
        model.predict(frame.drop(HOURS[-8:-2]))
    model.predict(frame.drop(HOURS[-40:-30]))
    for call in (model.predict, model.score):
        with pytest.raises(ValueError, match="about 24 of the fit's"):
            call(frame.iloc[::24])


def test_a_backtest_passes_holidays_in_silence():
    frame = frame_on(WORKING_DAYS)
    model = SignalForecaster(lags=5).fit(frame)
    assert not any(warnings_of(model.predict, frame.iloc[:stop]) for stop in range(5, 200))


@pytest.mark.parametrize("Kind", [SignalForecaster, SOBIDimension])
@pytest.mark.parametrize("index", [HOURS, OPEN, WORKING_DAYS, MONTHS, QUARTERS], ids=len)
def test_many_missing_times_are_named(Kind, index, rng):
    model = Kind() if Kind is SignalForecaster else Kind(n_components=1)
    model.fit(frame_on(index.delete([20, 50])))
    lost = rng.choice(np.arange(1, len(index) - 1), len(index) // 5, replace=False)
    with pytest.warns(UserWarning, match=r"missing \d+ of its .* times.*reindex"):
        model.fit(frame_on(index.delete(lost)))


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
