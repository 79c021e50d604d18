"""Reading the forecasts and residuals that come back from a user's forecaster.

Shapes and labels that prove a mix-up raise an error here.
"""

import re
from typing import Any

import numpy as np

from .._input.columns import column_names
from .._input.containers import read_table
from .._utils.messages import Names, columns_named
from .._utils.types import Floats
from .correction import FEWEST_ERRORS

# A model that differences may forecast its first rows as 0, so their errors are the levels. Early
# errors are dropped if they are so many times the largest later one, as chance all but never is.
_WARM_UP_EXCESS = 3
_LONGEST_WARM_UP = 2000  # Longer than any season that a model could difference.
_LATER_ROWS = 40_000  # Enough for that largest error.


def residual_tables(residuals: Any, n_forecasts: int) -> dict[str, Any]:
    """One table or a list of them, each under its name in messages."""
    if isinstance(residuals, list | tuple) and not len(residuals):
        raise ValueError("residuals is empty. Pass a table, or a list of one for each horizon.")
    is_list = isinstance(residuals, list | tuple) and np.ndim(residuals[0]) == 2
    if not is_list and getattr(residuals, "ndim", 2) != 3:
        return {"residuals": residuals}
    n_tables = len(residuals)
    n_rows = len(residuals[0])
    # A backtest gives a table for each origin: many tables, each as long as the forecasts. A list
    # with a table for each row of the forecasts is taken at its word.
    could_be_origins = n_tables > n_rows or (n_rows == n_forecasts and n_tables >= FEWEST_ERRORS)
    is_declared = is_list and (n_tables == n_forecasts or len(residuals[-1]) != n_rows)
    if could_be_origins and not is_declared:
        raise ValueError(
            f"residuals hold {n_tables} tables of {n_rows} rows, which may be one for each origin. "
            "reconcile needs the order (horizons, origins, columns). From a backtest of shape "
            "(origins, horizons, columns), pass list(np.swapaxes(residuals, 0, 1)). If the order "
            "is right, pass a list with one table for each row of forecasts."
        )
    return {f"residuals[{number}]": table for number, table in enumerate(residuals)}


def read_forecasts(forecasts: Any, names: list[str], labels: Names) -> Any:
    values = _read("forecasts", forecasts, names, labels)
    unknown = ~np.isfinite(values)
    if unknown.any():
        raise ValueError(
            f"forecasts hold NaN or infinity in {_where(unknown, names)}. Drop those rows, or "
            "check that the forecaster could fit those series."
        )
    return values


def read_residuals(title: str, table: Any, names: list[str], labels: Names, forecasts: Any) -> Any:
    values = _read(title, table, names, labels)
    _check_places(title, column_names(table, len(names)), column_names(forecasts, len(names)))
    return values


def usable_residuals(title: str, values: Floats, names: list[str]) -> Floats:
    """Without the rows that have a NaN, and those of a model's warm-up."""
    counts = np.zeros((1, len(names)))
    n_rows = len(values)
    if not np.isfinite(np.vdot(values, values)):
        infinite = np.isinf(values)
        if infinite.any():
            raise ValueError(f"{title} hold infinity in {_where(infinite, names)}. Set it to NaN.")
        missing = np.isnan(values)
        values = values[~missing.any(axis=1)]
        counts = missing.sum(axis=0, keepdims=True)
    if len(values) < FEWEST_ERRORS:
        worst = _where(counts == counts.max(), names)
        hint = f"The most NaN are in {worst}." if counts.any() else ""
        raise ValueError(
            f"Too few {title}: {len(values)} of the {n_rows} rows are free of NaN, and reconcile "
            f"needs {FEWEST_ERRORS}. Pass the errors of all training rows. {hint}".rstrip()
        )
    early = min(len(values) // 4, _LONGEST_WARM_UP)
    largest = np.abs(values[early:_LATER_ROWS]).max(axis=0)
    keep = (np.abs(values[:early]) <= _WARM_UP_EXCESS * largest)[:, largest > 0].all(axis=1)
    return values if keep.all() else np.delete(values, np.flatnonzero(~keep), axis=0)


def _read(title: str, table: Any, names: list[str], labels: Names) -> Any:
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
    _check_renamed(title, given, names, len(labels))
    # If X had no names, a forecaster may have numbered the columns, and then sorted the numbers.
    positions = list(range(len(names)))
    keeps_labels = given[: len(labels)] == labels
    if given == sorted(map(str, positions)) and not keeps_labels:
        _check_places(title, given, list(map(str, positions)))
    if list(given) != positions:  # Those are positions, whatever X's labels were.
        _check_places(title, given, labels)
        if set(given) == set(positions) and not keeps_labels:
            _check_places(title, given, positions)
    return rows[:]


def _check_renamed(title: str, given: Names, names: list[str], n_columns: int) -> None:
    """A prefix, a suffix or capitals leave the names of the components to be recognised."""
    found = [re.search(r"(signal|principal)\d+", str(label).lower()) for label in given]
    plain = [match[0] if match else "" for match in found]
    if sorted(filter(None, plain)) == sorted(names[n_columns:]):
        _check_places(title, plain, [*range(n_columns), *names[n_columns:]])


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
