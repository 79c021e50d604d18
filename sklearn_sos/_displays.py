"""Plots of a fit, after scikit-learn's Display conventions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._autoregression import correlogram
from ._estimator.base import BaseDimension
from ._input.tables import is_instance
from ._linalg import project
from ._parameters import check_integer, check_sources
from ._types import Floats, Ints

KEPT, DISCARDED, MARK = "#1f6fb4", "#8c8c8c", "#c8501e"


def _import_pyplot() -> Any:
    try:
        import matplotlib.pyplot as pyplot
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib. Install it, or the 'plot' extra: sklearn-sos[plot]."
        ) from error
    return pyplot


def _fitted_snapshot(estimator: Any) -> BaseDimension:
    _import_pyplot()
    if not isinstance(estimator, BaseDimension):
        raise TypeError(
            f"Expected a fitted SOBIDimension or AMUSEDimension, got {type(estimator).__name__}. "
            "From a Pipeline pass that step, and from a search its best_estimator_."
        )
    return estimator._snapshot()


def _make_panels(
    ax: Any, shape: tuple[int, int], size: tuple[float, float], **grid: Any
) -> tuple[Any, Any, Any]:
    """The figure, the bounding axes if there is one, and an array of panels."""
    pyplot = _import_pyplot()
    if ax is None:
        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    if not isinstance(ax, pyplot.Axes):
        panels = np.asarray(ax, dtype=object)
        if panels.size != shape[0] * shape[1]:
            raise ValueError(
                f"ax must be one Axes, or {shape[0]} x {shape[1]} of them; got {panels.size}."
            )
        return panels.flat[0].figure, None, panels.reshape(shape)
    ax.set_axis_off()
    place = ax.get_subplotspec()
    if place is None:
        box = ax.get_position()
        place = ax.figure.add_gridspec(left=box.x0, bottom=box.y0, right=box.x1, top=box.y1)[0]
    return ax.figure, ax, place.subgridspec(*shape, **grid).subplots(sharex="col", squeeze=False)


class DimensionDisplay:
    """The strength of each source, above the criterion's evidence, with the cut marked.

    Use `from_estimator` to make one. It needs the ``plot`` extra.

    Parameters
    ----------
    strengths : array-like of shape (rank,)
        Each source's strength.
    n_components : int
        The number of sources kept.
    pvalues : array-like of shape (rank,), default=None
        The p-value for each dimension q, or NaN where no test ran.
    alpha : float, default=0.05
        The level of the tests.
    ladle_curve : array-like of shape (max_dimension + 1,), default=None
        Drawn in place of the p-values.
    autocorrelations : tuple of three array-likes, default=None
        For shared noise: the lags, the signals' autocorrelations (n_lags, n_signals) and the
        noise's (n_lags,). They are drawn beside the strengths.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure that holds the plot.
    ax_ : matplotlib Axes or None
        The area that the panels fill; None if they were passed in.
    axes_ : ndarray of shape (2,)
        The panels of the strengths and of the criterion.

    Examples
    --------
    >>> from sklearn_sos import DimensionDisplay, SOBIDimension
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, _, _ = make_mixture(random_state=0)
    >>> display = DimensionDisplay.from_estimator(SOBIDimension().fit(X))
    >>> display.axes_[1].get_ylabel()
    'p-value'
    """

    def __init__(
        self,
        *,
        strengths: ArrayLike,
        n_components: int,
        pvalues: ArrayLike | None = None,
        alpha: float = 0.05,
        ladle_curve: ArrayLike | None = None,
        autocorrelations: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
    ) -> None:
        self.strengths = strengths
        self.n_components = n_components
        self.pvalues = pvalues
        self.alpha = alpha
        self.ladle_curve = ladle_curve
        self.autocorrelations = autocorrelations

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> "DimensionDisplay":
        """Plot a fitted estimator.

        Parameters
        ----------
        estimator : SOBIDimension or AMUSEDimension
            A fitted estimator.
        ax : matplotlib Axes or array-like of two, default=None
            The area to fill, or the two panels. None makes a new figure.

        Returns
        -------
        display : DimensionDisplay
            The drawn display.
        """
        estimator = _fitted_snapshot(estimator)
        solution = estimator._solution()
        drawn = {result.drawn_as: values for result, values in solution.results.items()}
        signals, noises = np.hsplit(solution["autocorrelations_"], [solution["signal_dimension_"]])
        shared = (estimator.lags_, signals, noises.mean(axis=1)) if solution.shared_noise else None
        return cls(
            strengths=solution.strengths,
            n_components=solution["n_components_"],
            pvalues=drawn.get("pvalues"),
            alpha=solution.alpha,
            ladle_curve=drawn.get("curve"),
            autocorrelations=shared,
        ).plot(ax)

    def plot(self, ax: Any = None) -> "DimensionDisplay":
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes or array-like of two, default=None
            The area to fill, or the two panels. None makes a new figure.

        Returns
        -------
        display : DimensionDisplay
            This object.
        """
        self.figure_, self.ax_, panels = _make_panels(
            ax, (2, 1), (7 if self.autocorrelations is None else 9, 4.8)
        )
        upper, lower = self.axes_ = panels[:, 0]
        self._draw_strengths(upper)
        if self.autocorrelations is not None:
            self._draw_autocorrelations(upper, *self.autocorrelations)
        if self.ladle_curve is not None:
            self._draw_ladle(lower)
        elif self.pvalues is not None:
            self._draw_pvalues(lower)
        for panel in self.axes_:
            panel.axvline(self.n_components - 0.5, color="black", linestyle="--", linewidth=1)
            panel.set_xlim(-1, np.size(self.strengths))
            panel.xaxis.get_major_locator().set_params(integer=True)
        if self.autocorrelations is not None:  # Leave the right third to the inset.
            ticks, count = lower.get_xticks(), np.size(self.strengths)
            for panel in self.axes_:
                panel.set(xticks=ticks[(ticks >= 0) & (ticks < count)], xlim=(-1, 1.55 * count))
        lower.set_xlabel("source q, and the hypothesis of q signals")
        return self

    def _draw_strengths(self, panel: Any) -> None:
        strengths = np.asarray(self.strengths, dtype=float)
        sources = np.arange(len(strengths))
        kept = sources < self.n_components
        for chosen, colour, word in ((kept, KEPT, "kept"), (~kept, DISCARDED, "discarded")):
            if chosen.any():
                label = f"{chosen.sum()} {word}"
                panel.bar(sources[chosen], strengths[chosen], color=colour, label=label)
        if (top := strengths.max()) > 0:
            panel.set_yscale("log")
            panel.set_ylim(
                min(max(strengths.min(), 1e-8 * top) / 2, top / 10),
                top * max(top / max(strengths.min(), 1e-8 * top), 20) ** 0.25,
            )
        panel.set_ylabel("strength")
        panel.legend(loc="upper right" if self.autocorrelations is None else "upper left", ncols=2)

    def _draw_autocorrelations(self, panel: Any, lags: Any, signals: Any, noise: Any) -> None:
        panel.set_ylabel("distance from noise")
        inset = panel.inset_axes((0.76, 0.24, 0.23, 0.72))
        if np.size(signals):
            inset.plot(lags, signals, ".-", color=KEPT, linewidth=0.8, markersize=3)
        inset.plot(lags, noise, ".-", color=MARK, label="noise")
        inset.set_ylabel("autocorrelation", fontsize="x-small")
        inset.set_xlabel("lag", fontsize="x-small", labelpad=0)
        inset.tick_params(labelsize="x-small")
        inset.legend(fontsize="x-small")
        inset.xaxis.get_major_locator().set_params(integer=True)

    def _draw_pvalues(self, panel: Any) -> None:
        pvalues, floor = np.asarray(self.pvalues, dtype=float), self.alpha / 1000
        shown, tiny = np.flatnonzero(pvalues >= floor), np.flatnonzero(pvalues < floor)
        panel.plot(shown, pvalues[shown], "o", color="black", markersize=4)
        if len(tiny):
            label = f"below {floor:g}"
            panel.plot(tiny, np.full(len(tiny), floor), "v", color=KEPT, markersize=5, label=label)
        panel.axhline(self.alpha, color=MARK, linewidth=1, label=f"alpha = {self.alpha:g}")
        panel.set(yscale="log", ylim=(floor / 2, 2), ylabel="p-value")
        panel.legend(loc="best")

    def _draw_ladle(self, panel: Any) -> None:
        curve = np.asarray(self.ladle_curve, dtype=float)
        panel.plot(curve, "o-", color="black", markersize=4, linewidth=1)
        panel.plot(curve.argmin(), curve.min(), "o", color=MARK, label="least")
        panel.set_ylabel("ladle")
        panel.legend(loc="best")


_MOST_SOURCES = 12  # As many panels as fit a screen.
_BINS = 1500  # More than the pixels across a panel.


class SourcesDisplay:
    """Sources over time, each beside its autocorrelations and those of the noise.

    White noise is shown by its 95% band, and shared noise by a line.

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

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure that holds the plot.
    ax_ : matplotlib Axes or None
        The area that the panels fill; None if they were passed in.
    axes_ : ndarray of shape (n_shown, 2)
        For each source, the panels of its series and of its autocorrelations.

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
    ) -> None:
        self.sources = sources
        self.autocorrelations = autocorrelations
        self.n_components = n_components
        self.numbers = numbers
        self.rank = rank
        self.times = times
        self.n_pairs = n_pairs
        self.noise = noise

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        sources: ArrayLike | None = None,
        max_lag: int | None = None,
        times: ArrayLike | None = None,
        segments: Any = None,
        ax: Any = None,
    ) -> "SourcesDisplay":
        """Plot the sources that a fitted estimator finds in X.

        Parameters
        ----------
        estimator : SOBIDimension or AMUSEDimension
            A fitted estimator.
        X : array-like or data frame of shape (n_samples, n_features)
            Consecutive rows with the columns of the fit.
        sources : array-like of int, default=None
            The sources to show. None means at most 12: the strongest, and those next to the cut.
        max_lag : int, default=None
            The last lag to show. None means twice the estimator's largest, and at least 24.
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
        estimator = _fitted_snapshot(estimator)
        solution = estimator._solution()
        rows, borders = estimator._read_series(X, segments)
        numbers = _choose_sources(sources, solution["n_components_"], solution["rank_"])
        if max_lag is None:
            max_lag = max(2 * int(estimator.lags_[-1]), 24)
        max_lag = max(min(check_integer("max_lag", max_lag, 1), rows.shape[0] - 1), 1)
        unmixing = solution["unmixing_"]
        noises = unmixing[solution["signal_dimension_"] :] if solution.shared_noise else []
        matrix, check = np.vstack([unmixing[numbers], *noises]).T, estimator._finite_check()
        series = project(rows, matrix, subtract=solution["mean_"], check=check)
        correlations, n_pairs = _autocorrelations(series, borders, max_lag)
        return cls(
            sources=series[:, : len(numbers)],
            autocorrelations=correlations[:, : len(numbers)],
            noise=correlations[:, len(numbers) :].mean(axis=1) if len(noises) else None,
            n_components=solution["n_components_"],
            numbers=numbers,
            rank=solution["rank_"],
            times=_index_times(X) if times is None else times,
            n_pairs=n_pairs,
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
        series, correlations = np.asarray(self.sources), np.asarray(self.autocorrelations)
        count = series.shape[1]
        numbers = np.arange(count) if self.numbers is None else np.asarray(self.numbers)
        times = _axis_values(self.times, len(series))
        n_complete = np.count_nonzero(~np.isnan(series[:, 0]))
        n_pairs = np.asarray(n_complete if self.n_pairs is None else self.n_pairs, dtype=float)
        self.figure_, self.ax_, self.axes_ = _make_panels(
            ax, (count, 2), (10, 1.2 + 0.62 * count), width_ratios=(3, 1)
        )
        for column, (left, right) in enumerate(self.axes_):
            kept = numbers[column] < self.n_components
            colour = KEPT if kept else DISCARDED
            left.plot(*_envelope(times, series[:, column]), color=colour, linewidth=0.6)
            label = f"{numbers[column]}\n{'kept' if kept else 'discarded'}"
            left.set_ylabel(label, color=colour, rotation=0, ha="right", va="center")
            left.set(yticks=[], xmargin=0)
            _draw_correlations(right, correlations[:, column], n_pairs, self.noise, colour)
        some = f" ({count} of {self.rank})" if self.rank and count < self.rank else ""
        self.axes_[0, 0].set_title(f"Sources{some}")
        self.axes_[0, 1].set_title(
            "Autocorrelation" if self.noise is None else "Autocorrelation (line: noise)"
        )
        self.axes_[-1, 1].set_xlabel("lag")
        self._label_time(self.axes_[-1, 0], times)
        return self

    def _label_time(self, panel: Any, times: np.ndarray) -> None:
        if times.dtype.kind == "M":
            from matplotlib.dates import ConciseDateFormatter

            panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
        else:
            panel.set_xlabel("row" if self.times is None else "time")


def _autocorrelations(series: Floats, borders: Ints, max_lag: int) -> tuple[Floats, Floats]:
    """At lags 1 to ``max_lag``, and the pairs behind each. Where there are none, they are NaN."""
    present = ~np.isnan(series[:, :1])
    sums = correlogram(
        np.hstack([present, np.nan_to_num(series)], dtype=np.float64), borders, max_lag
    )
    n_pairs, products = np.rint(sums[:, 0]), sums[:, 1:]
    if not len(borders) and present.all():
        n_pairs[:] = len(series)  # An unbroken series keeps the usual divisor at every lag.
    thinning = np.where(n_pairs > 0, n_pairs / max(n_pairs[0], 1), np.nan)[1:, None]
    return products[1:] / thinning / np.where(products[0] > 0, products[0], 1), n_pairs[1:]


def _choose_sources(wanted: ArrayLike | None, n_kept: int, rank: int) -> Ints:
    if wanted is None:
        at_cut = [q for q in range(n_kept - 2, n_kept + 3) if 0 <= q < rank]
        return np.sort(list(dict.fromkeys([*at_cut, *range(rank)]))[:_MOST_SOURCES])
    if not len(numbers := check_sources(wanted, rank)):
        raise ValueError(f"sources must list numbers from 0 to {rank - 1}, and is empty.")
    return numbers


def _index_times(X: Any) -> Any:
    if not is_instance(X, "pandas", "DataFrame"):
        return None
    index = X.index
    is_time = index.dtype.kind in "Mfiu" or is_instance(index, "pandas", "PeriodIndex")
    in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    return index if is_time and in_order else None


def _axis_values(times: Any, n_rows: int) -> np.ndarray:
    if times is None:
        return np.arange(n_rows)
    if is_instance(times, "pandas", "PeriodIndex"):
        times = times.to_timestamp()
    if is_instance(times, "pandas", "DatetimeIndex"):
        times = times.tz_localize(None)
    values = np.asarray(times)
    if values.shape != (n_rows,):
        raise ValueError(f"times needs one value per row, shape ({n_rows},); got {values.shape}.")
    return values


def _envelope(times: np.ndarray, values: Floats) -> tuple[np.ndarray, Floats]:
    if len(values) <= 4 * _BINS:
        return times, values
    starts = np.arange(_BINS) * len(values) // _BINS
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return np.repeat(times[starts], 2), extremes.ravel()


def _draw_correlations(
    panel: Any, values: Floats, n_pairs: Floats, noise: Any, colour: str
) -> None:
    lags, band = np.arange(1, len(values) + 1), 1.96 / np.sqrt(np.maximum(n_pairs, 1))
    if noise is not None:
        panel.plot(lags, noise, color=MARK, linewidth=1.2, label="noise")
    elif np.ptp(band):
        panel.bar(lags, 2 * band * (n_pairs > 0), 1, -band, color=MARK, alpha=0.25, linewidth=0)
    else:
        panel.axhspan(-band.max(), band.max(), color=MARK, alpha=0.25, linewidth=0)
    panel.vlines(lags, 0, values, color=colour, linewidth=1.2)
    # Each panel has its own scale: on one of -1 to 1, the band of a long series would vanish.
    drawn = values if noise is None else np.append(values, noise)
    top = max(np.nan_to_num(np.abs(drawn)).max(), 1.5 * band.min())
    tick = float(f"{0.75 * top:.1g}")
    panel.set(xlim=(0, len(values) + 1), ylim=(-1.2 * top, 1.2 * top), yticks=[-tick, tick])
    panel.yaxis.tick_right()
    panel.tick_params(axis="y", labelsize="x-small")
    panel.xaxis.get_major_locator().set_params(integer=True)
