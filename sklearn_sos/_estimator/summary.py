"""The text table of a fit."""

from typing import Any

import numpy as np

_OPTIONAL_COLUMNS = (
    ("statistic", "statistics_", ".5g"),
    ("dof", "dof_", "d"),
    ("p-value", "pvalues_", ".3g"),
    ("ladle", "ladle_curve_", ".4f"),
)


def summarise(model: Any) -> str:
    sources = range(model.rank_)
    columns = {
        "source": [str(source) for source in sources],
        "strength": [f"{value:.4g}" for value in (model.autocorrelations_**2).sum(axis=0)],
        "share": [f"{value:.1%}" for value in model.autocorrelation_ratio_],
    }
    for title, attribute, spec in _OPTIONAL_COLUMNS:
        if (values := getattr(model, attribute, None)) is not None:
            cells = ["-" if np.isnan(value) else format(value, spec) for value in values]
            columns[title] = cells + ["-"] * (model.rank_ - len(cells))
    columns["kept"] = ["yes" if source < model.n_components_ else "no" for source in sources]
    padded = [
        [cell.rjust(max(len(title), *map(len, cells))) for cell in (title, *cells)]
        for title, cells in columns.items()
    ]
    return "\n".join([_heading(model), *("  ".join(row) for row in zip(*padded, strict=True))])


def _heading(model: Any) -> str:
    decided = model._decided_by
    method = "{criterion} test, {strategy}, alpha={alpha:g}".format(**decided)
    return (
        f"Signal dimension {model.signal_dimension_} of rank {model.rank_} "
        f"({'ladle' if decided['criterion'] == 'ladle' else method}); {model.n_components_} kept"
    )
