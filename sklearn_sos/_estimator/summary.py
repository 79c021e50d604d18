"""The text table behind ``summary``."""

from typing import Any

import numpy as np

from .._core.criterion import RESULTS
from .._core.cut import shares
from .._utils.messages import Names, columns_named
from .._utils.types import Floats
from .attributes import Details

_MOST_COLUMNS = 3  # Named for each source, if their loadings are at least half of its largest.


def summarise(fit: Any) -> str:
    """Of a fitted `Unmixer`."""
    details: Details = fit._details
    rank = fit.rank_
    columns = {
        "source": [str(source) for source in range(rank)],
        "strength": [f"{value:.4g}" for value in details.strengths],
        "strength_share": [f"{value:.1%}" for value in shares(details.strengths)],
        "variance": [f"{value:.1%}" for value in fit.explained_variance_ratio_],
        "loads_on": [main_columns(own, fit._names) for own in details.loadings.T],
    }
    for name in filter(vars(fit).__contains__, RESULTS):
        title, style = RESULTS[name]
        cells = ["-" if np.isnan(value) else format(value, style) for value in getattr(fit, name)]
        for q, mark in details.pvalue_marks.items() if name == "pvalues_" else ():
            cells[q] = mark + cells[q]
        columns[title] = cells + ["-"] * (rank - len(cells))
    previous = getattr(fit, "previous_index_", None)
    if previous is not None:
        cells = ["new" if place < 0 else str(place) for place in previous]
        columns["signal"] = ["yes" if is_signal else "no" for is_signal in details.is_signal]
        columns["previous"] = cells + ["-"] * (rank - len(cells))
    columns["kept"] = ["yes" if source < fit.n_components_ else "no" for source in range(rank)]
    heading = (
        f"Signal dimension {fit.signal_dimension_} of rank {rank} ({details.description}); "
        f"{fit.n_components_} kept{_kept_variance(details, fit._names)}"
    )
    doubts = [f"Doubt: {text}" for text in details.doubts]
    return "\n".join(
        [heading, *text_table(columns), *doubts, *(f"Note: {text}" for text in details.notes)]
    )


def text_table(columns: dict[str, list[str]]) -> list[str]:
    """The lines of a table, from each column's cells under its title."""
    padded = [
        [cell.rjust(max(len(title), *map(len, cells))) for cell in (title, *cells)]
        for title, cells in columns.items()
    ]
    return ["  ".join(row) for row in zip(*padded, strict=True)]


def main_columns(loadings: Floats, names: Names) -> str:
    sizes = np.abs(loadings)
    largest = np.argsort(-sizes, kind="stable")[:_MOST_COLUMNS].tolist()
    return ",".join(str(names[column]) for column in largest if 2 * sizes[column] >= sizes.max())


def _kept_variance(details: Details, names: Names) -> str:
    varying = np.flatnonzero(details.loadings.any(axis=1))
    kept = details.variance_kept[varying]
    worst = columns_named(names, [varying[kept.argmin()]])
    text = f", which explain {kept.mean():.0%} of the variance"
    if kept.mean() - kept.min() > 0.005:
        text += f" ({worst} is explained least, at {kept.min():.0%})"
    return text
