"""What the displays share: colours, panels and the time axis."""

from typing import Any

import numpy as np

from .._estimator.base import BaseDimension
from .._input.tables import is_instance

KEPT = "#1f6fb4"
DISCARDED = "#8c8c8c"
MARK = "#c8501e"


def import_pyplot() -> Any:
    try:
        import matplotlib.pyplot as pyplot
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib. Install it, or the 'plot' extra: sklearn-sos[plot]."
        ) from error
    return pyplot


def fitted_snapshot(estimator: Any) -> BaseDimension:
    import_pyplot()
    if not isinstance(estimator, BaseDimension):
        raise TypeError(
            f"Expected a fitted SOBIDimension or AMUSEDimension, got {type(estimator).__name__}. "
            "From a Pipeline pass that step, and from a search its best_estimator_."
        )
    return estimator._snapshot()


def make_panels(
    ax: Any, shape: tuple[int, int], size: tuple[float, float], **grid: Any
) -> tuple[Any, Any, Any]:
    """The figure, the bounding axes if there is one, and an array of panels."""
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


def index_times(X: Any) -> Any:
    if not is_instance(X, "pandas", "DataFrame"):
        return None
    index = X.index
    is_time = index.dtype.kind in "Mfiu" or is_instance(index, "pandas", "PeriodIndex")
    in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    return index if is_time and in_order else None


def axis_values(times: Any, n_rows: int) -> np.ndarray:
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


def label_time(panel: Any, times: np.ndarray, name: str) -> None:
    """Dates speak for themselves, and other times get the name."""
    if times.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    else:
        panel.set_xlabel(name)
