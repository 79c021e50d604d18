"""The one way in: from whatever a user passes as X to rows, gaps and segments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils.findings import Finding
from .._utils.messages import Names, columns_named, rows_named
from .._utils.parameters import lags_within_limits
from .._utils.types import ONE_SEGMENT, Floats, Ints
from .columns import FiniteCheck, column_names
from .dask import DaskSeries, is_dask_array, with_nan
from .faults import Cells, find_faults
from .order import Order, read_order
from .series import ArraySeries, Series
from .times import index_of


@dataclass(frozen=True)
class Table:
    """A series whose values are checked. Rows and cells that are left out read as NaN."""

    rows: Any  # `Rows`, or a Dask array
    names: Names
    order: Order
    findings: list[Finding]
    n_faulty_rows: int = 0

    @classmethod
    def read(cls, X: Any, rows: Any, segments: Any, check: FiniteCheck | None) -> "Table":
        """From X and its rows as `read_rows` gives them."""
        order = read_order(index_of(X), segments, rows.shape[0])
        return cls.in_order(X, rows, order, check)

    @classmethod
    def in_order(
        cls, X: Any, rows: Any, order: Order, check: FiniteCheck | None, **options: bool
    ) -> "Table":
        """The same, if the order is read already. The ``options`` are those of `find_faults`."""
        table = cls.as_given(X, rows, order, check)
        series = table.unpaired(check if order.taken is None else None)
        return table.without_faults(find_faults(series, **options))

    @classmethod
    def as_given(cls, X: Any, rows: Any, order: Order, check: FiniteCheck | None) -> "Table":
        """In order, but with all its values. They are checked only if the rows have to move."""
        table = cls(rows, column_names(X, rows.shape[1]), order, [])
        if order.taken is None:
            return table
        if check:  # Now, while its messages can still name the rows of X.
            table.unpaired(check).reduce(_check_piece, max)
        return replace(table, rows=arranged(rows, order, index_of(X)))

    @property
    def segment_starts(self) -> Ints:
        return self.order.segment_starts

    def without_faults(self, faults: Cells, name: str = "X") -> "Table":
        if not len(faults.rows):
            return self
        numbers = np.unique(faults.rows)
        text = (
            f"{name} has fill values, or the runs of a stuck sensor or logger, in "
            f"{columns_named(self.names, np.unique(faults.columns))}. They count as missing in "
            f"{len(numbers):,} row{'s' * (len(numbers) > 1)}: {self.rows_named(numbers)}."
        )
        remedy = "transform takes rows as they are, so set such values to NaN before you map them."
        findings = [*self.findings, Finding("faulty values", text, remedy)]
        rows = with_nan(self.rows, *faults)
        return replace(self, rows=rows, findings=findings, n_faulty_rows=len(numbers))

    def without(self, numbers: Ints) -> "Table":
        """With gaps in place of some rows."""
        return replace(self, rows=with_nan(self.rows, numbers)) if len(numbers) else self

    def rows_named(self, numbers: Ints) -> str:
        return rows_named(np.unique(self.order.in_given(numbers)))

    def unpaired(self, check: FiniteCheck | None = None) -> Series:
        """For a pass that pairs no rows, and so has no limit on the columns."""
        return self._kind(self.rows, ONE_SEGMENT, np.array([1]), check=check)

    def with_beside(self, values: Floats) -> Series:
        """For a pass that pairs the rows itself, and needs some further values (n, m) of each."""
        return self._kind(self.rows, self.segment_starts, np.array([1]), beside=values)

    def series(self, lags: Sequence[int], verbose: bool = False) -> Series:
        """For passes that pair the rows at these lags."""
        allowed = lags_within_limits(lags, len(self.names))
        return self._kind(self.rows, self.segment_starts, allowed, verbose=verbose)

    def in_memory(self) -> Floats:
        return np.array(self.rows[:], dtype=np.float64)

    @property
    def _kind(self) -> Any:
        return DaskSeries if is_dask_array(self.rows) else ArraySeries


def arranged(rows: Any, order: Order, index: Any, name: str = "X") -> Any:
    """Some rows that go with those of X, in the order of the series and with NaN in its gaps."""
    if order.taken is None:
        return rows
    values = rows if is_dask_array(rows) else rows[:]
    assert order.repeats is not None
    pairs = order.repeats[order.repeats[:, 1] >= 0]
    later, earlier = (np.asarray(values[numbers], dtype=np.float64) for numbers in pairs.T)
    differs = ~np.isclose(later, earlier, rtol=0, atol=0, equal_nan=True).all(axis=1)
    if differs.any():
        raise _one_time_for_two_rows(np.sort(pairs[differs][0]), index, name)
    values = values[order.taken]
    return values if order.gaps is None else with_nan(values, order.gaps)


def _one_time_for_two_rows(pair: Ints, index: Any, name: str) -> ValueError:
    panel = (
        "Pass each row's unit as segments=, as in segments=X.index.get_level_values('unit'), or "
        "give each unit columns of its own with X.unstack('unit'), which a forecast needs."
    )
    if index.nlevels > 1 and index.is_unique:
        return ValueError(f"X is a panel: its index has several units at one time. {panel}")
    return ValueError(
        f"Rows {pair[0]} and {pair[1]} of {name} have the same time, but different values. Keep "
        "one with X[~X.index.duplicated(keep='last')], or take X.groupby(level=0).mean(). If the "
        "clocks were put back, use X.tz_localize(zone, ambiguous='infer'). If X stacks separate "
        "runs or the units of a panel, pass their labels as segments=."
    )


def _check_piece(piece: ArraySeries) -> int:
    assert piece.check
    piece.check(piece.rows[:], piece.offset)
    return 0
