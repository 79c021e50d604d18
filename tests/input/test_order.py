"""An index of times sorts the rows, drops their repeats, and shows their gaps."""

import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same_fit, assert_same_sources
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from sklearn_sos import (
    SignalAugmenter,
    SignalDenoiser,
    SignalForecaster,
    SignalReducer,
    SOBIDimension,
    VolatilityDimension,
)
from sklearn_sos.inspection import describe_sources, source_stability

HOURS = pd.date_range("2020", periods=1500, freq="h")
WORKING_DAYS = pd.bdate_range("2010", periods=1560).delete(np.arange(13, 1560, 26))
OPEN = pd.date_range("2020", periods=4800, freq="h")
OPEN = OPEN[(OPEN.hour >= 9) & (OPEN.hour < 17)][:1500]
TIMES = [
    HOURS,
    HOURS.tz_localize("UTC").tz_convert("Europe/Berlin"),
    HOURS.to_period(),
    HOURS - HOURS[0],
    HOURS.astype(str),
    pd.Index(HOURS.to_pydatetime(), dtype=object),
    pd.Index(HOURS, dtype="timestamp[s][pyarrow]"),
    pd.CategoricalIndex(HOURS),
    pd.period_range("1700", periods=1500, freq="Q"),
    pd.date_range("1900", periods=1500, freq="MS"),
    pd.Index(pd.date_range("2020", periods=1500).date),
    pd.MultiIndex.from_product([["site"], HOURS]),
]
KINDS = [SOBIDimension, SignalDenoiser, SignalAugmenter, SignalReducer, VolatilityDimension]


def messy(frame, rng):
    """Shuffled, with a tenth of the rows absent and some twice. And the rows that it has."""
    is_kept = rng.random(len(frame)) > 0.1
    is_kept[[0, -1]] = True
    numbers = np.flatnonzero(is_kept)
    return frame.iloc[rng.permutation(np.append(numbers, numbers[::7]))], is_kept


@pytest.mark.parametrize("index", TIMES, ids=lambda index: str(index.dtype))
def test_a_messy_table_gives_the_fit_of_the_tidy_one(index, X, rng):
    given, is_kept = messy(pd.DataFrame(X, index), rng)
    model = SOBIDimension().fit(given)
    assert_same_fit(
        model, SOBIDimension(nan_policy="omit").fit(np.where(is_kept[:, None], X, np.nan))
    )
    assert_allclose(model.transform(given), (given.to_numpy() - model.mean_) @ model.components_.T)


@pytest.mark.filterwarnings("ignore::sklearn_sos.DimensionWarning")
@pytest.mark.parametrize("Kind", KINDS)
def test_so_it_does_for_every_estimator(Kind, X, rng):
    given = messy(pd.DataFrame(X, HOURS), rng)[0]
    tidy = given[~given.index.duplicated()].sort_index()
    assert_allclose(*(np.asarray(Kind().fit(table).transform(given)) for table in (given, tidy)))


def test_and_for_the_score_and_the_inspection(X, rng):
    given, is_kept = messy(pd.DataFrame(X, HOURS), rng)
    tidy = np.where(is_kept[:, None], X, np.nan)
    model = SOBIDimension(nan_policy="omit").fit(tidy)
    for call in (
        lambda table: model.score(table),
        lambda table: describe_sources(model, table)["period"],
        lambda table: source_stability(model, table, n_halves=2).stability,
    ):
        assert_allclose(call(given), call(tidy))


def test_and_for_an_xarray_on_dask(X, rng):
    given = messy(pd.DataFrame(X, HOURS), rng)[0]
    lazy = xr.DataArray(da.from_array(given.to_numpy(), 400), {"time": given.index}, ("time", "x"))
    assert_same_fit(SOBIDimension().fit(lazy), SOBIDimension().fit(given))


@pytest.mark.parametrize("step", [SOBIDimension(alpha=1e-3), SignalReducer()], ids=repr)
@pytest.mark.parametrize("share", [0.75, 0.4])
def test_a_pipeline_survives_train_test_split(step, share, X):
    frame = pd.DataFrame(X, HOURS)
    target = pd.Series(SOBIDimension().fit_transform(X)[:, 0], HOURS)
    train, test, y, later = train_test_split(frame, target, train_size=share, random_state=0)
    assert make_pipeline(step, Ridge()).fit(train, y).score(test, later) > 0.95


@pytest.mark.parametrize("index", [WORKING_DAYS, OPEN], ids=["trading days", "opening hours"])
def test_a_calendar_has_no_gaps(index, X):
    frame = pd.DataFrame(X, index)
    assert_same_fit(
        SOBIDimension().fit(frame.sample(frac=1, random_state=0)), SOBIDimension().fit(X)
    )


def test_a_long_outage_costs_no_memory(X):
    seconds = pd.to_datetime(np.arange(1500) + 10**9 * (np.arange(1500) >= 700), unit="s")
    expected = SOBIDimension().fit(X, segments=np.arange(1500) >= 700)
    tracemalloc.start()
    model = SOBIDimension().fit(pd.DataFrame(X, seconds))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same_fit(model, expected)
    assert peak < 50 * X.nbytes


@pytest.mark.parametrize("by_time", [False, True])
def test_a_panel_needs_its_units_as_segments(by_time, X):
    index = pd.MultiIndex.from_product([list("abc"), HOURS[:500]], names=["unit", "time"])
    frame = pd.DataFrame(X, index)
    frame = frame.swaplevel().sort_index() if by_time else frame
    for Kind in (*KINDS, SignalForecaster):
        with pytest.raises(ValueError, match=r"panel.*segments=.*unstack"):
            Kind().fit(frame)
    model = SOBIDimension().fit(frame, segments=frame.index.get_level_values("unit"))
    assert_same_fit(model, SOBIDimension().fit(X, segments=np.arange(1500) // 500))


def test_a_label_may_come_back_with_the_same_times(X):
    labels = np.arange(1500) // 100 % 2
    frame = pd.DataFrame(X, HOURS[np.arange(1500) % 100])
    assert_same_fit(*(SOBIDimension().fit(table, segments=labels) for table in (frame, X)))


@pytest.mark.parametrize("Kind", [*KINDS, SignalForecaster])
def test_what_is_ambiguous_is_refused(Kind, X, rng):
    for index, message in (
        (HOURS.delete(9).insert(500, HOURS[500]), r"Rows 499 and 500 .* same time.*duplicated"),
        (HOURS[0] + pd.to_timedelta(rng.exponential(size=1500).cumsum(), "h"), "no grid.*resample"),
        (HOURS.where(np.arange(1500) != 5), "no time in row 5"),
    ):
        with pytest.raises(ValueError, match=message):
            Kind().fit(pd.DataFrame(X, index))


def test_a_target_in_another_order_is_refused(X):
    frame = pd.DataFrame(X)
    with pytest.raises(ValueError, match=r"y.loc\[X.index\]"):
        SignalReducer().fit(frame, frame[0].sample(frac=1, random_state=0))


def test_a_refusal_of_nan_names_the_given_row(X):
    frame = pd.DataFrame(X.copy(), HOURS[::-1])
    frame.iloc[3, 2] = np.nan
    with pytest.raises(ValueError, match="column 2, at row 3"):
        SOBIDimension().fit(frame)


@pytest.mark.parametrize("length", [1, 7, 400])
@pytest.mark.parametrize("index", [HOURS[:600], WORKING_DAYS[:600]], ids=["hours", "trading days"])
def test_a_stream_sees_the_gaps_between_its_chunks(index, length, X):
    frame = pd.DataFrame(X[:600], index).drop(index[np.r_[200:210, 400:409]])
    model = SOBIDimension()
    for start in range(0, len(frame) - 1, length):
        model.partial_fit(frame.iloc[start : start + length + 1])  # With both ends, as by loc.
    assert_same_sources(model, SOBIDimension().fit(frame))


def test_a_stream_refuses_what_it_cannot_sort_in(X):
    frame = pd.DataFrame(X, HOURS)
    model = SOBIDimension().partial_fit(frame[500:1000])
    before = model.components_
    with pytest.raises(ValueError, match="begins before"):
        model.partial_fit(frame[:500])
    for chunk in (frame[999:] + 1, frame[999:1000] + 1):
        with pytest.raises(ValueError, match="other values"):
            model.partial_fit(chunk)
    assert_array_equal(model.partial_fit(frame[999:1000]).components_, before)
    assert model.partial_fit(frame[:500], segments=["again"] * 500).n_samples_seen_ == 1000


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_random_fifth_of_the_rows_keeps_its_grid(X, rng):
    frame = pd.DataFrame(X, pd.date_range("2020", periods=1500))
    for _ in range(10):
        some = frame.sample(300, random_state=rng)
        gaps = frame.where(frame.index.to_series().isin(some.index), axis=0).to_numpy()
        assert_same_sources(SOBIDimension().fit(some), SOBIDimension(nan_policy="omit").fit(gaps))


def test_segments_in_another_order_are_refused(X):
    frame = pd.DataFrame(X, HOURS)
    with pytest.raises(ValueError, match=r"segments.loc\[X.index\]"):
        SOBIDimension().fit(frame[::-1], segments=pd.Series(np.arange(1500) // 100, HOURS))
