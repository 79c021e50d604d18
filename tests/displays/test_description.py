"""describe_sources, and the panels that show the same, on series whose answers are known."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_rate, autoregression, garch
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kurtosis

from sklearn_sos import (
    AMUSEDimension,
    ForecastDisplay,
    LoadingsDisplay,
    SignalForecaster,
    SOBIDimension,
    SourcesDisplay,
    VolatilityDimension,
)
from sklearn_sos.inspection import describe_sources

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def oscillation(rng, n_rows, period, timescale):
    radius = np.exp(-1 / timescale)
    return autoregression(rng, n_rows, [2 * radius * np.cos(2 * np.pi / period), -(radius**2)])


def sine(n_rows, period, phase=0):
    return np.sqrt(2) * np.sin(2 * np.pi * np.arange(n_rows) / period + phase)


def described(series, segments=None):
    """The period and the time scale of a series that is its own source."""
    X = series[:, None]
    model = AMUSEDimension(n_components=1, nan_policy="omit").fit(X, segments=segments)
    table = describe_sources(model, X, segments=segments)
    return table["period"][0], table["timescale"][0]


@pytest.fixture
def weekly(rng):
    """Hourly rows with a week, as a sine and a cosine, and a slow source without a period."""
    sources = [sine(4000, 168), sine(4000, 168, np.pi / 2), autoregression(rng, 4000, [0.8])]
    X = np.transpose(sources) @ rng.normal(size=(3, 6)) + 0.1 * rng.normal(size=(4000, 6))
    return pd.DataFrame(X, pd.date_range("2020", periods=4000, freq="h"), list("abcdef"))


@pytest.mark.parametrize(("period", "timescale"), [(2.5, 20), (7, 10), (24, 30), (40, 60)])
def test_the_period_and_time_scale_of_a_noisy_oscillation(period, timescale, rng):
    found = described(oscillation(rng, 30_000, period, timescale) + rng.normal(size=30_000))
    assert found[0] == pytest.approx(period, rel=0.03)
    assert found[1] == pytest.approx(timescale, rel=0.3)


@pytest.mark.parametrize("timescale", [10, 60])
@pytest.mark.parametrize("noise", [0, 2])
def test_white_noise_does_not_shorten_a_time_scale(timescale, noise, rng):
    def is_right():
        series = autoregression(rng, 30_000, [np.exp(-1 / timescale)])
        return abs(described(series + noise * rng.normal(size=30_000))[1] / timescale - 1) < 0.3

    assert_rate((is_right() for _ in range(200)), at_least=0.8)


def test_a_period_is_seldom_claimed_where_there_is_none(rng):
    def claims():
        for _ in range(300):
            for coefficient in (-0.7, 0, 0.5, 0.9, 0.99, 1):
                yield not np.isnan(described(autoregression(rng, 1000, [coefficient]))[0])

    assert_rate(claims(), at_most=0.05)


def test_no_decay_is_seen_in_a_random_walk(rng):
    walks = (rng.normal(size=1000).cumsum() for _ in range(300))
    assert_rate((np.isinf(described(walk)[1]) for walk in walks), at_least=0.9)


def test_white_noise_has_no_memory(rng):
    assert_rate((described(garch(rng, (500, 1))[:, 0])[1] == 0 for _ in range(300)), at_least=0.9)


@pytest.mark.parametrize(("n_rows", "period"), [(1461, 365.25), (1461, 330), (300, 12), (300, 2)])
def test_a_steady_cycle_never_fades(n_rows, period, rng):
    found = described(sine(n_rows, period, 1) + 0.2 * rng.normal(size=n_rows))
    assert found == (pytest.approx(period, rel=0.02), np.inf)


def test_closed_weekends_are_no_week(rng):
    series = autoregression(rng, 30_000, [np.exp(-1 / 20)])
    series[np.arange(30_000) % 7 > 4] = np.nan
    period, timescale = described(series)
    assert np.isnan(period)
    assert timescale == pytest.approx(20, rel=0.3)


def test_segments_do_not_cut_a_time_scale_short(rng):
    """The pieces of a series are shuffled."""
    pieces = rng.permutation(autoregression(rng, 60_000, [np.exp(-1 / 40)]).reshape(-1, 30))
    assert described(pieces.ravel(), np.arange(60_000) // 30)[1] == pytest.approx(40, rel=0.3)
    assert described(pieces.ravel())[1] < 25


def test_the_table(Estimator, weekly):
    model = Estimator(n_components=3).fit(weekly)
    table = pd.DataFrame(describe_sources(model, weekly))
    assert list(table) == [
        "period",
        "timescale",
        "partner",
        "kurtosis",
        "strength",
        "variance",
        "loads_on",
    ]
    assert_allclose(table["period"], [168, 168, np.nan], rtol=0.01)
    assert_allclose(table["timescale"], [np.inf, np.inf, -1 / np.log(0.8)], rtol=0.3)
    assert_array_equal(table["partner"], [1, 0, -1])
    assert_allclose(table["strength"], np.sum(model.autocorrelations_[:, :3] ** 2, axis=0))
    assert_allclose(table["variance"], model.explained_variance_ratio_[:3])
    for names, line in zip(table["loads_on"], model.summary().splitlines()[2:], strict=False):
        assert names in line.split()
    other = describe_sources(model, pl.from_pandas(weekly.astype(np.float32)))
    assert_allclose(other["period"], table["period"], rtol=1e-3)


def test_independent_sources_of_one_period_are_no_partners(rng):
    X = np.column_stack([oscillation(rng, 10_000, 24, timescale) for timescale in (20, 60)])
    table = describe_sources(SOBIDimension(24, n_components=2).fit(X), X)
    assert_allclose(table["period"], 24, rtol=0.1)
    assert_array_equal(table["partner"], [-1, -1])


def test_volatile_sources_and_none_at_all(rng):
    X = garch(rng, (1500, 2))
    model = VolatilityDimension(n_components=2, random_state=0).fit(X)
    assert describe_sources(model, X)["timescale"].shape == (2,)
    assert SourcesDisplay.from_estimator(model, X, side="spectrum").spectra.shape[1] == 2
    assert pd.DataFrame(describe_sources(SOBIDimension(n_components=0).fit(X), X)).shape == (0, 7)


@pytest.mark.parametrize("n_rows", [1, 2, 3, 9])
def test_a_few_rows_claim_nothing(n_rows, weekly):
    model = SOBIDimension(n_components=2).fit(weekly)
    assert np.isnan(describe_sources(model, weekly[:n_rows])["period"]).all()
    for side in ("autocorrelation", "spectrum"):
        SourcesDisplay.from_estimator(model, weekly[:n_rows], sources=0, side=side)


@pytest.mark.parametrize(
    ("index", "unit", "step"),
    [
        (pd.RangeIndex(4000), "rows", 1),
        (pd.date_range("2020", periods=4000, freq="30min", tz="Europe/Helsinki"), "hours", 0.5),
        (pd.bdate_range("2000", periods=4000), "days", 1.4),
        (pd.period_range("1700", periods=4000, freq="M"), "years", 1 / 12),
        (pd.to_timedelta(np.arange(4000) * 4, "ms"), "ms", 4),
        (pd.Index(np.arange(4000) / 250), "units of time", 1 / 250),
    ],
)
def test_both_sides_show_the_period_in_the_units_of_the_index(index, unit, step, weekly):
    X = weekly.set_axis(index)
    model = SOBIDimension(n_components=3).fit(X)
    display = SourcesDisplay.from_estimator(model, X, sources=[0, 2], side="spectrum")
    cycle, slow = display.axes_[:, 1]
    periods, power = cycle.lines[0].get_data()
    assert periods[power.argmax()] == pytest.approx(168 * step, rel=0.05)
    assert cycle.lines[1].get_xdata()[0] == pytest.approx(168 * step, rel=0.01)
    assert (len(slow.lines), slow.get_xlabel()) == (1, f"period ({unit})")
    panel = SourcesDisplay.from_estimator(model, X, sources=[0]).axes_[0, 1]
    assert panel.get_xlim()[1] == pytest.approx(1.5 * 168 * step, rel=0.02)
    assert panel.get_xlabel() == ("lag" if unit == "rows" else f"lag ({unit})")


def test_the_spectrum_is_that_of_the_model(rng):
    X = autoregression(rng, 100_000, [0.6])[:, None]
    model = AMUSEDimension().fit(X)
    display = SourcesDisplay.from_estimator(model, X, side="spectrum", max_lag=10)
    expected = (1 - 0.6**2) / np.abs(1 - 0.6 * np.exp(2j * np.pi / display.periods)) ** 2
    assert_allclose(display.spectra[:, 0], expected, rtol=0.4)
    assert display.periods.max() == pytest.approx(10, rel=0.01)
    with pytest.raises(ValueError, match="side must be one of"):
        SourcesDisplay.from_estimator(model, X, side="spectra")


@pytest.mark.parametrize(
    "names",
    [
        [f"temperature_of_room_{room}_in_degrees_celsius" for room in ("A", "B", "AB")],
        [f"temperature_{a}_of_the_very_large_room_{b}_in_celsius" for a in "xy" for b in "12"],
        ["a rather long name of a column", "a rather long name of a column column"],
    ],
)
def test_long_names_stay_distinct(names):
    display = LoadingsDisplay(loadings=np.ones((len(names), 1)), names=names).plot()
    labels = [label.get_text() for label in display.axes_[-1].get_xticklabels()]
    assert len(set(labels)) == len(names)
    assert max(map(len, labels)) < 26


@pytest.mark.parametrize("n_columns", [3, 50])
def test_names_are_drawn_as_plain_text(n_columns):
    names = [f"$ % of $ {column}" for column in range(n_columns)]
    display = LoadingsDisplay(loadings=np.ones((n_columns, 2)), names=names)
    display.plot().figure_.canvas.draw()
    display.plot(plt.subplots(1, 2, sharex=True)[1]).figure_.canvas.draw()
    assert display.axes_[-1].get_xticklabels()[0].get_text() == names[0]


def test_the_forecast_display_draws_plain_text_too(X):
    model = SignalForecaster().fit(pd.DataFrame(X[:200, :2], columns=["$ % of $", "b"]))
    ForecastDisplay.from_estimator(model).figure_.canvas.draw()


@pytest.mark.parametrize(("period", "n_open"), [(7, 5), (24, 10), (24, 12), (24, 16), (12, 7)])
def test_a_cycle_that_is_seen_only_in_opening_hours_keeps_its_period(period, n_open, rng):
    for phase in np.linspace(0, np.pi, 8):
        series = sine(1400, period, phase) + 0.1 * rng.normal(size=1400)
        series[np.arange(1400) % period >= n_open] = np.nan
        assert described(series)[0] == pytest.approx(period, rel=0.03)


def test_closed_weekends_leave_a_day_a_day(rng):
    series = sine(3000, 24) + rng.normal(size=3000)
    series[np.arange(3000) % 168 >= 120] = np.nan
    assert described(series)[0] == pytest.approx(24, rel=0.03)


@pytest.mark.parametrize(("period", "length"), [(24, 20), (50, 30), (12, 10)])
def test_a_cycle_that_outlasts_the_segments_does_not_seem_to_fade(period, length, rng):
    series = sine(1400, period) + 0.1 * rng.normal(size=1400)
    assert not np.isfinite(described(series, np.arange(1400) // length)[1])


@pytest.mark.parametrize("period", [7, 12, 30])
def test_a_recurring_spike_does_not_get_the_period_of_a_harmonic(period, rng):
    spikes = np.arange(1400) % period == 0
    found = described(spikes + 0.02 * rng.normal(size=1400))[0]
    assert found == pytest.approx(period, rel=0.03) or (period == 30 and np.isnan(found))


def test_one_missing_hour_a_day_does_not_double_a_period(rng):
    X = np.column_stack([sine(3000, 12, phase) for phase in range(6)]) + rng.normal(size=(3000, 6))
    X[1::24] = np.nan
    table = describe_sources(SOBIDimension(n_components=2, nan_policy="omit").fit(X), X)
    assert_allclose(table["period"], 12, rtol=0.01)
    assert_array_equal(table["partner"], [1, 0])


def test_the_loudest_source_is_shown_and_its_kurtosis_finds_it(rng):
    smooth = np.column_stack([autoregression(rng, 4000, [a]) for a in np.linspace(0.9, 0.99, 19)])
    blinks = np.convolve(rng.random(4000) < 0.02, [1, 2, 1], "same")
    X = smooth + 10 * np.outer(blinks, np.ones(19))
    X = np.column_stack([X, 10 * blinks + smooth[:, 0] / 2])
    model = SOBIDimension().fit(X)
    found = describe_sources(model, X)["kurtosis"]
    assert_allclose(found, kurtosis(model.transform(X)))
    assert found.argmax() == 19
    for display in (SourcesDisplay.from_estimator(model, X), LoadingsDisplay.from_estimator(model)):
        assert 19 in display.numbers
        assert f"{20 - len(display.numbers)} left out" in display.axes_.flat[0].get_title()


@pytest.mark.parametrize(
    ("times", "unit", "label"),
    [
        (pd.Series(pd.date_range("2020", periods=600, freq="h", tz="UTC")), "hours", "24"),
        (np.arange("1970-01", "2020-01", dtype="M8[M]"), "years", "2"),
        (pd.to_timedelta(np.arange(600) / 240, "s"), "ms", "10 Hz"),
    ],
)
def test_given_times_set_the_unit_of_a_peak(times, unit, label, rng):
    X = np.outer(sine(600, 24), np.ones(3)) + 0.1 * rng.normal(size=(600, 3))
    display = SourcesDisplay.from_estimator(SOBIDimension().fit(X), X, side="spectrum", times=times)
    assert display.axes_[-1, 1].get_xlabel() == f"period ({unit})"
    assert display.axes_[0, 1].texts[0].get_text() == f"peak\n{label}"
