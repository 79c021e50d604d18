"""Refusing data that cannot give an answer: first by its shape, then by its moments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._input.dask import is_dask_array
from ..._input.table import Table
from ..._utils.messages import EMPTY_ROWS, IMPUTING, Names, columns_named, listing
from ..._utils.parameters import lags_within_limits
from ..._utils.types import Ints
from ..moments.moments import Moments
from ..settings import SourceLimits
from .principal_axes import Whitening


def check_size(rows: Any, lags: Sequence[int], limits: SourceLimits) -> None:
    """Before any row is read."""
    n_rows, n_columns = rows.shape
    if limits.max_rank is None:
        _check_more_rows(n_rows, n_columns)
    check_width(n_columns, limits)
    if limits.max_rank is None or is_dask_array(rows):  # Otherwise the rank counts.
        lags_within_limits(lags, n_columns)


def check_width(n_columns: int, limits: SourceLimits) -> None:
    check_count(limits.required_count, n_columns, "the number of columns, and so the rank")


def check_longest_lag(table: Table, lags: Sequence[int]) -> None:
    n_rows = table.unpaired().shape[0]
    segment_starts = table.segment_starts
    longest = int(np.diff(np.concatenate([[0], segment_starts, [n_rows]])).max())
    if lags[-1] < longest:
        return
    if len(segment_starts):
        remedy = "Use smaller lags, and check" if longest > 1 else "Check"
        raise ValueError(
            f"Lag {lags[-1]:,} leaves no pair of rows: the longest segment has {longest:,}. "
            f"{remedy} that the rows of each segment are next to each other."
        )
    raise ValueError(
        f"Lag {lags[-1]:,} leaves no pair of rows: X has n_samples={n_rows}. Use smaller lags "
        "or a longer series."
    )


def check_moments(moments: Moments, names: Names, may_be_wide: bool) -> None:
    if not may_be_wide:
        _check_more_rows(moments.n_rows, len(names))
    if moments.n_complete <= (min(len(names), 2) if may_be_wide else len(names)):
        raise too_few_complete(moments.n_complete, moments.n_rows, moments.missing, names)
    check_pairs(moments, names)


def too_few_complete(n_complete: int, n_rows: int, missing: Ints, names: Names) -> ValueError:
    return ValueError(
        f"Only {n_complete:,} of the {n_rows:,} rows of X are free of NaN, and its "
        f"{len(names):,} columns need more rows than that."
        f"{_about_gaps(missing, n_rows - n_complete, names)}"
    )


def check_pairs(moments: Moments, names: Names) -> None:
    if not moments.n_pairs.all():
        # VolatilityDimension has no lags to change, and looks at lag 1.
        remedy = "Use other lags or more rows." if moments.lags[-1] > 1 else "Use more rows."
        raise ValueError(
            f"There is no pair of complete rows within one segment at "
            f"{listing('lag', moments.lags[moments.n_pairs == 0])}. {remedy}"
            f"{_about_gaps(moments.missing, moments.n_rows - moments.n_complete, names)}"
        )


def _about_gaps(missing: Ints, n_gaps: int, names: Names) -> str:
    """Advice from the NaN in each column (p,), and the number of rows that have any."""
    if not n_gaps:
        return ""
    if missing.min() > 0.9 * n_gaps:  # Then nearly every such row lacks nearly every column.
        return f" {EMPTY_ROWS}"
    order = np.argsort(-missing, kind="stable")
    worst = order[2 * missing[order] >= missing.max()]
    return (
        f" The most NaN are in {columns_named(names, worst)}: drop those, or {IMPUTING}. "
        "Do not interpolate in time, which makes noise look like signal."
    )


def check_rank(whitening: Whitening, wanted: dict[str, int], n_complete: int) -> None:
    if not whitening.rank:
        raise ValueError(
            "Every column of X is constant up to rounding, so there is nothing to unmix. Check "
            "the choice of columns, and subtract any offset that dwarfs their variation."
        )
    if whitening.is_capped and whitening.rank >= n_complete - 1:
        raise ValueError(
            f"max_rank leaves {whitening.rank} axes for {n_complete} rows, and so many can form "
            "any series whatever. Use max_rank='auto', or a number far below the rows."
        )
    independent = "the rank of X, which counts its independent columns"
    check_count(wanted, whitening.rank, "the max_rank" if whitening.is_capped else independent)


def check_count(wanted: dict[str, int], most: int, meaning: str) -> None:
    for name, count in wanted.items():
        if count > most:
            raise ValueError(f"{name}={count} exceeds {most}, {meaning}. Use {most} or less.")


def _check_more_rows(n_rows: int, n_columns: int) -> None:
    if n_rows <= n_columns:
        raise ValueError(
            f"X needs more rows than columns, but has n_samples={n_rows} and "
            f"n_features={n_columns}. Rows are time: is X transposed? If it is not, set "
            "max_rank='auto', which reduces the columns by PCA first."
        )
