"""From a table to its whitened series, or to a refusal that says why there can be no answer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._input.series import Series, spread_evenly
from ..._input.table import Table
from ..._utils.findings import Finding
from ..._utils.messages import Names
from ..._utils.types import Floats
from ..moments.moments import Moments, first_pass
from ..settings import SourceLimits
from .doubts import doubts_about_table
from .principal_axes import Whitened, Whitening, whiten_moments
from .rounding import without_rounding_axes
from .sufficiency import check_moments, check_rank
from .wide import is_too_wide, measure_wide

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
