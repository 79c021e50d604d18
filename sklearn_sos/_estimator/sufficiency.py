"""Refusing data that cannot give an answer: first by its shape, then by its moments."""

from collections.abc import Sequence

import numpy as np

from .._moments.moments import Moments
from .._moments.timeline import longest_segment
from .._separation.whitening import Whitening
from .._types import Ints
from .._wording import Names, columns_named, listing


def check_shape(shape: tuple[int, ...], borders: Ints, lags: Sequence[int]) -> None:
    n_rows, n_columns = shape
    _check_more_rows(n_rows, n_columns)
    longest = longest_segment(n_rows, borders)
    if lags[-1] < longest:
        return
    if len(borders):
        raise ValueError(
            f"Lag {lags[-1]:,} leaves no pair of rows: the longest segment has {longest:,}. Use "
            "smaller lags, and check that the rows of each segment are next to each other."
        )
    raise ValueError(
        f"Lag {lags[-1]:,} leaves no pair of rows: X has n_samples={n_rows}. Use smaller lags "
        "or a longer series."
    )


def check_moments(moments: Moments, names: Names) -> None:
    _check_more_rows(moments.n_rows, len(names))
    gaps = ""
    if moments.n_complete < moments.n_rows:
        order = np.argsort(-moments.missing, kind="stable")
        worst = order[2 * moments.missing[order] >= moments.missing.max()]
        gaps = (
            f" The most NaN are in {columns_named(names, worst)}: drop those, or fill all NaN "
            "first with scikit-learn's IterativeImputer. Do not interpolate in time, which makes "
            "noise look like signal."
        )
    if moments.n_complete <= len(names):
        raise ValueError(
            f"Only {moments.n_complete:,} of the {moments.n_rows:,} rows of X are free of NaN, "
            f"and its {len(names):,} columns need more rows than that.{gaps}"
        )
    if not moments.n_pairs.all():
        raise ValueError(
            f"There is no pair of complete rows within one segment at "
            f"{listing('lag', moments.lags[moments.n_pairs == 0])}. Use other lags or more rows."
            f"{gaps}"
        )


def check_rank(whitening: Whitening, wanted: dict[str, int]) -> None:
    if not whitening.rank:
        raise ValueError(
            "Every column of X is constant up to rounding, so there is nothing to unmix. Check "
            "the choice of columns, and subtract any offset that dwarfs their variation."
        )
    check_count(wanted, whitening.rank, "the rank of X, which counts its independent columns")


def check_count(wanted: dict[str, int], most: int, meaning: str) -> None:
    for name, count in wanted.items():
        if count > most:
            raise ValueError(f"{name}={count} exceeds {most}, {meaning}. Use {most} or less.")


def _check_more_rows(n_rows: int, n_columns: int) -> None:
    if n_rows <= n_columns:
        raise ValueError(
            f"X needs more rows than columns, but has n_samples={n_rows} and "
            f"n_features={n_columns}. Rows are time: is X transposed? If it is not, reduce the "
            "columns with PCA first."
        )
