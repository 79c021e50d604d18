"""Reading y: its columns as numbers or as classes, and the blocks of rows that validate a fit."""

import numbers
import sys
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._core.glitches import find_glitches
from .._input.containers import as_frame, is_instance
from .._input.faults import find_faults
from .._input.order import check_row_labels
from .._input.table import Table, arranged
from .._input.times import index_of
from .._utils.findings import Finding
from .._utils.linalg import mean_and_scale
from .._utils.types import Floats, Ints

N_BLOCKS = 8
_MOST_CLASSES = 200  # More labels are rather names of the rows, or numbers in the form of text.
_ROWS_PER_CLASS = 5  # With fewer, the distinct values of a number are no classes.


@dataclass(frozen=True)
class Target:
    """One column of y, which is read as a number, and as an indicator for each of some levels."""

    mean: float
    scale: float
    levels: Floats
    shares: Floats  # Of the known rows, at each level.
    weights: Floats  # Of the standardised number, and of each centred indicator.
    is_labels: bool

    @classmethod
    def of(cls, values: Floats, is_labels: bool) -> "Target":
        known = values[~np.isnan(values)]
        mean, scale = mean_and_scale(known if len(known) else np.zeros(1))
        levels, counts = np.unique(known, return_counts=True)
        is_few = 2 < len(levels) <= min(_MOST_CLASSES, len(known) / _ROWS_PER_CLASS)
        n_levels = len(levels) if is_labels or is_few else 0
        shares = counts[:n_levels] / len(known)
        target = cls(float(mean), float(scale), levels[:n_levels], shares, np.ones(1), is_labels)
        return target.weighted(1 if is_labels else 0.5 if is_few else 0)

    def weighted(self, of_classes: float) -> "Target":
        """With unit variance, of which the indicators have this share."""
        variance = self.shares @ (1 - self.shares) or 1
        squares = np.append(1 - of_classes, np.full(len(self.levels), of_classes / variance))
        if not of_classes:
            return replace(
                self, levels=self.levels[:0], shares=self.shares[:0], weights=squares[:1]
            )
        return replace(self, weights=np.sqrt(squares))

    def columns(self, values: Floats) -> Floats:
        """The number and the indicators (n, 1 + levels), with NaN where the value is unknown."""
        number = (values[:, None].astype(np.float64) - self.mean) / self.scale
        indicators = (values[:, None] == self.levels) - self.shares + 0 * number
        return np.hstack([number, indicators]) * self.weights


def read_targets(
    y: Any, X: Any, table: Table, allows_nan: bool
) -> tuple[Floats, list[Target], list[Finding]]:
    """Their values (n, m) in the order of the table, without faulty values and glitches."""
    if y is None:
        return np.empty((table.unpaired().shape[0], 0)), [], []
    index = index_of(X)
    check_row_labels("y", y, index)
    n_rows = table.unpaired().shape[0] if index is None else len(index)
    columns = []
    targets = []
    findings = []
    for number, column in enumerate(_columns_of(y)):
        values, is_labels = _as_numbers(column)
        _check_values(values, n_rows, allows_nan)
        own = Table(arranged(values[:, None], table.order, index, "y"), [number], table.order, [])
        if not is_labels:
            own = own.without_faults(find_faults(own.unpaired()), "y")
            own = own.without(find_glitches(own))
        findings += [replace(one, remedy="") for one in own.findings]  # No later step sees y.
        columns.append(own.in_memory()[:, 0])
        targets.append(Target.of(columns[-1], is_labels))
    return np.column_stack(columns), targets, findings


def usable_rows(complete: Ints, values: Floats) -> Ints:
    """Those of some rows that have all their targets (n, m), or any, if most lack some."""
    is_known = ~np.isnan(values[complete])
    usable = complete[is_known.all(axis=1)]
    partly_known = complete[is_known.any(axis=1)]
    if 2 * len(usable) < len(partly_known):  # Then the shares of its classes stand in for a label.
        usable = partly_known
    if len(usable) < N_BLOCKS:
        raise ValueError(
            f"Too few rows of X are free of NaN{' and have a target' * bool(values.size)} to "
            f"validate a regression on {N_BLOCKS} blocks of them. X has n_samples={len(values)}. "
            "Pass more such rows."
        )
    return usable


def block_numbers(values: Floats, targets: list[Target]) -> Ints:
    """The block of each row, from its targets (n, m). Blocks are consecutive rows, as a rule.

    But a class that was recorded in a run or two would be new to every fit that it validates. So
    then each run is spread over the blocks, as long as the runs can fill them all.
    """
    n_rows = len(values)
    cuts = np.array([0, n_rows])
    for target, column in zip(targets, values.T, strict=True):
        changes = np.flatnonzero(np.diff(np.nan_to_num(column))) + 1
        n_levels = len(target.levels) or 2  # A number has no levels if it is a flag.
        most_changes = n_rows // N_BLOCKS - len(cuts) + 2  # With more, all runs may be too short.
        if len(changes) < min(2 * n_levels, most_changes):
            cuts = np.union1d(cuts, changes)
    return np.concatenate([np.arange(length) * N_BLOCKS // length for length in np.diff(cuts)])


def _check_values(values: Floats, n_rows: int, allows_nan: bool) -> None:
    if len(values) != n_rows:
        raise ValueError(
            f"y has {len(values):,} rows, and X has {n_rows:,}. Row t of y is the target for "
            "row t of X: to predict h rows ahead, pass X[:-h] and target[h:]. If it is measured "
            "only now and then, pass y.reindex(X.index), with nan_policy='omit'."
        )
    if np.isinf(values).any():
        raise ValueError("y contains infinity. Replace it with NaN and set nan_policy='omit'.")
    if not allows_nan and np.isnan(values).any():
        raise ValueError(
            f"y contains NaN at row {np.isnan(values).argmax()}. Set nan_policy='omit' to "
            "leave out the rows without a target, such as those that shift(-h) leaves."
        )


def _columns_of(y: Any) -> list[Any]:
    if is_instance(y, "pyarrow", "Array"):
        y = sys.modules["pyarrow"].chunked_array([y])
    if is_instance(y, "pandas", "DataFrame"):
        columns = [column for _, column in y.items()]
    elif (frame := as_frame(y)) is not None:
        columns = list(frame.iter_columns())
    elif is_instance(y, "pandas", "Series") or is_instance(y, "pandas", "Categorical"):
        columns = [y]
    elif isinstance(series := nw.from_native(y, allow_series=True, pass_through=True), nw.Series):
        columns = [series]
    else:
        array = np.asanyarray(y)
        columns = [array] if array.ndim == 1 else list(array.T) if array.ndim == 2 else []
    if not columns:
        raise ValueError(
            "y must be dense, with the shape (n_samples,) or (n_samples, n_targets), but has "
            f"shape {np.shape(y)}."
        )
    return columns


def _as_numbers(column: Any) -> tuple[np.ndarray, bool]:
    """Real numbers with NaN where a value is missing, and whether they are codes of labels."""
    is_categorical = str(getattr(column, "dtype", "")).lower().startswith(("categor", "dictionary"))
    values = np.array(list(column), object) if is_categorical else np.asarray(column)
    if np.ma.is_masked(column):
        values = np.where(column.mask, None, values)  # type: ignore[call-overload]
    if values.dtype.kind in "biuf" and not is_categorical:
        return values, False
    if values.dtype.kind in "cmMV":
        raise ValueError(f"y must hold real numbers or class labels, but has type {values.dtype}.")
    # None, NaN and pandas.NA are missing. The last has no truth value, and so is known by name.
    known = [one for one in dict.fromkeys(values) if type(one).__name__ != "NAType"]
    known = [one for one in known if one is not None and one == one]
    is_labels = is_categorical or not all(isinstance(one, numbers.Number) for one in known)
    if is_labels and len(known) > _MOST_CLASSES:
        raise ValueError(
            f"y has {len(known):,} distinct labels, and the limit is {_MOST_CLASSES}. If they are "
            "numbers, convert them to floats. If they are classes, merge the rare ones."
        )
    codes = {one: number if is_labels else one for number, one in enumerate(known)}
    coded = (codes.get(one, np.nan) for one in values)
    return np.fromiter(coded, np.float64, len(values)), is_labels
