"""Warnings about the data. Any warning that a test does not expect fails it."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import garch

from sklearn_sos import AMUSEDimension, SOBIDimension
from sklearn_sos.datasets import make_mixture

HOURS = pd.date_range("2020", periods=1500, freq="h")


@pytest.mark.parametrize(
    "index",
    [
        HOURS,
        HOURS.tz_localize("UTC"),
        HOURS.to_period(),
        HOURS - HOURS[0],
        pd.Index(HOURS.to_pydatetime(), dtype=object),
        pd.Index(HOURS, dtype="timestamp[s][pyarrow]"),
        pd.Index(HOURS - HOURS[0], dtype="duration[s][pyarrow]"),
        pd.CategoricalIndex(HOURS),
        pd.CategoricalIndex(HOURS.to_period()),
        HOURS.astype(str),
        pd.Index(pd.date_range("2020", periods=1500).date),
        HOURS.where(np.arange(1500) != 5),
        pd.MultiIndex.from_product([["site"], HOURS]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_time_index_out_of_order(Estimator, index, X):
    frame = pd.DataFrame(X, index)
    Estimator().fit(frame).fit(frame[::-1])
    with pytest.warns(UserWarning, match=r"out of order at row 500.*sort_index"):
        Estimator().fit(pd.concat([frame[1000:], frame[:1000]]))


def test_time_may_restart_with_each_segment(X):
    frame = pd.DataFrame(X, HOURS[:500].append([HOURS[:500]] * 2))
    SOBIDimension().fit(frame, segments=np.arange(1500) // 500)
    with pytest.warns(UserWarning, match="segments="):
        SOBIDimension().fit(frame)


def test_chunks_out_of_order(X):
    frame = pd.DataFrame(X, HOURS)
    model = SOBIDimension().partial_fit(frame[:500]).partial_fit(frame[1000:])
    with pytest.warns(UserWarning, match="from one chunk to the next"):
        model.partial_fit(frame[500:1000])


def test_columns_that_cost_most_rows_are_named(Estimator, X, rng):
    frame = pd.DataFrame(X.copy(), columns=list("abcdef")).mask(rng.random(X.shape) < 0.01)
    frame.loc[:900, "e"] = frame.loc[:700, "b"] = np.nan
    with pytest.warns(UserWarning, match=r"mostly through columns 'e', 'b'\. Drop"):
        Estimator(nan_policy="omit").fit(frame)


def test_no_column_is_blamed_for_gaps_that_all_share(X, rng):
    for missing in (rng.random(X.shape) < 0.15, rng.random((1500, 1)) < 0.6):
        assert SOBIDimension(nan_policy="omit").fit(np.where(missing, np.nan, X)).rank_ == 6


@pytest.mark.parametrize("chunk", [None, 1000, 37])
@pytest.mark.parametrize("same_direction", [False, True])
def test_glitch_rows_are_named_and_the_remedy_works(Estimator, chunk, same_direction, rng):
    X, rows = make_mixture(14_980, 4, 10, random_state=0)[0], [898, 10_386, 11_509, 13_179]
    X[rows] += 1e4 * rng.normal(size=(1 if same_direction else 4, 14))
    model = Estimator()
    with pytest.warns(UserWarning, match=r"rows 898, 10386, 11509, 13179 .*NaN.*'omit'"):  # noqa: PT031
        for start in range(0, len(X), chunk or len(X)):
            (model.partial_fit if chunk else model.fit)(X[start : start + (chunk or len(X))])
        model.summary()
    X[rows] = np.nan
    assert Estimator(nan_policy="omit", alpha=1e-4).fit(X).n_components_ == 4


def test_a_sentinel_for_missing_data_is_named(Estimator, X):
    X = X.copy()
    X[0, 2] = 1e300
    with pytest.warns(UserWarning, match="dominated by row 0 "):
        Estimator().fit(X)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.normal(size=shape),
        lambda rng, shape: rng.standard_t(3, shape),
        lambda rng, shape: rng.standard_t(2, shape),
        lambda rng, shape: rng.lognormal(size=shape),
        garch,
    ],
    ids=["normal", "t3", "t2", "lognormal", "garch"],
)
@pytest.mark.parametrize("shape", [(30, 20), (200, 5), (5000, 14)])
def test_heavy_tails_are_no_glitches(draw, shape, rng):
    for _ in range(20):
        assert AMUSEDimension(n_components=1).fit(draw(rng, shape)).rank_ == shape[1]


@pytest.mark.parametrize("columns", [slice(None), 4])
@pytest.mark.parametrize("route", ["fit", "dask", "stream", "wide"])
def test_a_stuck_sensor_is_named_and_the_remedy_works(route, columns, rng):
    X, model = make_mixture(3000, random_state=0)[0], SOBIDimension(n_components=1)
    if route == "wide":
        X, model = rng.normal(size=(300, 400)), model.set_params(max_rank=5)
    X[100:200, columns] = X[100, columns]
    named = "column 4" if columns == 4 else "columns 0, 1, .*"
    with pytest.warns(UserWarning, match=f"{named} over rows 100:200 .*NaN"):  # noqa: PT031
        if route == "stream":
            model.partial_fit(X[:150]).partial_fit(X[150:]).summary()
        else:
            model.fit(da.from_array(X, (150, 8)) if route == "dask" else X)
    if route == "fit":
        X[100:200] = np.nan
        assert SOBIDimension(nan_policy="omit", alpha=1e-4).fit(X).n_components_ == 3


def test_flags_counts_and_held_values_are_not_stuck(X, rng):
    rows = np.arange(1500)
    for column in (
        (rows > 300) & (rows < 700),
        rng.poisson(0.05, 1500),
        rng.poisson(0.7, 1500),
        np.round(3 * np.sin(rows / 40)),
        np.maximum(np.sin(rows * np.pi / 12), 0) * rng.random(1500),
        *(X[rows // length * length, 0] for length in (2, 5, 24, 100)),
    ):
        assert SOBIDimension(n_components=1).fit(np.column_stack([X, column])).rank_ == 7
