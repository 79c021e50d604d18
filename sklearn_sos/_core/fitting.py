"""From a table to its solution: the options that act before the method, and around it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._input.dask import is_dask_array
from .._input.table import Table
from .._utils.messages import listing
from .._utils.types import Ints
from .auto_lags import later_lags
from .criterion import Criterion
from .cut import Solution
from .factors import limit_to_factors
from .glitches import find_glitches, find_wild_cells, note_glitches
from .imputation.imputer import MOST_COLUMNS, Imputer, impute
from .method import solve
from .moments.interleaved import n_parts_for
from .settings import Settings
from .warm_start import LastFit
from .whitening.tables import Measured, measure


class TableFit(NamedTuple):
    solution: Solution
    measured: Measured
    imputer: Imputer | None
    glitches: Ints  # The numbers of the rows that were left out.


def fit_table(
    table: Table, settings: Settings, criterion: Criterion, previous: LastFit | None
) -> TableFit:
    """Under lags="auto", a fit at the first lags shows which to add for a second one."""
    fit = _fit_at_given_lags(table, settings, criterion, previous)
    if not settings.adds_lags:
        return fit
    added = later_lags(fit.solution)
    if added:
        del fit  # It may hold a copy of the table.
        settings = replace(settings, lags=[*settings.lags, *added])
        fit = _fit_at_given_lags(table, settings, criterion, previous)
    note = f"{listing('lag', added)} added" if added else "no lag added"
    return fit._replace(solution=_noting(fit.solution, note))


def _fit_at_given_lags(
    table: Table, settings: Settings, criterion: Criterion, previous: LastFit | None
) -> TableFit:
    given = table
    imputer = n_values = None
    glitches = np.empty(0, dtype=np.int64)
    if settings.nan_policy == "impute" or _has_costly_faults(table, settings):
        if settings.is_robust:  # A wild cell would spoil every cell that is filled.
            glitches = find_wild_cells(table)
        imputer, table, n_values = impute(table.without(glitches), settings)
    if settings.is_robust:
        glitches = np.union1d(glitches, find_glitches(table))
        table = table.without(glitches)
    if settings.limits.max_rank == "factors":
        last_count = previous.loadings.shape[1] if previous else None
        limits, findings = limit_to_factors(table, settings.limits, imputer, n_values, last_count)
        settings = replace(settings, limits=limits)
        table = replace(table, findings=[*table.findings, *findings])

    n_parts = n_parts_for(*table.rows.shape) * settings.is_robust
    measured = measure(table, settings.lags, settings.limits, settings.verbose, n_parts)
    solution = solve(measured, settings, criterion, previous)
    if settings.limits.are_factors:
        solution = _noting(solution, "among the common factors")
    if len(glitches):
        note = note_glitches(given, glitches, solution.separation.whitening)
        solution = replace(solution, findings=[*solution.findings, note])
    return TableFit(solution, measured, imputer, glitches)


def _has_costly_faults(table: Table, settings: Settings) -> bool:
    """Whether faulty values lie in most rows, and can be imputed in place of leaving those out."""
    n_rows, n_columns = table.rows.shape
    can_impute = settings.noise == "white" and n_columns <= MOST_COLUMNS
    return 2 * table.n_faulty_rows > n_rows and can_impute and not is_dask_array(table.rows)


def _noting(solution: Solution, note: str) -> Solution:
    return replace(solution, description=f"{solution.description}, {note}")
