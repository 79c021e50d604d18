"""LoadingsDisplay: what each source adds to each column."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._reducer.estimator import SignalReducer
from ..._utils.linalg import squared_lengths
from ..._utils.parameters import check_sources
from ..._utils.types import Bools, Floats
from .panels import (
    DISCARDED,
    KEPT,
    PLAIN_TEXT,
    fitted_snapshot,
    leading_and_loudest,
    left_out,
    make_panels,
)

_MOST_SOURCES = 6  # As many panels as fit a screen.
_MOST_BARS = 40  # With more columns, their names no longer fit along the axis.
_N_NAMED = 5  # Of those many columns, in each panel.
_LONGEST_NAME = 18


class LoadingsDisplay:
    """The loadings of some sources on the standardised columns, with their uncertainty.

    A loading is what one standard deviation of a source adds to a column, in that column's standard
    deviations. Error bars span two standard errors each way, and a loading within those of zero is
    grey. With over 40 columns, the largest loadings of each source are named beside its panel.

    Use `from_estimator` to make one. It needs the ``plot`` extra.

    Parameters
    ----------
    loadings : array-like of shape (n_features, n_shown)
        The loadings on the standardised columns.
    names : sequence of length n_features
        The columns' names.
    numbers : array-like of shape (n_shown,), default=None
        The sources' numbers. None means 0, 1 and so on.
    errors : array-like of shape (n_features, n_shown), default=None
        The standard errors of the loadings.
    notes : sequence of length n_shown, default=None
        A text for each source, which goes below its number.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure that holds the plot.
    ax_ : matplotlib Axes or None
        The area that the panels fill; None if they were passed in.
    axes_ : ndarray of shape (n_shown,)
        A panel for each source.

    Examples
    --------
    >>> from sklearn_sos import LoadingsDisplay, SOBIDimension
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, _, _ = make_mixture(random_state=0)
    >>> LoadingsDisplay.from_estimator(SOBIDimension().fit(X)).axes_.shape
    (3,)
    """

    _noun = "source"
    _n_kept: int | None = None

    def __init__(
        self,
        *,
        loadings: ArrayLike,
        names: Sequence[Any],
        numbers: ArrayLike | None = None,
        errors: ArrayLike | None = None,
        notes: Sequence[str] | None = None,
    ) -> None:
        self.loadings = loadings
        self.names = names
        self.numbers = numbers
        self.errors = errors
        self.notes = notes

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        stability: Any = None,
        sources: ArrayLike | None = None,
        ax: Any = None,
    ) -> "LoadingsDisplay":
        """Plot the loadings of a fitted estimator's kept sources.

        Parameters
        ----------
        estimator : SOBIDimension, AMUSEDimension, VolatilityDimension or SignalReducer
            A fitted estimator. A reducer's features take the place of sources, and their loadings
            are those on the present row, as in its ``inverse_transform``.
        stability : object, default=None
            What `inspection.source_stability` returned for this fit. It gives the error bars.
        sources : array-like of int, default=None
            The kept sources to show. None means six: the two loudest, and the first others.
        ax : matplotlib Axes or array-like of shape (n_shown,), default=None
            The area to fill, or the panels. None makes a new figure.

        Returns
        -------
        display : LoadingsDisplay
            The drawn display.
        """
        is_reducer = isinstance(estimator, SignalReducer)
        estimator = estimator._fitted() if is_reducer else fitted_snapshot(estimator)
        details = estimator._stored_details() if is_reducer else estimator._details
        scales = details.deviations[:, None]
        mixing = details.loadings * scales if is_reducer else estimator.mixing_
        n_kept = mixing.shape[1]
        numbers = leading_and_loudest([], squared_lengths((mixing / scales).T), _MOST_SOURCES)
        if sources is not None and n_kept:
            numbers = check_sources(sources, n_kept)
        if not len(numbers):
            raise ValueError("There is no source to show. Fit with min_components=1 to keep one.")
        errors = None
        notes = (
            ["on the present row"] * len(numbers) if getattr(estimator, "window_", 1) > 1 else None
        )
        if stability is not None:
            _check_same_fit(stability, mixing)
            errors = stability.mixing_se[:, numbers] / scales
            notes = [_note(stability, number) for number in numbers]
        loadings = mixing[:, numbers] / scales
        names = estimator._names
        display = cls(loadings=loadings, names=names, numbers=numbers, errors=errors, notes=notes)
        display._noun = "feature" if is_reducer else "source"
        display._n_kept = n_kept
        return display.plot(ax)

    def plot(self, ax: Any = None) -> "LoadingsDisplay":
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes or array-like of shape (n_shown,), default=None
            The area to fill, or the panels. None makes a new figure.

        Returns
        -------
        display : LoadingsDisplay
            This object.
        """
        loadings = np.asarray(self.loadings, dtype=float)
        n_columns, count = loadings.shape
        margins = np.zeros_like(loadings) if self.errors is None else 2 * np.asarray(self.errors)
        numbers = np.arange(count) if self.numbers is None else np.asarray(self.numbers)
        names = _shortened([str(name) for name in self.names])
        width = min(4.5 + 0.25 * n_columns, 11)
        self.figure_, self.ax_, panels = make_panels(ax, (count, 1), (width, 1.5 + 1.2 * count))
        self.axes_ = panels[:, 0]
        draw = _draw_bars if n_columns <= _MOST_BARS else _draw_profile
        for place, panel in enumerate(self.axes_):
            is_clear = np.abs(loadings[:, place]) >= margins[:, place]
            draw(panel, loadings[:, place], margins[:, place], is_clear, names)
            panel.axhline(0, color="black", linewidth=0.6)
            lines = [f"{self._noun} {numbers[place]}", *([self.notes[place]] if self.notes else [])]
            panel.set_ylabel("\n".join(lines), rotation=0, ha="right", va="center")
        spread = "" if self.errors is None else ", ± 2 standard errors"
        title = f"Loadings on the standardised columns{spread}{left_out(count, self._n_kept)}"
        self.axes_[0].set_title(title, fontsize="medium")
        for panel in self.axes_:  # Panels that are passed in may share the ticks, and show them.
            _label_columns(panel, names)
        return self


def _check_same_fit(stability: Any, mixing: Floats) -> None:
    if not np.array_equal(getattr(stability, "_mixing", ()), mixing):
        raise ValueError(
            "stability must be what inspection.source_stability returned for this fit. After a "
            "refit, call that again."
        )


def _note(stability: Any, number: int) -> str:
    group = stability.groups[number]
    is_blended = np.count_nonzero(stability.groups == group) > 1
    return f"stability {stability.stability[number]:.2f}" + f"\nin group {group}" * int(is_blended)


def _shortened(names: list[str]) -> list[str]:
    """Long names lose the words that all of them have at either end, and then their middles.

    Names that would look alike get their position.
    """
    if max(map(len, names)) <= _LONGEST_NAME:
        return names
    words = [name.split(" ") for name in names]
    for end in (0, -1):
        while min(map(len, words)) > 1 and len({own[end] for own in words}) == 1 < len(words):
            words = [own[:-1] if end else own[1:] for own in words]
    half = _LONGEST_NAME // 2
    rests = map(" ".join, words)
    labels = [f"{one[:half]}…{one[1 - half :]}" if one[_LONGEST_NAME:] else one for one in rests]
    counts = Counter(labels)
    return [label + f" [{place}]" * (counts[label] > 1) for place, label in enumerate(labels)]


def _draw_bars(panel: Any, values: Floats, margins: Floats, is_clear: Bools, _: list[str]) -> None:
    places = np.arange(len(values))
    panel.bar(places, values, color=np.where(is_clear, KEPT, DISCARDED).tolist())
    if margins.any():
        panel.vlines(places, values - margins, values + margins, color="black", linewidth=1)


def _draw_profile(
    panel: Any, values: Floats, margins: Floats, is_clear: Bools, names: list[str]
) -> None:
    places = np.arange(len(values))
    colours = np.where(is_clear, KEPT, DISCARDED).tolist()
    ends = (values - margins, values + margins) if margins.any() else (0, values)
    panel.vlines(places, *ends, color=colours, linewidth=0.8, alpha=0.35)
    panel.scatter(places, values, 5, colours, zorder=3)
    largest = np.argsort(-np.abs(values) * is_clear, kind="stable")[:_N_NAMED]
    lines = [f"{values[column]:+.2f} {names[column]}" for column in largest if is_clear[column]]
    style = {"transform": panel.transAxes, "va": "center", "fontsize": 8, **PLAIN_TEXT}
    panel.text(1.01, 0.5, "\n".join(lines), **style)
    panel.set_xlim(-1, len(values))


def _label_columns(panel: Any, names: list[str]) -> None:
    step = -(-len(names) // _MOST_BARS)
    shown = names[::step]
    is_crowded = sum(map(len, shown)) > 40 + len(shown)
    style = {"rotation": 90 * is_crowded, "fontsize": "small", **PLAIN_TEXT}
    panel.set_xticks(range(0, len(names), step), shown, **style)
