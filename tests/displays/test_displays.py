import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import plain_autocovariances
from matplotlib.dates import ConciseDateFormatter
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from statsmodels.tsa.stattools import acf

from sklearn_sos import (
    AMUSEDimension,
    DimensionDisplay,
    ForecastDisplay,
    SignalForecaster,
    SOBIDimension,
    SourcesDisplay,
)
from sklearn_sos.datasets import make_mixture


@pytest.mark.parametrize("criterion", ["asymptotic", "robust", "bootstrap", "ladle"])
def test_dimension_display_draws_the_evidence(Estimator, criterion, X):
    model = Estimator(criterion=criterion, n_components=2, random_state=0).fit(X)
    display = DimensionDisplay.from_estimator(model)
    display.figure_.canvas.draw()
    upper, lower = display.axes_
    heights = [bar.get_height() for bar in upper.patches]
    assert_allclose(heights, (model.autocorrelations_**2).sum(axis=0))
    assert upper.patches[1].get_facecolor() != upper.patches[2].get_facecolor()
    assert list(upper.lines[-1].get_xdata()) == list(lower.lines[-1].get_xdata()) == [1.5, 1.5]
    if criterion == "ladle":
        assert_array_equal(lower.lines[0].get_ydata(), model.ladle_curve_)
    else:
        points = np.concatenate([line.get_xydata() for line in lower.lines[:-2]])
        assert sorted(points[:, 0]) == np.flatnonzero(~np.isnan(model.pvalues_)).tolist()
        assert points[:, 1].min() > lower.get_ylim()[0]  # P-values of 0 are in view.
        assert lower.lines[-2].get_ydata()[0] == 0.05


def test_upper_bounds_are_arrows_and_not_dots():
    pvalues = [0.005, 0.005, 0.02, 0.4]
    marks = dict.fromkeys(range(3), "<=")
    evidence = {"strengths": np.ones(4), "pvalues": pvalues, "pvalue_marks": marks}
    panel = DimensionDisplay(n_components=3, **evidence).plot().axes_[1]
    dots = [q for line in panel.lines if line.get_marker() == "o" for q in line.get_xdata()]
    assert dots == [3]
    arrows = np.array(panel.collections[0].get_segments())
    assert_allclose(arrows[:, 1], np.column_stack([range(3), pvalues[:3]]))
    assert (arrows[:, 0, 1] < 1e-4).all()
    assert any("upper bound" in text.get_text() for text in panel.get_legend().get_texts())


def test_the_legend_hides_no_pvalue():
    """Five arrows and two dots leave no free corner in a narrow panel."""
    marks = {0: "<=", 1: "<=", 2: "<=", 3: "<=", 4: "<=", 5: "~"}
    pvalues = [0.005, 0.005, 0.02, 0.03, 0.02, 0.3]
    display = DimensionDisplay(
        strengths=np.ones(7), n_components=5, pvalues=pvalues, pvalue_marks=marks
    )
    display.plot(plt.figure(figsize=(5, 4), layout="constrained").add_subplot())
    display.figure_.canvas.draw()
    legend = display.axes_[1].get_legend().get_window_extent()
    assert not any(legend.overlaps(panel.get_window_extent()) for panel in display.axes_)


def test_autocorrelations_share_a_scale_and_the_band_is_named(X):
    panels = SourcesDisplay.from_estimator(SOBIDimension().fit(X), X).axes_[:, 1]
    assert len({panel.get_ylim() for panel in panels}) == 1
    assert panels[0].get_legend().get_texts()[0].get_text() == "95% band of white noise"


def test_sources_display_draws_sources_and_autocorrelations(Estimator, X):
    model = Estimator(n_components=3).fit(X)
    display = SourcesDisplay.from_estimator(model, X, sources=[0, 4], max_lag=10)
    (series, bars), (noise, _) = display.axes_
    source = model.transform(X)[:, 0]
    assert_allclose(series.lines[0].get_ydata(), source)
    tops = [segment[1, 1] for segment in bars.collections[0].get_segments()]
    assert_allclose(tops, acf(source, nlags=10)[1:], atol=1e-10)
    assert bars.patches[0].get_height() == pytest.approx(2 * 1.96 / np.sqrt(1500))
    assert (series.get_ylabel(), noise.get_ylabel()) == ("0\nkept", "4\ndiscarded")
    assert series.lines[0].get_color() != noise.lines[0].get_color()


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=1500),
        pd.date_range("2020", periods=1500, tz="Europe/Helsinki"),
        pd.period_range("2020", periods=1500, freq="D"),
    ],
)
def test_dates_go_on_the_axis(index, X):
    frame = pd.DataFrame(X.copy(), index)
    frame.iloc[100:200] = np.nan
    display = SourcesDisplay.from_estimator(SOBIDimension(nan_policy="omit").fit(frame), frame)
    display.figure_.canvas.draw()
    panel = display.axes_[-1, 0]
    assert isinstance(panel.xaxis.get_major_formatter(), ConciseDateFormatter)
    assert panel.lines[0].get_xdata()[0] == np.datetime64("2020-01-01")


def test_long_wide_series_are_thinned_without_losing_extremes():
    X = make_mixture(50_000, 20, 44, random_state=0)[0]
    model = AMUSEDimension(n_components=20).fit(X)
    display = SourcesDisplay.from_estimator(model, X)
    loudest = np.argsort(model.explained_variance_ratio_)[-4:]
    assert {0, 1, *loudest, *range(18, 23)} <= set(display.numbers)
    assert display.axes_[0, 0].get_title() == "Sources (12 of 64; 52 left out)"
    drawn, source = display.axes_[0, 0].lines[0].get_ydata(), model.transform(X)[:, 0]
    assert len(drawn) < 5000
    assert_allclose([drawn.min(), drawn.max()], [source.min(), source.max()])


def test_given_axes_are_used(X):
    model = SOBIDimension().fit(X)
    figure, axes = plt.subplots(2, 2)
    assert list(DimensionDisplay.from_estimator(model, ax=axes[0]).axes_) == list(axes[0])
    for ax in (axes[1, 0], figure.add_axes((0.6, 0.1, 0.3, 0.3))):
        display = SourcesDisplay.from_estimator(model, X, ax=ax)
        assert (display.ax_, display.figure_) == (ax, figure)
        assert all(ax.bbox.padded(1).contains(*panel.bbox.p0) for panel in display.axes_.flat)
    assert display.plot() is display
    with pytest.raises(ValueError, match="2 x 1"):
        DimensionDisplay.from_estimator(model, ax=axes)


def test_refusals(X, monkeypatch):
    with pytest.raises(NotFittedError):
        DimensionDisplay.from_estimator(SOBIDimension())
    with pytest.raises(TypeError, match="that step"):
        DimensionDisplay.from_estimator(make_pipeline(SOBIDimension()).fit(X))
    model = SOBIDimension().fit(X)
    with pytest.raises(ValueError, match="from 0 to 5"):
        SourcesDisplay.from_estimator(model, X, sources=[6])
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        SourcesDisplay.from_estimator(model, X)


def test_importing_the_package_loads_no_extra():
    code = "import sys, sklearn_sos; assert not {'matplotlib', 'dask', 'tqdm'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("breaks", ["segments", "gaps"])
def test_autocorrelations_and_band_follow_the_pairs(breaks, X, rng):
    labels = np.arange(1500) // 10 if breaks == "segments" else None
    X = np.where(rng.random((1500, 1)) < 0.3 * (breaks == "gaps"), np.nan, X)
    model = SOBIDimension(nan_policy="omit").fit(X, segments=labels)
    display = SourcesDisplay.from_estimator(model, X, segments=labels)
    display.figure_.canvas.draw()
    assert_allclose(display.autocorrelations[:6], model.autocorrelations_, atol=1e-10)
    assert np.isnan(display.autocorrelations[9:]).all() == (breaks == "segments")
    counts = plain_autocovariances(X, range(1, 7), labels)[1][1:]
    heights = [bar.get_height() for bar in display.axes_[0, 1].patches[:6]]
    assert_allclose(heights, 2 * 1.96 / np.sqrt(counts))


@pytest.mark.parametrize("horizon", [1, 12])
@pytest.mark.parametrize("given", [False, True])
def test_forecast_display_draws_history_forecasts_and_bounds(horizon, given, X):
    dates = pd.date_range("2020", periods=1500 + horizon, tz="Asia/Tokyo")
    frame = pd.DataFrame(X, dates[:1500], list("abcdef"))
    model = SignalForecaster(horizon).fit(frame)
    display = ForecastDisplay.from_estimator(
        model, frame if given else None, columns=["e", 0], coverage=0.8, n_recent=20
    )
    display.figure_.canvas.draw()
    assert [panel.get_ylabel() for panel in display.axes_] == ["e", "a"]
    history, ahead = display.axes_[0].lines
    assert_allclose(history.get_ydata(), X[-20:, 4])
    assert_allclose(ahead.get_ydata(), model.predict()["e"])
    assert_array_equal(ahead.get_xdata(), dates[1500:].tz_localize(None))
    band = display.axes_[0].collections[0].get_paths()[0].vertices[:, 1]
    lower, upper = model.predict_interval(coverage=0.8)
    assert_allclose([band.min(), band.max()], [lower["e"].min(), upper["e"].max()])


def test_forecast_display_on_arrays_and_its_refusals(X):
    model = SignalForecaster(3).fit(X)
    panels = ForecastDisplay.from_estimator(model).axes_
    assert (len(panels), list(panels[0].lines[1].get_xdata())) == (4, [1, 2, 3])
    with pytest.raises(ValueError, match="positions below 6"):
        ForecastDisplay.from_estimator(model, columns="a")
    with pytest.raises(TypeError, match="SignalForecaster"):
        ForecastDisplay.from_estimator(SOBIDimension().fit(X))
