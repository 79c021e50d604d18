"""Fitting a table whose columns are too many to measure: it is reduced to max_rank first."""

from dataclasses import replace

import numpy as np

from .._diagnostics import warn_about_wide_data
from .._input.values import FiniteCheck
from .._moments.columns import survey
from .._moments.moments import measure_moments
from .._moments.sums import autocovariances
from .._moments.timeline import Timeline
from .._parameters import lags_within_limits
from .._separation.principal import principal_axes
from .._separation.whitening import Whitening
from .._types import Ints, Rows
from .settings import Settings
from .solution import Solution, solve
from .sufficiency import check_pairs, check_rank, too_few_complete


def solve_wide(
    rows: Rows, borders: Ints, check: FiniteCheck, settings: Settings
) -> tuple[Solution, Ints, int]:
    """The solution, the lags, and the number of complete rows."""
    values = np.array(rows[:], dtype=np.float64)
    check(values, 0)
    complete, missing = ~np.isnan(values).any(axis=1), np.isnan(values).sum(axis=0)
    if (n_complete := int(complete.sum())) < 3:
        raise too_few_complete(n_complete, len(values), missing, check.names)
    values = values if complete.all() else values[complete]
    most = settings.most_axes(n_complete) or 0
    columns, scores = principal_axes(values, *survey(values), settings.rank_tol, most)
    del values
    check_rank(columns, settings.required_count, n_complete)
    reduced = np.full((rows.shape[0], columns.rank), np.nan)
    reduced[complete] = scores
    timeline = Timeline(reduced, borders, lags_within_limits(settings.lags, columns.rank))
    moments = measure_moments(timeline)
    check_pairs(replace(moments, missing=missing), check.names)
    scale = np.sqrt(np.outer(columns.variances, columns.variances))
    columns = replace(columns, matrices=autocovariances(moments.sums)[1:] / scale)
    # The criterion sees the scores as the columns of a table, which are principal axes already.
    zeros, identity = np.zeros(columns.rank), np.eye(columns.rank)
    axes = Whitening(zeros, zeros + 1, zeros > 0, identity, columns.variances, columns.matrices)
    warn_about_wide_data(rows, columns, replace(moments, missing=missing), axes, check.names)
    return solve(moments, axes, settings, timeline, columns), timeline.lags, n_complete
