"""Fitting the model that fills the cells, and preparing the training rows with it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._input.series import spread_evenly
from ..._input.table import Table
from ..._utils.findings import Finding, Severity
from ..._utils.linalg import TINY, matrix_power, mean_and_scale, output_dtype
from ..._utils.messages import Names, columns_named
from ..._utils.parameters import lags_within_limits
from ..._utils.types import Bools, Floats, Ints, Numbers
from ..settings import FILLED_CELLS, Settings
from .gaussian import FLOOR, MissingCells, fit_gaussian
from .leaks import columns_with_outages, without_leaks

MOST_COLUMNS = 2000  # Each step of EM takes time by their cube.
_MOST_FITTED_ROWS = 50_000  # More hardly improve the filled values.
_FEWEST_VALUES = 10
_ROWS_PER_COVARIANCE = 20  # For each column. With fewer, half of the counts are wrong.
_NOTABLE_SHARE_APART = 0.05  # Of the pairs of columns. The other columns make up for fewer.
_NOTABLE_LOSS = 0.5  # Of the rows, as under nan_policy="omit".


@dataclass(frozen=True)
class Imputer:
    """A Gaussian for the m columns that are ``modelled``. The others get their mean."""

    mean: Floats  # (p,)
    scale: Floats  # (p,)
    modelled: Bools  # (p,)
    precision: Floats  # (m, m), of the standardised columns
    is_empty: Bools  # (p,): the columns without any value, whose mean is only a placeholder

    def __call__(self, values: Numbers) -> Floats:
        """Rows (n, p) with their NaN filled. A row without a value to go by is all NaN."""
        return self.restored(values, self.conditional_means(values))

    def correlation_root(self) -> Floats:
        """A matrix (p, m) whose product with its transpose is the Gaussian's correlation matrix."""
        root = np.zeros((len(self.mean), len(self.precision)))
        root[self.modelled] = matrix_power(self.precision, -1 / 2, TINY)
        return root / (np.linalg.norm(root, axis=1, keepdims=True) + TINY)

    def conditional_means(self, values: Numbers) -> Floats:
        """The modelled columns (n, m), standardised and filled."""
        standard = ((values - self.mean) / self.scale)[:, self.modelled]
        missing = np.isnan(standard)
        missing[missing.all(axis=1)] = False
        return MissingCells(missing).filled(np.where(missing, 0, standard), self.precision)

    def restored(self, values: Numbers, standard: Floats) -> Floats:
        """The rows (n, p) with the standardised values (n, m) in place of their NaN."""
        estimates = np.zeros(values.shape)
        estimates[:, self.modelled] = standard
        filled = np.where(np.isnan(values), self.mean + estimates * self.scale, values)
        filled[np.isnan(standard).any(axis=1)] = np.nan
        return filled


class Imputation(NamedTuple):
    imputer: Imputer
    table: Table  # Each of its rows is complete or all NaN.
    n_values: Ints  # (p,): those that each column was given


def impute(table: Table, settings: Settings) -> Imputation:
    rows = table.rows
    names = table.names
    values = table.in_memory()
    missing = np.isnan(values)
    n_columns = count_columns(missing)
    lags = lags_within_limits(settings.lags, n_columns)
    unused = _too_few_values(missing)
    imputer, covariance = _fit_imputer(values, unused)
    standard = imputer.conditional_means(values)

    holes = missing & imputer.modelled & ~np.isnan(standard[:, :1])
    if holes.any():
        settings.check_allowed(FILLED_CELLS)
    lasting = columns_with_outages(missing, lags) & imputer.modelled
    findings = [*table.findings, *_unused_columns(unused, names)]
    findings += _never_together(missing, imputer.modelled, names)
    if lasting.any():
        at_risk = (holes & holes[:, lasting].any(axis=1, keepdims=True))[:, imputer.modelled]
        plain = standard
        standard = without_leaks(
            plain, at_risk, covariance, imputer.precision, lags, table.segment_starts
        )
        is_kept = ~np.isnan(standard[:, 0])
        findings += _lost_rows(~is_kept & ~np.isnan(plain[:, 0]), holes, names)
    values[:, unused] = np.nan
    filled = imputer.restored(values, standard).astype(output_dtype(rows.dtype), copy=False)
    return Imputation(
        imputer, replace(table, rows=filled, findings=findings), (~missing).sum(axis=0)
    )


def count_columns(missing: Bools) -> int:
    """Those that have a value in some rows (n, p). Too many are refused."""
    count = int(np.count_nonzero(~missing.all(axis=0)))
    if count > MOST_COLUMNS:
        raise ValueError(
            f"nan_policy='impute' takes up to {MOST_COLUMNS:,} columns, and X has {count:,} "
            "with values. Select fewer, or fill them first, as with scikit-learn's KNNImputer."
        )
    return count


def _too_few_values(missing: Bools) -> Bools:
    """A column is regressed on all others, which takes about twice as many values as those."""
    n_rows = np.count_nonzero(~missing.all(axis=1))
    counts = (~missing).sum(axis=0)
    needed = max(min(2 * np.count_nonzero(counts) + _FEWEST_VALUES, n_rows / 4), _FEWEST_VALUES)
    return (counts < min(needed, n_rows)) | (counts == 0)


def _fit_imputer(values: Floats, unused: Bools) -> tuple[Imputer, Floats]:
    """The imputer, and the covariance of its standardised columns."""
    is_empty: Any = np.isnan(values).all(axis=0)
    known = np.where(is_empty, 0, values)
    mean, scale = mean_and_scale(known)
    modelled = ~unused & (np.nanmax(known, axis=0) > np.nanmin(known, axis=0))
    if not modelled.any():
        raise ValueError(
            "Every column of X is constant or has too few values, so there is nothing to unmix. "
            "Check the choice of columns, and how the file marks missing values."
        )
    standard = ((known - mean) / scale)[:, modelled]
    standard = _excerpt(standard[~np.isnan(standard).all(axis=1)])
    shift, covariance = fit_gaussian(standard, np.isnan(standard))
    mean[modelled] += shift * scale[modelled]
    return Imputer(mean, scale, modelled, matrix_power(covariance, -1, FLOOR), is_empty), covariance


def _excerpt(rows: Floats) -> Floats:
    """Rows from the whole series, among which are some values of every column."""
    if len(rows) <= _MOST_FITTED_ROWS:
        return rows
    has_value = ~np.isnan(rows)
    is_rare = has_value.sum(axis=0) < _MOST_FITTED_ROWS / _FEWEST_VALUES
    is_chosen: Any = has_value[:, is_rare].any(axis=1)
    is_chosen[spread_evenly(len(rows), _MOST_FITTED_ROWS)] = True
    return rows[np.flatnonzero(is_chosen)]


def _unused_columns(unused: Bools, names: Names) -> Iterator[Finding]:
    if unused.any():
        yield Finding(
            "constant columns",  # It takes the place of that finding, which would follow from it.
            f"X has too few values in {columns_named(names, np.flatnonzero(unused))}, which will "
            "take no part in any source, and be restored as a constant, or as NaN if it has no "
            "value.",
            "Drop such columns, or fit on the rows that have them.",
        )


def _never_together(missing: Bools, modelled: Bools, names: Names) -> Iterator[Finding]:
    """The covariance of two columns comes only from the rows that have both."""
    columns = np.flatnonzero(modelled)
    has_value = (~missing[:, columns]).astype(np.float32)
    n_together = has_value.T @ has_value
    counts = n_together.diagonal()
    # Too few by themselves, and far fewer than scattered holes would leave.
    n_expected = np.outer(counts, counts) / np.count_nonzero(has_value.any(axis=1))
    is_apart = n_together < np.minimum(_ROWS_PER_COVARIANCE * len(columns), n_expected / 2)
    if is_apart.mean() > _NOTABLE_SHARE_APART:
        worst = is_apart.sum(axis=1).argmax()
        alike = (is_apart == is_apart[worst]).all(axis=1)
        yield Finding(
            "columns apart",
            f"X seldom or never has values in {columns_named(names, columns[alike])} together with "
            f"{columns_named(names, columns[is_apart[worst]])}. So it cannot be known how they are "
            "related, and a signal that is in both may be counted twice, or missed.",
            "If their times are only offset, round or resample them to the same rows. "
            "Otherwise fit each set of columns on its own.",
            Severity.SOURCES,
        )


def _lost_rows(is_lost: Bools, holes: Bools, names: Names) -> Iterator[Finding]:
    if is_lost.mean() > _NOTABLE_LOSS:
        counts = holes[is_lost].sum(axis=0)
        costly = np.argsort(-counts, kind="stable")[: np.count_nonzero(2 * counts > counts.max())]
        yield Finding(
            "costly gaps",
            f"Long gaps in {columns_named(names, costly)} leave {is_lost.sum():,} of the "
            f"{len(is_lost):,} rows of X with too little to tell the signals apart, so the fit "
            "leaves those rows out. Some sources will be poorly known in them.",
            "Drop such columns, if the rows matter more.",
            Severity.SOURCES,
        )
