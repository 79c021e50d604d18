"""The table that a fit is given: its rows, the labels of its columns, and its segments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._findings import Finding
from .._messages import Names
from .._moments.series import ONE_SEGMENT, ArraySeries, Series
from .._parameters import lags_within_limits
from .._types import Ints
from .columns import FiniteCheck, column_names, feature_attributes
from .dask import DaskSeries, is_dask_array, read_rows, with_gaps
from .order import Position, read_order
from .times import row_labels


@dataclass(frozen=True)
class TrainingTable:
    """X, with its types and its order checked. Its values are checked as they are read."""

    rows: Any  # `Rows`, or a Dask array
    check: FiniteCheck
    features: dict[str, Any]  # scikit-learn's ``n_features_in_`` and ``feature_names_in_``
    times: Any  # The index of the rows, if there is one.
    segment_starts: Ints
    position: Position  # After the last row.
    findings: list[Finding]

    @classmethod
    def read(
        cls, X: Any, segments: Any, *, allows_nan: bool, can_impute: bool = True
    ) -> "TrainingTable":
        rows = read_rows(X, needs_length=segments is not None)
        n_rows, n_columns = rows.shape
        features = feature_attributes(X, n_columns)
        check = FiniteCheck(column_names(X, n_columns), allows_nan, can_impute=can_impute)
        return cls(rows, check, features, row_labels(X), *read_order(X, segments, n_rows))

    @property
    def names(self) -> Names:
        return self.check.names

    def without(self, numbers: Ints) -> "TrainingTable":
        """With gaps in place of some rows. All its values must have been checked by now."""
        if not len(numbers):
            return self
        check = replace(self.check, omit=True)
        return replace(self, rows=with_gaps(self.rows, numbers), check=check)

    def unpaired(self) -> Series:
        """For a pass that takes each row alone, and so has no limit on the columns."""
        kind = DaskSeries if is_dask_array(self.rows) else ArraySeries
        return kind(self.rows, ONE_SEGMENT, np.array([1]), check=self.check)

    def series(self, lags: Sequence[int], verbose: bool = False) -> Series:
        return open_series(self.rows, self.segment_starts, lags, self.check, verbose)


def open_series(
    rows: Any, segment_starts: Ints, lags: Sequence[int], check: FiniteCheck, verbose: bool
) -> Series:
    """Some rows, ready for passes that pair them at these lags."""
    kind = DaskSeries if is_dask_array(rows) else ArraySeries
    allowed = lags_within_limits(lags, len(check.names))
    return kind(rows, segment_starts, allowed, check=check, verbose=verbose)
