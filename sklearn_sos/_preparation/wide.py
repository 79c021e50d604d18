"""The first pass for a table whose columns are too many for their lagged sums.

The principal axes are found from the rows themselves, and only the lagged sums along those are
formed. From there on, such a table is fitted like any other.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._input.dask import is_dask_array
from .._input.training import TrainingTable
from .._linalg import squared_lengths
from .._moments.diagnostic_sample import DiagnosticSample, ExtremeRows
from .._moments.first_pass import FirstPass
from .._moments.kernels import autocovariances
from .._moments.moments import measure_moments
from .._moments.series import ArraySeries
from .._parameters import exceeds_limits, lags_within_limits
from .._separation.whitening import Whitening, whiten_rows
from .._settings import SourceLimits
from .sufficiency import check_pairs, check_rank, too_few_complete

# The checks of the data get the longest rows of a wide table: one in so many, up to a limit.
_MOST_EXTREME_ROWS = 64
_ROWS_PER_EXTREME = 8


def is_too_wide(rows: Any, lags: Sequence[int], limits: SourceLimits) -> bool:
    if limits.max_rank is None or is_dask_array(rows):
        return False
    return rows.shape[0] <= rows.shape[1] or exceeds_limits(lags, rows.shape[1])


def measure_wide(
    table: TrainingTable, lags: Sequence[int], limits: SourceLimits
) -> tuple[FirstPass, ArraySeries, Whitening]:
    rows = table.rows
    check = table.check
    values = np.array(rows[:], dtype=np.float64)
    check(values, 0)
    missing = np.isnan(values).sum(axis=0)
    complete = np.flatnonzero(~np.isnan(values).any(axis=1))
    if len(complete) < 3:
        raise too_few_complete(len(complete), len(values), missing, check.names)
    if len(complete) < len(values):
        values = values[complete]
    whitening = whiten_rows(values, limits.rank_tol, limits.most_axes(len(complete)) or 0)
    check_rank(whitening, limits.required_count, len(complete))
    whitened = np.full((rows.shape[0], whitening.rank), np.nan)
    whitened[complete] = values @ whitening.axes / np.sqrt(whitening.variances)
    del values

    allowed = lags_within_limits(lags, whitening.rank)
    moments = measure_moments(ArraySeries(whitened, table.segment_starts, allowed))
    check_pairs(moments, missing, check.names)
    whitening = replace(whitening, autocovariances=autocovariances(moments.sums)[1:])

    series = ArraySeries(rows, table.segment_starts, allowed)
    n_extreme = min(-(-len(complete) // _ROWS_PER_EXTREME), _MOST_EXTREME_ROWS)
    extreme = np.sort(complete[np.argsort(squared_lengths(whitened[complete]))[-n_extreme:]])
    diagnostics = DiagnosticSample.of(rows, missing, ExtremeRows(series.take(extreme), extreme))
    return FirstPass(moments, diagnostics), series, whitening
