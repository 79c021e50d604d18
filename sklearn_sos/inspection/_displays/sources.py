"""SourcesDisplay: the sources over time, and their autocorrelations or spectra."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._input.series import starts_between
from ..._utils.autoregression import correlogram
from ..._utils.linalg import project
from ..._utils.parameters import check_choice, check_integer, check_sources
from ..._utils.seasons import SEARCHED_ROWS
from ..._utils.types import Floats, Ints
from ..._volatility.clustering import standard_sizes
from ..._volatility.estimator import VolatilityDimension
from .._description import Autocorrelation, map_autocorrelations
from .panels import (
    DISCARDED,
    KEPT,
    MARK,
    axis_values,
    fitted_snapshot,
    label_time,
    leading_and_loudest,
    left_out,
    make_panels,
    row_duration,
    times_of_series,
)

_MOST_SOURCES = 12  # As many panels as fit a screen.
_BINS = 1500  # More than the pixels across a panel.
_FEWEST_LAGS = 24
_N_BANDS = 150  # Of a spectrum, about one for every two pixels.
_SPECTRUM_RANGE = 1e5  # The most that a panel spans, so that rounding error does not flatten it.
_MOST_BARS = 200  # Beyond so many lags, they merge, and take seconds to draw.


class SourcesDisplay:
    """Sources over time, each beside its autocorrelations or its spectrum.

    Among the autocorrelations, which are all on one scale, white noise is shown by its 95% band,
    and shared noise by a line. A spectrum is drawn against the period, on logarithmic axes, with
    its main peak marked. Lags and periods are in the units of the times, if there are any.

    Use `from_estimator` to make one. It needs the ``plot`` extra. A long series is drawn by its
    least and greatest value per short stretch, so no spike is lost.

    Parameters
    ----------
    sources : array-like of shape (n_samples, n_shown)
        The series to draw.
    autocorrelations : array-like of shape (max_lag, n_shown)
        Their autocorrelations at lags 1 to ``max_lag``.
    n_components : int
        Sources with a number below this one are drawn as kept.
    numbers : array-like of shape (n_shown,), default=None
        The sources' numbers. None means 0, 1 and so on.
    rank : int, default=None
        How many sources there are, shown or not.
    times : array-like of shape (n_samples,), default=None
        Numbers or dates for the horizontal axis. None means row numbers.
    n_pairs : array-like of shape (max_lag,), default=None
        The pairs of rows behind each lag, which set the band. None means the number of rows.
    noise : array-like of shape (max_lag,), default=None
        The autocorrelations of a shared noise, drawn in place of the band.
    of_sizes : bool, default=False
        Whether the autocorrelations are those of the sources' sizes, log(1 + y² / 4), as they are
        for `VolatilityDimension`. It only changes their title. The sizes of a smooth source are
        autocorrelated too, though it does not count as volatile.
    spectra : array-like of shape (n_periods, n_shown), default=None
        If given, they are drawn in place of the autocorrelations. White noise has the level 1.
    periods : array-like of shape (n_periods,), default=None
        The periods of the ``spectra``, in rows.
    peaks : array-like of shape (n_shown,), default=None
        The period to mark in each spectrum, in rows, or NaN.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure that holds the plot.
    ax_ : matplotlib Axes or None
        The area that the panels fill; None if they were passed in.
    axes_ : ndarray of shape (n_shown, 2)
        For each source, the panels of its series and of its autocorrelations or spectrum.

    Examples
    --------
    >>> from sklearn_sos import SOBIDimension, SourcesDisplay
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, _, _ = make_mixture(random_state=0)
    >>> display = SourcesDisplay.from_estimator(SOBIDimension().fit(X), X, sources=[0, 1, 7])
    >>> display.axes_.shape
    (3, 2)
    """

    def __init__(
        self,
        *,
        sources: ArrayLike,
        autocorrelations: ArrayLike,
        n_components: int,
        numbers: ArrayLike | None = None,
        rank: int | None = None,
        times: ArrayLike | None = None,
        n_pairs: ArrayLike | None = None,
        noise: ArrayLike | None = None,
        of_sizes: bool = False,
        spectra: ArrayLike | None = None,
        periods: ArrayLike | None = None,
        peaks: ArrayLike | None = None,
    ) -> None:
        self.sources = sources
        self.autocorrelations = autocorrelations
        self.n_components = n_components
        self.numbers = numbers
        self.rank = rank
        self.times = times
        self.n_pairs = n_pairs
        self.noise = noise
        self.of_sizes = of_sizes
        self.spectra = spectra
        self.periods = periods
        self.peaks = peaks

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        sources: ArrayLike | None = None,
        side: str = "autocorrelation",
        max_lag: int | None = None,
        times: ArrayLike | None = None,
        segments: Any = None,
        ax: Any = None,
    ) -> "SourcesDisplay":
        """Plot the sources that a fitted estimator finds in X.

        Parameters
        ----------
        estimator : SOBIDimension, AMUSEDimension or VolatilityDimension
            A fitted estimator.
        X : array-like or data frame of shape (n_samples, n_features)
            Consecutive rows with the columns of the fit.
        sources : array-like of int, default=None
            The sources to show. None means at most 12: the four loudest, those next to the cut,
            and the strongest.
        side : {"autocorrelation", "spectrum"}, default="autocorrelation"
            What the right-hand panels show. The marked peak of a spectrum is the ``period`` of
            `inspection.describe_sources`, but in the units of the index if that holds times, and in
            hertz if rows are under a second apart.
        max_lag : int, default=None
            The last lag or the longest period to show, in rows. For autocorrelations, None means
            the largest of 24, twice the estimator's last lag, and one and a half times the
            period of any source shown. For spectra, it means all that the rows allow.
        times : array-like of shape (n_samples,), default=None
            Numbers or dates for the rows. None takes them from a pandas index that is in order.
        segments : array-like of shape (n_samples,), default=None
            One label per row. No lagged pair crosses a change of label.
        ax : matplotlib Axes or array-like of shape (n_shown, 2), default=None
            The area to fill, or the panels. None makes a new figure.

        Returns
        -------
        display : SourcesDisplay
            The drawn display.
        """
        estimator = fitted_snapshot(estimator)
        details = estimator._details
        check_choice("side", side, ("autocorrelation", "spectrum"))
        table = estimator._read_series(X, segments)
        segment_starts = table.segment_starts
        numbers = _choose_sources(
            sources, estimator.n_components_, estimator.explained_variance_ratio_
        )
        if max_lag is not None:
            max_lag = check_integer("max_lag", max_lag, 1)
        unmixing = estimator.unmixing_
        noises = unmixing[estimator.signal_dimension_ :] if details.shared_noise else []
        matrix = np.vstack([unmixing[numbers], *noises]).T
        series = np.asfortranarray(project(table.rows, matrix, subtract=estimator.mean_))
        of_sizes = isinstance(estimator, VolatilityDimension)
        correlated = _centred_sizes(series) if of_sizes else series
        spectral: dict[str, Any] = {}
        if side == "spectrum":
            spectral = _spectra(series[:, : len(numbers)], segment_starts, max_lag)
        elif max_lag is None:
            first = int(np.isnan(series[:, 0]).argmin())
            excerpt = correlated[first : first + SEARCHED_ROWS, : len(numbers)]
            starts = starts_between(segment_starts, first, first + SEARCHED_ROWS)
            periods = map_autocorrelations(Autocorrelation.period, excerpt, starts)
            reach = round(1.5 * np.nanmax([0, *periods]))
            max_lag = max(2 * int(estimator.lags_[-1]), _FEWEST_LAGS, reach)
        max_lag = max(min(max_lag or _FEWEST_LAGS, len(series) - 1), 1)
        correlations, n_pairs = _autocorrelations(correlated, segment_starts, max_lag)
        return cls(
            sources=series[:, : len(numbers)],
            autocorrelations=correlations[:, : len(numbers)],
            noise=correlations[:, len(numbers) :].mean(axis=1) if len(noises) else None,
            n_components=estimator.n_components_,
            numbers=numbers,
            rank=estimator.rank_,
            times=times_of_series(X, times, table.order),
            n_pairs=n_pairs,
            of_sizes=of_sizes,
            **spectral,
        ).plot(ax)

    def plot(self, ax: Any = None) -> "SourcesDisplay":
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes or array-like of shape (n_shown, 2), default=None
            The area to fill, or the panels. None makes a new figure.

        Returns
        -------
        display : SourcesDisplay
            This object.
        """
        series = np.asarray(self.sources)
        count = series.shape[1]
        numbers = np.arange(count) if self.numbers is None else np.asarray(self.numbers)
        times = axis_values(self.times, len(series))
        self.figure_, self.ax_, self.axes_ = make_panels(
            ax, (count, 2), (10, 1.2 + 0.62 * count), width_ratios=(3, 1)
        )
        colours = [KEPT if number < self.n_components else DISCARDED for number in numbers]
        for column, (panel, colour) in enumerate(zip(self.axes_[:, 0], colours, strict=True)):
            panel.plot(*_envelope(times, series[:, column]), color=colour, linewidth=0.6)
            label = f"{numbers[column]}\n{'kept' if colour == KEPT else 'discarded'}"
            panel.set_ylabel(label, color=colour, rotation=0, ha="right", va="center")
            panel.set(yticks=[], xmargin=0)
        self.axes_[0, 0].set_title(f"Sources{left_out(count, self.rank)}", pad=16)
        label_time(self.axes_[-1, 0], times, self.times, "row")
        plot_side = self._plot_correlations if self.spectra is None else self._plot_spectra
        plot_side(self.axes_[:, 1], colours, *row_duration(times, self.times))
        return self

    def _plot_correlations(self, panels: Any, colours: list[str], step: float, unit: str) -> None:
        correlations = np.asarray(self.autocorrelations)
        n_complete = np.count_nonzero(~np.isnan(np.asarray(self.sources)[:, 0]))
        n_pairs = np.asarray(n_complete if self.n_pairs is None else self.n_pairs, dtype=float)
        for panel, values, colour in zip(panels, correlations.T, colours, strict=True):
            _draw_correlations(panel, values, n_pairs, self.noise, colour, step)
        _share_scale(panels, correlations, n_pairs, self.noise)
        panels[0].set_title("Autocorrelation" + " of sizes" * self.of_sizes, pad=16)
        panels[0].legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), borderpad=0, frameon=False, fontsize=8
        )
        panels[-1].set_xlabel("lag" if unit == "rows" else f"lag ({unit})")

    def _plot_spectra(self, panels: Any, colours: list[str], step: float, unit: str) -> None:
        periods = step * np.asarray(self.periods)
        peaks = np.full(len(panels), np.nan) if self.peaks is None else np.asarray(self.peaks)
        spectra = np.asarray(self.spectra).T
        to_hertz = {"ms": 1000, "seconds": step < 1}.get(unit, 0)  # Where rows are under a second.
        for panel, power, peak, colour in zip(panels, spectra, step * peaks, colours, strict=True):
            _draw_spectrum(panel, periods, power, peak, colour, to_hertz)
        panels[0].set_title("Spectrum", pad=16)
        panels[-1].set_xlabel(f"period ({unit})")


def _spectra(series: Floats, segment_starts: Ints, longest: int | None) -> dict[str, Floats]:
    """The display's arguments: the mean power in bands that are even on a logarithmic axis."""

    def measure(autocorrelation: Autocorrelation) -> tuple[Floats, Floats, float]:
        n_lags = len(autocorrelation.values)
        frequencies, power, _ = autocorrelation.spectrum(n_lags)
        edges = np.geomspace(1 / max(min(longest or n_lags, n_lags), 3), 0.5, _N_BANDS + 1)
        areas = np.interp(edges, frequencies, np.cumsum(power) - power / 2) * frequencies[1]
        periods = 1 / np.sqrt(edges[1:] * edges[:-1])
        return np.diff(areas) / np.diff(edges), periods, autocorrelation.period()

    spectra, periods, peaks = zip(
        *map_autocorrelations(measure, series, segment_starts), strict=True
    )
    return {"spectra": np.transpose(spectra), "periods": periods[0], "peaks": np.array(peaks)}


def _draw_spectrum(
    panel: Any, periods: Floats, power: Floats, peak: float, colour: str, to_hertz: float
) -> None:
    top = max(power.max(), 3)
    # It spans at least the range of chance, so that white noise looks flat.
    bottom = np.clip(power.min(), top / _SPECTRUM_RANGE, top / 100)
    panel.loglog(periods, np.maximum(power, bottom), color=colour, linewidth=1)
    panel.set(xlim=(periods.min(), periods.max()), ylim=(bottom, 3 * top), yticks=[])
    panel.tick_params(axis="y", which="minor", left=False, labelleft=False)
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter("")
    if periods.max() < 100 * periods.min():  # Powers of ten alone would leave one label, or none.
        panel.xaxis.get_major_locator().set_params(subs=(1, 2, 5))
    if not np.isnan(peak):
        panel.axvline(peak, color=MARK, linewidth=1, linestyle=":")
        label = f"peak\n{peak:.3g}" if peak < 100 else f"peak\n{peak:,.0f}"
        label = f"peak\n{to_hertz / peak:.3g} Hz" if to_hertz else label
        panel.text(1.03, 0.5, label, transform=panel.transAxes, va="center", color=MARK)


def _centred_sizes(series: Floats) -> Floats:
    is_known = ~np.isnan(series[:, 0])
    sizes = np.full_like(series, np.nan)
    sizes[is_known] = standard_sizes(series[is_known].T).T
    return sizes


def _autocorrelations(series: Floats, segment_starts: Ints, max_lag: int) -> tuple[Floats, Floats]:
    """At lags 1 to ``max_lag``, and the pairs behind each. Where there are none, they are NaN."""
    present = ~np.isnan(series[:, :1])
    sums = correlogram(
        np.hstack([present, np.nan_to_num(series)], dtype=np.float64), segment_starts, max_lag
    )
    n_pairs = np.rint(sums[:, 0])
    products = sums[:, 1:]
    if not len(segment_starts) and present.all():
        n_pairs[:] = len(series)  # An unbroken series keeps the usual divisor at every lag.
    thinning = np.where(n_pairs > 0, n_pairs / max(n_pairs[0], 1), np.nan)[1:, None]
    return products[1:] / thinning / np.where(products[0] > 0, products[0], 1), n_pairs[1:]


def _choose_sources(wanted: ArrayLike | None, n_kept: int, loudness: Floats) -> Ints:
    rank = len(loudness)
    if wanted is None:
        at_cut = [q for q in range(n_kept - 2, n_kept + 3) if 0 <= q < rank]
        return leading_and_loudest(at_cut, loudness, _MOST_SOURCES)
    numbers = check_sources(wanted, rank)
    if not len(numbers):
        raise ValueError(f"sources must list numbers from 0 to {rank - 1}, and is empty.")
    return numbers


def _envelope(times: np.ndarray, values: Floats) -> tuple[np.ndarray, Floats]:
    if len(values) <= 4 * _BINS:
        return times, values
    starts = np.arange(_BINS) * len(values) // _BINS
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return np.repeat(times[starts], 2), extremes.ravel()


def _draw_correlations(
    panel: Any, values: Floats, n_pairs: Floats, noise: Any, colour: str, step: float
) -> None:
    lags = step * np.arange(1, len(values) + 1)
    band = _band(n_pairs)
    shade = {"color": MARK, "alpha": 0.25, "linewidth": 0, "label": "95% band of white noise"}
    if noise is not None:
        panel.plot(lags, noise, color=MARK, linewidth=1.2, label="shared noise")
    elif np.ptp(band) and len(lags) > _MOST_BARS:
        panel.fill_between(lags, -band, band, where=n_pairs > 0, **shade)
    elif np.ptp(band):
        panel.bar(lags, 2 * band * (n_pairs > 0), step, -band, **shade)
    else:
        panel.axhspan(-band.max(), band.max(), **shade)
    panel.vlines(lags, 0, values, color=colour, linewidth=1.2)
    panel.set_xlim(0, lags[-1] + step)
    panel.xaxis.get_major_locator().set_params(integer=step >= 1)


def _share_scale(panels: Any, correlations: Floats, n_pairs: Floats, noise: Any) -> None:
    """One scale for all panels. It is the tightest, since on -1 to 1 weak signals would vanish."""
    drawn = correlations if noise is None else np.append(correlations, noise)
    top = max(np.nan_to_num(np.abs(drawn)).max(), 1.5 * _band(n_pairs).min())
    tick = float(f"{0.7 * top:.1g}")
    for panel in panels:
        panel.set(ylim=(-1.1 * top, 1.1 * top), yticks=[-tick, tick])
        panel.yaxis.tick_right()
        panel.tick_params(axis="y", labelsize="x-small")


def _band(n_pairs: Floats) -> Floats:
    """White noise has 95% of its sample autocorrelations within this distance of zero."""
    return 1.96 / np.sqrt(np.maximum(n_pairs, 1))
