"""From a table to its whitened series, or to a refusal that says why there can be no answer."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._diagnostics.checks import Labels, check_data
from .._findings import Finding
from .._input.training import TrainingTable
from .._moments.first_pass import FirstPass, make_first_pass
from .._moments.series import Series
from .._separation.rounding import without_rounding_axes
from .._separation.whitening import Whitened, Whitening, whiten_moments
from .._settings import SourceLimits
from .sufficiency import check_moments, check_rank
from .wide import is_too_wide, measure_wide


@dataclass(frozen=True)
class Measured:
    """A table after the first pass over its rows."""

    first_pass: FirstPass
    labels: Labels
    series: Series | None = None  # None in a stream, whose rows are gone.
    # Only for a table with too many columns for their sums. The sums are then along these axes.
    wide_axes: Whitening | None = None
    findings: Sequence[Finding] = ()


def measure(
    table: TrainingTable,
    lags: Sequence[int],
    limits: SourceLimits,
    verbose: bool = False,
    n_parts: int = 0,
) -> Measured:
    """The first pass, which sums the products of the rows at lag 0 and at these lags."""
    labels = Labels(table.names, table.times)
    if is_too_wide(table.rows, lags, limits):
        first_pass, wide, axes = measure_wide(table, lags, limits)
        return Measured(first_pass, labels, wide, axes, table.findings)
    series = table.series(lags, verbose)
    return Measured(make_first_pass(series, n_parts), labels, series, None, table.findings)


def whiten(
    measured: Measured, limits: SourceLimits, *, expects_steady_variance: bool = True
) -> tuple[Whitened, list[Finding]]:
    """The whitened series, and all that was found wrong with the table."""
    moments = measured.first_pass.moments
    diagnostics = measured.first_pass.diagnostics
    whitening = principal_axes(measured, limits)
    required = limits.least_rank if limits.rank_tol else whitening.rank  # rank_tol=0 keeps all.
    whitening, findings = without_rounding_axes(whitening, diagnostics.sample.rows, required)
    findings += check_data(
        moments, diagnostics, whitening, measured.labels, expects_steady_variance
    )
    return Whitened(measured.series, moments, whitening), [*measured.findings, *findings]


def principal_axes(measured: Measured, limits: SourceLimits) -> Whitening:
    """Those of the standardised columns that the limits allow."""
    if measured.wide_axes is not None:
        return measured.wide_axes
    moments = measured.first_pass.moments
    missing = measured.first_pass.diagnostics.missing
    check_moments(moments, missing, measured.labels.names, limits.max_rank is not None)
    whitening = whiten_moments(moments, limits.rank_tol, limits.most_axes(moments.n_complete))
    check_rank(whitening, limits.required_count, moments.n_complete)
    return whitening
