"""DimensionDisplay: the evidence for the number of signals."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .panels import DISCARDED, KEPT, MARK, fitted_snapshot, make_panels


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
    pvalue_marks : dict, default=None
        By q, for p-values that are not exact: "<=" for an upper bound, which is drawn as an arrow
        down from it, and "~" for a rough estimate, which is drawn hollow.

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
        pvalue_marks: dict[int, str] | None = None,
    ) -> None:
        self.strengths = strengths
        self.n_components = n_components
        self.pvalues = pvalues
        self.alpha = alpha
        self.ladle_curve = ladle_curve
        self.autocorrelations = autocorrelations
        self.pvalue_marks = pvalue_marks

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> "DimensionDisplay":
        """Plot a fitted estimator.

        Parameters
        ----------
        estimator : SOBIDimension, AMUSEDimension or VolatilityDimension
            A fitted estimator.
        ax : matplotlib Axes or array-like of two, default=None
            The area to fill, or the two panels. None makes a new figure.

        Returns
        -------
        display : DimensionDisplay
            The drawn display.
        """
        estimator = fitted_snapshot(estimator)
        details = estimator._details
        shared = None
        if details.shared_noise:
            signals, noises = np.hsplit(estimator.autocorrelations_, [estimator.signal_dimension_])
            shared = (estimator.lags_, signals, noises.mean(axis=1))
        return cls(
            strengths=details.strengths,
            n_components=estimator.n_components_,
            pvalues=getattr(estimator, "pvalues_", None),
            alpha=details.alpha,
            ladle_curve=getattr(estimator, "ladle_curve_", None),
            autocorrelations=shared,
            pvalue_marks=details.pvalue_marks,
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
        self.figure_, self.ax_, panels = make_panels(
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
            ticks = lower.get_xticks()
            count = np.size(self.strengths)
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
        top = strengths.max()
        if top > 0:
            least = max(strengths[strengths > 0].min(), 1e-8 * top)
            panel.set_yscale("log")
            panel.set_ylim(min(least / 2, top / 10), top * max(top / least, 20) ** 0.25)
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
        pvalues = np.asarray(self.pvalues, dtype=float)
        floor = self.alpha / 1000
        marks = np.array([(self.pvalue_marks or {}).get(q, "") for q in range(len(pvalues))])
        exact, rough, bounds = (
            np.flatnonzero((pvalues >= floor) & (marks == mark)) for mark in ("", "~", "<=")
        )
        dots = {"marker": "o", "linestyle": "", "color": "black", "markersize": 4}
        panel.plot(exact, pvalues[exact], **dots)
        if len(rough):
            panel.plot(rough, pvalues[rough], **dots, fillstyle="none", label="rough estimate")
        if len(bounds):  # The p-value lies anywhere along the arrow.
            panel.plot(bounds, pvalues[bounds], "_", color=KEPT, markersize=8)
            panel.vlines(bounds, floor, pvalues[bounds], color=KEPT, linewidth=1)
            tips = np.full(len(bounds), floor)
            label = "upper bound (top of the arrow)"
            panel.scatter(bounds, tips, 25, KEPT, marker="v", label=label)
        tiny = np.flatnonzero(pvalues < floor)
        if len(tiny):
            label = f"below {floor:g}"
            panel.plot(tiny, np.full(len(tiny), floor), "v", color=KEPT, markersize=5, label=label)
        panel.axhline(self.alpha, color=MARK, linewidth=1, label=f"alpha = {self.alpha:g}")
        panel.set(yscale="log", ylim=(floor / 2, 2), ylabel="p-value")
        above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
        panel.legend(**above, ncols=4, fontsize="x-small", columnspacing=1, frameon=False)

    def _draw_ladle(self, panel: Any) -> None:
        curve = np.asarray(self.ladle_curve, dtype=float)
        panel.plot(curve, "o-", color="black", markersize=4, linewidth=1)
        panel.plot(curve.argmin(), curve.min(), "o", color=MARK, label="least")
        panel.set_ylabel("ladle")
        panel.legend(loc="best")
