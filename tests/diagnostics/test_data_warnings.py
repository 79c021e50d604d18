"""Warnings about the data. Any warning that a test does not expect fails it."""

import re

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import allow_no_signal, assert_rate, autoregression, garch, matches, slow, warnings_of
from sklearn.compose import ColumnTransformer
from support.noises import NOISES

from sklearn_sos import AMUSEDimension, SOBIDimension
from sklearn_sos.datasets import make_mixture

HOURS = pd.date_range("2020", periods=1500, freq="h")
MONTHS = pd.date_range("1900", periods=1500, freq="MS")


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
        *(HOURS.strftime(form) for form in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%Y%m%d%H")),
        *(MONTHS.strftime(form) for form in ("%Y-%m", "%Y/%m", "%YM%m", "%b %Y", "%d.%m.%Y")),
        pd.period_range("1700", periods=1500, freq="Q").astype(str),
        *(pd.Index(range(1500), dtype=kind) for kind in ("Int64", "int32[pyarrow]", float)),
        pd.RangeIndex(1500, name="step"),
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
        Estimator().fit(pd.concat([frame.iloc[1000:], frame.iloc[:1000]]))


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
    scattered = np.where(rng.random(X.shape) < 0.15, np.nan, X)
    with pytest.warns(UserWarning, match=r"NaN costs \d+ of the 1,500 rows of X, so signals"):
        assert SOBIDimension(nan_policy="omit").fit(scattered).rank_ == 6
    empty_rows = np.where(rng.random((1500, 1)) < 0.6, np.nan, X)
    assert SOBIDimension(nan_policy="omit").fit(empty_rows).rank_ == 6


@pytest.mark.parametrize("chunk", [None, 1000, 37])
@pytest.mark.parametrize("same_direction", [False, True])
def test_glitch_rows_are_named_and_the_remedy_works(Estimator, chunk, same_direction, rng):
    X, rows = make_mixture(14_980, 4, 10, random_state=0)[0], [898, 10_386, 11_509, 13_179]
    X[rows] += 1e4 * rng.normal(size=(1 if same_direction else 4, 14))
    model = Estimator(criterion="asymptotic")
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
        Estimator(
            criterion="asymptotic",
        ).fit(X)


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
@allow_no_signal
def test_heavy_tails_are_no_glitches(draw, shape, rng):
    for _ in range(20):
        assert AMUSEDimension(n_components=1).fit(draw(rng, shape)).rank_ == shape[1]


@pytest.mark.parametrize("columns", [slice(None), 4])
@pytest.mark.parametrize("route", ["fit", "dask", "stream", "wide"])
@allow_no_signal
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
        told = warnings_of(SOBIDimension(n_components=1).fit, np.column_stack([X, column]))
        assert told.startswith("X has only two values") if len(set(column)) == 2 else not told
        assert "\n" not in told


def test_stuck_ranges_are_joined_and_dated(X):
    frame = pd.DataFrame(X.copy(), HOURS)
    frame.iloc[96:200, 0], frame.iloc[150:241, 1] = X[96, 0], X[150, 1]
    dates = r"rows 96:241 \(2020-01-05 00:00:00 to 2020-01-11 00:00:00\), as"
    with pytest.warns(UserWarning, match=f"columns 0, 1 over {dates}"):
        SOBIDimension(criterion="asymptotic", n_components=1).fit(frame)


@pytest.mark.parametrize("dark", [0, 3.5])
@pytest.mark.parametrize("day", [24, 144, 500])
def test_darkness_is_no_fault_unless_the_sensor_sticks_by_day(day, dark, X, rng):
    light = dark + np.maximum(np.sin(np.arange(1500) * 2 * np.pi / day), 0) * (1 + rng.random(1500))
    model = SOBIDimension(n_components=1)
    assert not warnings_of(model.fit, np.column_stack([X, light]))
    if day == 500:
        light[550:650] = light[550]
        assert "over rows 550:650 (" in warnings_of(model.fit, np.column_stack([X, light]))


@pytest.mark.parametrize("limits", [(0, 0.9), (0.05, 1), (0.04, 0.96), (0, 0.6)])
@pytest.mark.parametrize("decimals", [1, 12])
def test_a_clipped_sensor_is_named_and_the_remedy_works(limits, decimals):
    X, sources, _ = make_mixture(2000, 3, 5, random_state=0)
    X[:, 2] = X[:, 2].round(decimals).clip(*np.quantile(X[:, 2], limits).round(decimals))
    model = SOBIDimension(n_components=3, refine=True, nan_policy="omit")
    with pytest.warns(UserWarning, match=r"^X seems to be clipped in column 2:[^X]*$"):
        before = matches(model.fit_transform(X), sources[:, :3]).min()
    inside = (X[:, 2] > X[:, 2].min()) & (X[:, 2] < X[:, 2].max())
    model.fit(np.where(inside[:, None], X, np.nan))
    assert matches(model.transform(X[inside]), sources[inside, :3]).min() > before


def test_counts_and_rounded_values_are_not_clipped(X, rng):
    for column in (
        1 + rng.poisson(0.4, 1500),
        rng.geometric(0.15, 1500),
        rng.binomial(20, 0.9, 1500),
        np.round(30 * np.sin(np.arange(1500) / 3)),
        rng.exponential(size=1500) * (rng.random(1500) < 0.8),
    ):
        assert not warnings_of(SOBIDimension(n_components=1).fit, np.column_stack([X, column]))


@pytest.mark.parametrize("n_directions", [1, 8])
@pytest.mark.parametrize("route", ["fit", "dask", "stream"])
def test_a_loud_stretch_is_named_and_the_remedy_works(route, n_directions, rng):
    X, model = make_mixture(4000, 3, 5, random_state=0)[0], SOBIDimension(n_components=1)
    noises = np.column_stack([autoregression(rng, 300, [0.7]) for _ in range(n_directions)])
    X[2000:2300] += 10 * noises
    for chunk in np.array_split(X, 9) if route == "stream" else ():
        model.partial_fit(chunk)
    given = da.from_array(X, (700, 8)) if route == "dask" else X
    told = warnings_of(model.summary) if route == "stream" else warnings_of(model.fit, given)
    start, stop = map(int, re.search(r"louder in rows (\d+):(\d+) ", told).groups())
    assert 1940 < start <= 2000 < 2300 <= stop < 2360
    X[start:stop] = np.nan
    assert SOBIDimension(nan_policy="omit", alpha=1e-4).fit(X).n_components_ == 3


def test_blinks_are_to_be_left_in_since_blanking_them_spoils_their_removal(rng):
    clean = make_mixture(4000, 3, 4, random_state=0)[0] @ rng.normal(size=(7, 8))
    clean += rng.normal(size=clean.shape)
    blink = np.zeros(4000)
    for start in (500, 1400, 3300):
        blink[start : start + 60] = 60 * np.hanning(60)
    artefact = np.outer(blink, rng.normal(size=8))
    X = clean + artefact

    def left_after_a_fit_on(rows):
        model = SOBIDimension(n_components=8, nan_policy="omit")
        told = warnings_of(model.fit, rows)
        source = np.abs(np.corrcoef(blink, model.transform(X).T)[0, 1:]).argmax()
        return np.var(model.remove_sources(X, [source]) - clean) / np.var(artefact), told

    left, told = left_after_a_fit_on(X)
    assert "leave in an artefact that recurs, such as a blink" in told
    assert left < 0.1
    assert left < left_after_a_fit_on(np.where(blink[:, None] > 0, np.nan, X))[0]


@slow
@pytest.mark.parametrize(
    "noise", ["Gaussian", "Cauchy", "GARCH(0.15, 0.8)", "Stochastic volatility"]
)
def test_changing_volatility_is_no_loud_stretch(noise, rng):
    model = SOBIDimension(n_components=1)

    def told():
        for n_rows in (200, 2000) * 250:
            _, sources, mixing = make_mixture(n_rows, 3, 5, random_state=rng)
            sources[:, 3:] = NOISES[noise](rng, (n_rows, 5))
            yield ("louder" in warnings_of(model.fit, sources @ mixing.T))

    assert_rate(told(), at_most=0.05)


@pytest.mark.parametrize("n_rows", [300, 1800, 3600, 20_000])
@pytest.mark.parametrize("scaled", [False, True])
def test_indicators_are_named_as_such_and_the_remedy_works(scaled, n_rows):
    days = np.arange(n_rows)
    flags = {f"day{k}": days % 7 == k for k in range(7)} | {
        "odd": days % 2,
        "feast": days % 365 == 99,
    }
    frame = pd.DataFrame(make_mixture(n_rows, random_state=0)[0]).add_prefix("x").assign(**flags)
    frame = (frame - frame.mean()) / frame.std() if scaled else frame
    (told,) = warnings_of(SOBIDimension(n_components=1).fit, frame).splitlines()
    assert f"two values in columns {str(list(flags))[1:-1]}. " in told
    step = ("signals", SOBIDimension(n_components=3), list(frame)[:8])
    assert ColumnTransformer([step], remainder="passthrough").fit_transform(frame).shape[1] == 12


def test_a_season_of_the_sample_s_stride_is_no_clock(rng):
    X = np.column_stack([np.sin(np.arange(1800) * 2 * np.pi / 7), rng.normal(size=(1800, 3))])
    assert not warnings_of(SOBIDimension(n_components=1).fit, X)
