"""From a table to its whitened series, or to a refusal that says why there can be no answer.

If its columns are too many for their lagged sums, the principal axes are found from the rows
themselves, and only the sums along those are formed. From there on, it is fitted like any other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._input.dask import is_dask_array
from ..._input.series import ArraySeries, Series, spread_evenly
from ..._input.table import Table
from ..._utils.findings import Finding
from ..._utils.messages import Names
from ..._utils.parameters import exceeds_limits, lags_within_limits
from ..._utils.types import Floats
from ..moments.kernels import autocovariances
from ..moments.moments import Moments, first_pass, measure_moments
from ..settings import SourceLimits
from .doubts import doubts_about_table
from .principal_axes import Whitened, Whitening, whiten_moments, whiten_rows
from .rounding import without_rounding_axes
from .sufficiency import check_moments, check_pairs, check_rank, too_few_complete

_SAMPLE_ROWS = 256  # Enough to show a counter, and the grid on which the values lie.


@dataclass(frozen=True)
class Measured:
    """A table after the first pass over its rows."""

    moments: Moments
    names: Names
    series: Series | None = None  # None in a stream, whose rows are gone.
    # Only for a table with too many columns for their sums. The sums are then along these axes.
    wide_axes: Whitening | None = None
    findings: Sequence[Finding] = ()

    def sample(self) -> Floats:
        """Some complete rows in their order, if they are still there."""
        if self.series is None:
            return np.empty((0, len(self.names)))
        count = _SAMPLE_ROWS * self.moments.n_rows // self.moments.n_complete
        rows = self.series.take(spread_evenly(self.moments.n_rows, count))
        return rows[~np.isnan(rows).any(axis=1)]


def measure(
    table: Table, lags: Sequence[int], limits: SourceLimits, verbose: bool = False, n_parts: int = 0
) -> Measured:
    """The first pass, which sums the products of the rows at lag 0 and at these lags."""
    if is_too_wide(table.rows, lags, limits):
        moments, wide, axes = measure_wide(table, lags, limits)
        return Measured(moments, table.names, wide, axes, table.findings)
    series = table.series(lags, verbose)
    return Measured(first_pass(series, n_parts), table.names, series, None, table.findings)


def whiten(measured: Measured, limits: SourceLimits) -> tuple[Whitened, list[Finding]]:
    """The whitened series, and all that was found wrong with the table."""
    moments = measured.moments
    whitening = principal_axes(measured, limits)
    required = limits.least_rank if limits.rank_tol else whitening.rank  # rank_tol=0 keeps all.
    sample = measured.sample()
    whitening, findings = without_rounding_axes(whitening, sample, required)
    findings += doubts_about_table(moments, whitening, measured.names, sample)
    return Whitened(measured.series, moments, whitening), [*measured.findings, *findings]


def principal_axes(measured: Measured, limits: SourceLimits) -> Whitening:
    """Those of the standardised columns that the limits allow."""
    if measured.wide_axes is not None:
        return measured.wide_axes
    moments = measured.moments
    check_moments(moments, measured.names, limits.max_rank is not None)
    whitening = whiten_moments(moments, limits.rank_tol, limits.most_axes(moments.n_complete))
    check_rank(whitening, limits.required_count, moments.n_complete)
    return whitening


def is_too_wide(rows: Any, lags: Sequence[int], limits: SourceLimits) -> bool:
    if limits.max_rank is None or is_dask_array(rows):
        return False
    return rows.shape[0] <= rows.shape[1] or exceeds_limits(lags, rows.shape[1])


def measure_wide(
    table: Table, lags: Sequence[int], limits: SourceLimits
) -> tuple[Moments, ArraySeries, Whitening]:
    rows = table.rows
    values = table.in_memory()
    missing = np.isnan(values).sum(axis=0)
    complete = np.flatnonzero(~np.isnan(values).any(axis=1))
    if len(complete) < 3:
        raise too_few_complete(len(complete), len(values), missing, table.names)
    if len(complete) < len(values):
        values = values[complete]
    whitening = whiten_rows(values, limits.rank_tol, limits.most_axes(len(complete)) or 0)
    check_rank(whitening, limits.required_count, len(complete))
    whitened = np.full((rows.shape[0], whitening.rank), np.nan)
    whitened[complete] = values @ whitening.axes / np.sqrt(whitening.variances)
    del values

    allowed = lags_within_limits(lags, whitening.rank)
    moments = measure_moments(ArraySeries(whitened, table.segment_starts, allowed))
    moments = replace(moments, missing=missing)
    check_pairs(moments, table.names)
    whitening = replace(whitening, autocovariances=autocovariances(moments.sums)[1:])

    return moments, ArraySeries(rows, table.segment_starts, allowed), whitening
