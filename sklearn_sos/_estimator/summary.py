"""The text table behind ``summary``."""

import numpy as np

from .._criteria.criterion import PVALUES
from .solution import Solution


def summarise(solution: Solution) -> str:
    rank, n_kept = solution["rank_"], solution["n_components_"]
    columns = {
        "source": [str(source) for source in range(rank)],
        "strength": [f"{value:.4g}" for value in solution.strengths],
        "share": [f"{value:.1%}" for value in solution["autocorrelation_ratio_"]],
    }
    for result, values in solution.results.items():
        cells = ["-" if np.isnan(value) else format(value, result.format) for value in values]
        for q, mark in solution.pvalue_marks.items() if result is PVALUES else ():
            cells[q] = mark + cells[q]
        columns[result.title] = cells + ["-"] * (rank - len(cells))
    columns["kept"] = ["yes" if source < n_kept else "no" for source in range(rank)]
    padded = [
        [cell.rjust(max(len(title), *map(len, cells))) for cell in (title, *cells)]
        for title, cells in columns.items()
    ]
    heading = (
        f"Signal dimension {solution['signal_dimension_']} of rank {rank} "
        f"({solution.description}); {n_kept} kept"
    )
    return "\n".join([heading, *("  ".join(row) for row in zip(*padded, strict=True))])
