"""The text table behind ``summary``."""

import numpy as np

from .._criteria.criterion import PVALUES
from .._messages import Names, columns_named
from .._method import Solution
from .._types import Floats

_MOST_COLUMNS = 3  # Named for each source, if their loadings are at least half of its largest.


def summarise(solution: Solution, names: Names) -> str:
    rank = solution["rank_"]
    n_kept = solution["n_components_"]
    columns = {
        "source": [str(source) for source in range(rank)],
        "strength": [f"{value:.4g}" for value in solution.strengths],
        "strength_share": [f"{value:.1%}" for value in solution["autocorrelation_ratio_"]],
    }
    ratios = solution.attributes.get("explained_variance_ratio_")
    if ratios is not None:
        columns["variance"] = [f"{value:.1%}" for value in ratios]
    if solution.loadings is not None:
        columns["loads_on"] = [main_columns(own, names) for own in solution.loadings.T]
    for result, values in solution.results.items():
        cells = ["-" if np.isnan(value) else format(value, result.format) for value in values]
        for q, mark in solution.pvalue_marks.items() if result is PVALUES else ():
            cells[q] = mark + cells[q]
        columns[result.title] = cells + ["-"] * (rank - len(cells))
    previous = solution.attributes.get("previous_index_")
    if previous is not None:
        cells = ["new" if place < 0 else str(place) for place in previous]
        columns["signal"] = ["yes" if is_signal else "no" for is_signal in solution.is_signal]
        columns["previous"] = cells + ["-"] * (rank - len(cells))
    columns["kept"] = ["yes" if source < n_kept else "no" for source in range(rank)]
    heading = (
        f"Signal dimension {solution['signal_dimension_']} of rank {rank} "
        f"({solution.description}); {n_kept} kept{_kept_variance(solution, names)}"
    )
    doubts = [f"Doubt: {text}" for text in solution.doubts]
    return "\n".join([heading, *text_table(columns), *doubts])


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


def _kept_variance(solution: Solution, names: Names) -> str:
    if solution.variance_kept is None or solution.loadings is None:
        return ""
    varying = np.flatnonzero(solution.loadings.any(axis=1))
    shares = solution.variance_kept[varying]
    worst = columns_named(names, [varying[shares.argmin()]])
    text = f", which explain {shares.mean():.0%} of the variance"
    if shares.mean() - shares.min() > 0.005:
        text += f" ({worst} is explained least, at {shares.min():.0%})"
    return text
