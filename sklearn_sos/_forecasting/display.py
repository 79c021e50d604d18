"""ForecastDisplay: recent rows, forecasts and their intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._utils.findings import silenced
from .._utils.messages import Names
from .._utils.parameters import check_integer, is_integer
from ..inspection._displays.panels import (
    KEPT,
    axis_values,
    import_pyplot,
    label_time,
    make_panels,
)
from .forecaster import SignalForecaster, as_table
from .timeline import Timeline

_DEFAULT_COLUMNS = 4


class ForecastDisplay:
    """The last rows of some columns, followed by their forecasts and prediction intervals.

    Use `from_estimator` to make one. It needs the ``plot`` extra.

    Parameters
    ----------
    history : array-like of shape (n_recent, n_shown)
        The last rows.
    forecasts, lower, upper : array-like of shape (horizon, n_shown)
        The forecasts, and the bounds of their intervals.
    coverage : float
        The share of the values that the intervals should hold.
    names : sequence of length n_shown
        The columns' names.
    times : array-like of shape (n_recent + horizon,), default=None
        Numbers or dates for the horizontal axis. None counts the steps from the last row.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure that holds the plot.
    ax_ : matplotlib Axes or None
        The area that the panels fill; None if they were passed in.
    axes_ : ndarray of shape (n_shown,)
        A panel for each column.

    Examples
    --------
    >>> from sklearn_sos import ForecastDisplay, SignalForecaster
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, _, _ = make_mixture(random_state=0)
    >>> ForecastDisplay.from_estimator(SignalForecaster(12).fit(X), columns=[0, 5]).axes_.shape
    (2,)
    """

    def __init__(
        self,
        *,
        history: ArrayLike,
        forecasts: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        coverage: float,
        names: Sequence[Any],
        times: ArrayLike | None = None,
    ) -> None:
        self.history = history
        self.forecasts = forecasts
        self.lower = lower
        self.upper = upper
        self.coverage = coverage
        self.names = names
        self.times = times

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        X: Any = None,
        *,
        columns: Any = None,
        coverage: float = 0.9,
        n_recent: int | None = None,
        ax: Any = None,
    ) -> "ForecastDisplay":
        """Plot what a fitted forecaster expects after X.

        Parameters
        ----------
        model : SignalForecaster
            A fitted forecaster.
        X : array-like or data frame of shape (n_samples, n_features), default=None
            Consecutive rows with the columns of the fit. None means the training rows, of which
            the forecaster keeps at least the last 100.
        columns : label, position, list of them or mask, default=None
            The columns to show. None means the first four.
        coverage : float, default=0.9
            The share of the values that the intervals should hold.
        n_recent : int, default=None
            The most rows to show before the forecasts. None means three horizons, and at least 48.
        ax : matplotlib Axes or array-like of shape (n_shown,), default=None
            The area to fill, or the panels. None makes a new figure.

        Returns
        -------
        display : ForecastDisplay
            The drawn display.
        """
        import_pyplot()
        if not isinstance(model, SignalForecaster):
            raise TypeError(
                f"Expected a fitted SignalForecaster, got {type(model).__name__}. From a search, "
                "pass its best_estimator_."
            )
        fit = model._fitted()
        X = X if X is None else as_table(X)
        ahead = fit.predict(X)
        with silenced():  # The same rows have the same faults.
            lower, upper = fit.predict_interval(X, coverage=coverage)
        ahead, lower, upper = (
            np.reshape(np.asarray(one), (len(one), -1)) for one in (ahead, lower, upper)
        )
        count = max(3 * len(ahead), 48) if n_recent is None else n_recent
        count = check_integer("n_recent", count, 1)
        shown = _positions(columns, fit._names)
        if X is None:
            history = fit._tail[-count:] * fit._panel.scale + fit._panel.mean
            timeline = fit._timeline
        else:
            history, timeline, _ = fit._past(X, fit._read(X))
            history = history[-count:]
        return cls(
            history=history[:, shown],
            forecasts=ahead[:, shown],
            lower=lower[:, shown],
            upper=upper[:, shown],
            coverage=coverage,
            names=[fit._names[position] for position in shown],
            times=_times_around(timeline, len(history), len(ahead)),
        ).plot(ax)

    def plot(self, ax: Any = None) -> "ForecastDisplay":
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes or array-like of shape (n_shown,), default=None
            The area to fill, or the panels. None makes a new figure.

        Returns
        -------
        display : ForecastDisplay
            This object.
        """
        tables = [np.asarray(t) for t in (self.history, self.forecasts, self.lower, self.upper)]
        n_recent, count = tables[0].shape
        horizon = len(tables[1])
        steps = np.arange(1 - n_recent, horizon + 1)
        times = steps if self.times is None else axis_values(self.times, len(steps))
        past = times[:n_recent]
        future = times[n_recent:]
        self.figure_, self.ax_, panels = make_panels(ax, (count, 1), (9, 1.2 + 1.5 * count))
        self.axes_ = panels[:, 0]
        for column, (panel, name) in enumerate(zip(self.axes_, self.names, strict=True)):
            history, forecasts, lower, upper = (table[:, column] for table in tables)
            panel.plot(past, history, color="black", linewidth=1, label="observed")
            panel.plot(future, forecasts, ".-", color=KEPT, markersize=4, label="forecast")
            # A band over a single step would have no width.
            draw = panel.fill_between if horizon > 1 else panel.vlines
            band = {"alpha": 0.25, "linewidth": 0 if horizon > 1 else 5, "color": KEPT}
            draw(future, lower, upper, label=f"{100 * self.coverage:g}% interval", **band)
            panel.set_ylabel(f"column {name}" if is_integer(name) else str(name))
        self.axes_[0].legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
        label_time(self.axes_[-1], times, self.times, "steps ahead")
        return self


def _times_around(timeline: Timeline | None, n_recent: int, horizon: int) -> Any:
    """The times of the last rows and of the forecasts, if they are known."""
    future = timeline.future(horizon) if timeline else None
    if timeline is None or future is None:
        return None
    axis = timeline.axis
    # A gap is not drawn, so it may have the time of the row before it.
    places = np.searchsorted(axis.rows, axis.rows[-1] - np.arange(n_recent)[::-1], side="right")
    return axis.notation.index(np.append(axis.times[np.maximum(places - 1, 0)], future))


def _positions(wanted: Any, names: Names) -> list[int]:
    """An integer is a label if the columns have it as one, and else a position."""
    if wanted is None:
        return list(range(min(len(names), _DEFAULT_COLUMNS)))
    known = {place: place for place in range(len(names))} | {n: i for i, n in enumerate(names)}
    labels = list(wanted) if np.ndim(wanted) else [wanted]
    if any(isinstance(label, bool | np.bool_) for label in labels):
        is_mask = np.shape(labels) == (len(names),) and np.asarray(labels).dtype == bool
        if is_mask and any(labels):
            return np.flatnonzero(labels).tolist()
        labels = []  # True and False would pass for the positions 1 and 0.
    if not labels or any(label not in known for label in labels):
        raise ValueError(
            f"columns must list labels of X or positions below {len(names)}, or be a mask of that "
            f"length; got {wanted!r}."
        )
    return [known[label] for label in labels]
