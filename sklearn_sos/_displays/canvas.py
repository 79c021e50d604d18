"""What both displays share: the lazy import, the colours, and a grid of panels."""

from typing import Any

import numpy as np

from .._estimator.base import BaseDimension
from .._estimator.solution import Solution

KEPT, DISCARDED, MARK = "#1f6fb4", "#8c8c8c", "#c8501e"


def import_pyplot() -> Any:
    try:
        import matplotlib.pyplot as pyplot
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib. Install it, or the 'plot' extra: sklearn-sos[plot]."
        ) from error
    return pyplot


def solution_of(estimator: Any) -> Solution:
    import_pyplot()
    if not isinstance(estimator, BaseDimension):
        raise TypeError(
            f"Expected a fitted SOBIDimension or AMUSEDimension, got {type(estimator).__name__}. "
            "From a Pipeline pass that step, and from a search its best_estimator_."
        )
    return estimator._solution()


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
