"""The first pass for a table whose columns are too many for their lagged sums.

The principal axes are found from the rows themselves, and only the lagged sums along those are
formed. From there on, such a table is fitted like any other.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._input.dask import is_dask_array
from ..._input.series import ArraySeries
from ..._input.table import Table
from ..._utils.parameters import exceeds_limits, lags_within_limits
from ..moments.kernels import autocovariances
from ..moments.moments import Moments, measure_moments
from ..settings import SourceLimits
from .principal_axes import Whitening, whiten_rows
from .sufficiency import check_pairs, check_rank, too_few_complete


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
