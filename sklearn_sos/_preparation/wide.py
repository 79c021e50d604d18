"""The first pass for a table whose columns are too many for their lagged sums.

The principal axes are found from the rows themselves, and only the lagged sums along those are
formed. From there on, such a table is fitted like any other.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._criteria.criterion import Settings
from .._input.columns import FiniteCheck
from .._input.dask import is_dask_array
from .._linalg import squared_lengths
from .._moments.diagnostic_sample import DiagnosticSample, ExtremeRows
from .._moments.kernels import autocovariances
from .._moments.moments import measure_moments
from .._moments.series import ArraySeries
from .._parameters import exceeds_limits, lags_within_limits
from .._separation.whitening import Whitened, whiten_rows
from .._types import Ints, Rows
from .sufficiency import check_pairs, check_rank, too_few_complete

_MOST_EXTREME_ROWS = 64
_ROWS_PER_EXTREME = 8


def is_too_wide(rows: Any, settings: Settings) -> bool:
    if settings.max_rank is None or is_dask_array(rows):
        return False
    return rows.shape[0] <= rows.shape[1] or exceeds_limits(settings.lags, rows.shape[1])


def whiten_wide(
    rows: Rows, segment_starts: Ints, check: FiniteCheck, settings: Settings
) -> tuple[Whitened, DiagnosticSample]:
    values = np.array(rows[:], dtype=np.float64)
    check(values, 0)
    missing = np.isnan(values).sum(axis=0)
    complete = np.flatnonzero(~np.isnan(values).any(axis=1))
    if len(complete) < 3:
        raise too_few_complete(len(complete), len(values), missing, check.names)
    if len(complete) < len(values):
        values = values[complete]
    whitening = whiten_rows(values, settings.rank_tol, settings.most_axes(len(complete)) or 0)
    check_rank(whitening, settings.required_count, len(complete))
    whitened = np.full((rows.shape[0], whitening.rank), np.nan)
    whitened[complete] = values @ whitening.axes / np.sqrt(whitening.variances)
    del values

    lags = lags_within_limits(settings.lags, whitening.rank)
    moments = measure_moments(ArraySeries(whitened, segment_starts, lags))
    check_pairs(moments, missing, check.names)
    whitening = replace(whitening, autocovariances=autocovariances(moments.sums)[1:])

    series = ArraySeries(rows, segment_starts, lags)
    n_extreme = min(-(-len(complete) // _ROWS_PER_EXTREME), _MOST_EXTREME_ROWS)
    extreme = np.sort(complete[np.argsort(squared_lengths(whitened[complete]))[-n_extreme:]])
    evidence = DiagnosticSample.of(rows, missing, ExtremeRows(series.take(extreme), extreme))
    return Whitened(series, moments, whitening), evidence
