"""The checks on the forecasts and residuals that come back from a forecaster."""

from typing import Any

import numpy as np

from .._input.columns import column_names
from .._input.tables import read_table
from .._messages import Names, columns_named
from .._types import Floats

_FEWEST_RESIDUALS = 8
_WARM_UP_EXCESS = 3


def read_forecasts(forecasts: Any, names: list[str], labels: Names) -> Floats:
    values = _read("forecasts", forecasts, names, labels)
    if (unknown := ~np.isfinite(values)).any():
        raise ValueError(
            f"forecasts hold NaN or infinity in {_where(unknown, names)}. Drop those rows, or "
            "check that the forecaster could fit those series."
        )
    return values


def read_residuals(residuals: Any, names: list[str], labels: Names, forecasts: Any) -> Floats:
    values = _read("residuals", residuals, names, labels)
    _check_places(
        "residuals", column_names(residuals, len(names)), column_names(forecasts, len(names))
    )
    if (infinite := np.isinf(values)).any():
        raise ValueError(f"residuals hold infinity in {_where(infinite, names)}. Set it to NaN.")
    missing = np.isnan(values)
    values = values[~missing.any(axis=1)]
    if len(values) < _FEWEST_RESIDUALS:
        counts = missing.sum(axis=0, keepdims=True)
        raise ValueError(
            f"Too few residuals: {len(values)} of the {len(missing)} rows are free of NaN, and "
            f"reconcile needs {_FEWEST_RESIDUALS}. Pass the one-step errors of all training rows."
            + f" The most NaN are in {_where(counts == counts.max(), names)}."
            * bool(counts.any())
        )
    return _without_warm_up(values)


def _read(title: str, table: Any, names: list[str], labels: Names) -> Floats:
    try:
        rows = read_table(table)
    except ValueError as error:
        raise ValueError(
            f"{title} must be a table of numbers, with a row for each time and a column for each "
            f"of the {len(names)} series. Pivot a long table first. Read as X: {error}"
        ) from error
    if rows.shape[1] != len(names):
        raise ValueError(
            f"{title} have {rows.shape[1]} columns, but transform returns {len(names)}: the "
            f"{len(labels)} of X, then signals and principal components. Forecast all of them, "
            "and pass a row for each time."
        )
    given = column_names(table, len(names))
    _check_places(title, given, names)
    positions = list(range(len(names)))
    if list(given) != positions:  # Those are positions, whatever X's labels were.
        _check_places(title, given, labels)
        if set(given) == set(positions) and given[: len(labels)] != labels:
            _check_places(title, given, positions)
    return np.array(rows[:], dtype=np.float64)


def _check_places(title: str, given: Names, expected: Names) -> None:
    """Unknown labels pass, as forecasters often rename. A known one must be in its place."""
    if isinstance(given, range) or isinstance(expected, range):
        return
    known = set(expected)
    for place, name in enumerate(given):
        if name in known and name not in expected[place : place + 1]:
            raise ValueError(
                f"The columns of {title} are not in the order of transform: {name!r} is column "
                f"{place}, and should be column {expected.index(name)}. Select them in that "
                f"order, as in {title}[augmenter.get_feature_names_out()]."
            )


def _where(found: np.ndarray, names: list[str]) -> str:
    return columns_named(names, np.flatnonzero(found.any(axis=0)))


def _without_warm_up(residuals: Floats) -> Floats:
    """A model that differences may forecast its first rows as 0, so their errors are the levels."""
    early = len(residuals) // 4
    largest = np.abs(residuals[early:]).max(axis=0)
    keep = np.ones(len(residuals), dtype=bool)
    keep[:early] = (np.abs(residuals[:early]) <= _WARM_UP_EXCESS * largest)[:, largest > 0].all(1)
    return residuals[keep]
