"""What the displays share: colours, panels and the time axis."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

import numpy as np

from ..._estimator.unmixer import Unmixer, fitted_decomposition
from ..._input.containers import is_instance
from ..._input.notation import read_numbers, read_times
from ..._input.order import Order
from ..._input.times import index_of
from ..._utils.types import Floats, Ints

KEPT = "#1f6fb4"
DISCARDED = "#8c8c8c"
MARK = "#c8501e"
PLAIN_TEXT = {"parse_math": False, "usetex": False}  # For users' labels, in which $ is a dollar.
_SECONDS = {
    "ms": 1e-3,
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86400,
    "years": 31557600,
}
_MOST_ROWS_PER_UNIT = 15  # Monthly rows count in years, but hourly ones not in days.


def import_pyplot() -> Any:
    try:
        import matplotlib.pyplot as pyplot
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib. Install it, or the 'plot' extra: sklearn-sos[plot]."
        ) from error
    return pyplot


def fitted_snapshot(estimator: Any) -> Unmixer:
    import_pyplot()
    names = "SOBIDimension, AMUSEDimension or VolatilityDimension"
    return fitted_decomposition(estimator, Unmixer, names)


def leading_and_loudest(first: Iterable[int], loudness: Floats, most: int) -> Ints:
    """At most so many of some sources: a third for the loudest, and then the ``first`` ones.

    A blink or an alpha rhythm is loud, but often not among the most autocorrelated.
    """
    loudest = np.argsort(-loudness, kind="stable")[: most // 3].tolist()
    return np.sort(list(dict.fromkeys([*loudest, *first, *range(len(loudness))]))[:most])


def left_out(n_shown: int, n_all: int | None) -> str:
    """For a title."""
    return (
        f" ({n_shown} of {n_all}; {n_all - n_shown} left out)" if n_all and n_shown < n_all else ""
    )


def make_panels(
    ax: Any, shape: tuple[int, int], size: tuple[float, float], **grid: Any
) -> tuple[Any, Any, Any]:
    """The figure, the bounding axes if there is one, and an array of panels."""
    figure, bounds, panels = _place_panels(ax, shape, size, grid)
    for panel in panels.flat:
        panel.yaxis.label.set(**PLAIN_TEXT)
    return figure, bounds, panels


def _place_panels(
    ax: Any, shape: tuple[int, int], size: tuple[float, float], grid: dict[str, Any]
) -> tuple[Any, Any, Any]:
    pyplot = import_pyplot()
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


def times_of_series(X: Any, given: Any, order: Order) -> Any:
    """Those that are ``given`` for the rows of X, or else its index's, in the series' order."""
    index = index_of(X)
    if given is None and index is not None and not _restarts(order):
        reading = read_times(index) or read_numbers(index)
        given = reading and reading[1].index(reading[0])
    if given is None or order.taken is None:
        return given
    axis_values(given, len(index))  # It checks their number.
    return import_module("pandas").Index(given)[order.taken]


def _restarts(order: Order) -> bool:
    """Whether the times begin anew in some segment."""
    return order.axis is not None and bool((order.axis.times[1:] < order.axis.times[:-1]).any())


def axis_values(times: Any, n_rows: int) -> np.ndarray:
    """What matplotlib can draw: numbers, or dates as the local clock shows them."""
    if times is None:
        return np.arange(n_rows)
    if is_instance(times, "pandas", "Series"):
        times = import_module("pandas").Index(times)
    if is_instance(times, "pandas", "PeriodIndex"):
        times = _starts_of(times)
    if is_instance(times, "pandas", "DatetimeIndex"):
        times = times.tz_localize(None)
    values = np.asarray(times)
    if values.shape != (n_rows,):
        raise ValueError(f"times needs one value per row, shape ({n_rows},); got {values.shape}.")
    if values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] in "YM":
        values = values.astype(f"{values.dtype.kind}8[s]")  # Months have no length in seconds.
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values


def row_duration(times: np.ndarray, given: Any) -> tuple[float, str]:
    """How long a row lasts, and in which unit, from the `axis_values` of the ``given`` times."""
    is_dated = times.dtype.kind == "M"
    steps: Any = np.abs(np.diff(times)) if times.dtype.kind in "Mif" else np.empty(0)
    steps = steps / np.timedelta64(1, "s") if is_dated else steps
    steps = steps[steps > 0]
    if given is None or not len(steps):
        return 1, "rows"
    # Weekends count, so that five working days are a week. Nights and longer breaks do not.
    step = float(steps[steps < 6 * np.median(steps)].mean())
    if not is_dated and np.asarray(given).dtype.kind != "m":
        return step, "rows" if step == 1 else "units of time"
    fitting = [unit for unit, length in _SECONDS.items() if length < _MOST_ROWS_PER_UNIT * step]
    unit = fitting[-1] if fitting else "ms"
    return step / _SECONDS[unit], unit


def _starts_of(periods: Any) -> Any:
    try:
        return periods.to_timestamp()
    except ValueError:  # pandas 2 has no dates before 1677.
        return periods.asfreq("D", "start").asi8.astype("M8[D]")


def label_time(panel: Any, times: np.ndarray, given: Any, default: str) -> None:
    """Label an axis of ``times``, from those ``given`` or else by default. Dates need no label."""
    if times.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    elif given is None:
        panel.set_xlabel(default)
    else:
        panel.set_xlabel("seconds" if np.asarray(given).dtype.kind == "m" else "time")
