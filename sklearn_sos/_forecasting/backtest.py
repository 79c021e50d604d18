"""The forecaster's score: a backtest on held-out rows, whose past may be the training rows."""

from collections.abc import Iterator

import numpy as np

from .._input.notation import NUMBERS
from .._input.times import TimeAxis
from .._utils.findings import Finding, Severity
from .._utils.types import Floats
from .bands import every_case
from .panel import Outlook, Panel
from .timeline import Timeline

# Rows do not follow on if their typical first error is so many times the usual one.
_BROKEN_JOIN = 3
_MEDIAN_ERROR = 0.6745  # Of a standard Gaussian.
_FIRST_ROWS = 3


def rows_between(fitted: Timeline | None, axis: TimeAxis | None) -> float | None:
    """How many rows lie between the fit's and some others.

    It is infinite if they do not come after the fit's, and None if the indexes cannot tell.
    """
    if not (fitted and fitted.spacing and axis) or axis.notation.unit != fitted.axis.notation.unit:
        return None
    if axis.notation.kind == NUMBERS and axis.times[0] == 0:  # They were numbered anew.
        return None
    if axis.times[0] <= fitted.axis.times[-1]:
        return np.inf
    times = np.append(fitted.axis.times[-1:], axis.times[:1])
    gaps = TimeAxis(times, np.arange(2), fitted.axis.notation).gaps(fitted.spacing)
    return float(gaps.n_missing[~gaps.is_holiday].sum())


def mean_squared_error(
    panel: Panel, tail: Floats, columns: Floats, n_between: float | None
) -> tuple[float, list[Finding]]:
    """Of the forecasts from the second half of some rows, or from before it if the horizon is long.

    ``tail`` holds the last training rows, and ``n_between`` is from `rows_between`.
    """
    n_rows = len(columns)
    first = max(min(n_rows // 2, n_rows - panel.horizon), 0)  # The rows before the first origin.
    findings: list[Finding] = []
    if first < panel.n_needed:
        stands_alone = panel.n_needed + panel.horizon <= n_rows
        if n_between is None:
            findings += _broken_join(panel, tail, columns)
            n_between = np.inf if findings and stands_alone else 0
        if n_between <= len(tail):
            gap = np.full((int(n_between), columns.shape[1]), np.nan)
            columns = np.vstack([tail, gap, columns])
            first += len(tail) + len(gap)
        elif stands_alone:
            first = panel.n_needed
            findings = []
        else:
            raise ValueError(
                "X does not follow the training rows, so score must take the past of its forecasts "
                f"from X. With horizon={panel.horizon} and lags up to {panel.n_needed} it needs "
                f"{panel.n_needed + panel.horizon} rows, and X has {n_rows}. Pass more rows."
            )
    actual = columns[first:]
    if np.isnan(actual).all():
        raise ValueError("The second half of X is all NaN, so there is nothing to score.")
    origins = first - 1 + np.arange(max(len(actual) - panel.horizon + 1, 1))
    bands = every_case(origins, min(panel.horizon, len(actual)))
    variances = _variances(panel, tail, actual)
    total = count = 0.0
    for cases, forecasts in zip(
        bands, Outlook(panel, columns, first - 1).forecasts(bands), strict=True
    ):
        squares = (columns[cases.targets] - panel.standardised(forecasts)) ** 2 / variances
        total += np.nansum(squares)
        count += np.count_nonzero(~np.isnan(squares))
    return total / count, findings


def _variances(panel: Panel, tail: Floats, actual: Floats) -> Floats:
    """1 for each standardised column (p,). One that was constant still has the user's units."""
    variances = np.ones(actual.shape[1])
    for column in panel.plain_columns():
        if not np.nan_to_num(tail[:, column]).any():
            known = actual[~np.isnan(actual[:, column]), column]
            variances[column] = np.mean(known**2) if known.any() else 1
    return variances


def _broken_join(panel: Panel, tail: Floats, columns: Floats) -> Iterator[Finding]:
    """Without times, only the errors just after the join can show that rows were skipped."""
    if not panel.groups or panel.groups[0].stride > 1:
        return
    cleaner = panel.groups[0].cleaner
    head = columns[: panel.n_needed]
    joined = np.vstack([tail, head])[:, panel.groups[0].columns]
    errors = cleaner.model.errors(cleaner.filled(joined))
    errors = np.abs(errors) / cleaner.sizes * ~np.isnan(joined[-len(errors) :])
    usual = max(np.median(errors[: -len(head)]), _MEDIAN_ERROR) if len(errors) > len(head) else 1
    # A skip shows at once in a persistent series, and in a seasonal one until the lags have passed.
    after = errors[-len(head) :]
    for some in (after[:_FIRST_ROWS], after):
        if np.median(some) > usual * (_BROKEN_JOIN + 6 / some.size):
            text = (
                "X is too short to hold the past of its forecasts, so the training rows serve as "
                "that. But its first rows do not seem to follow them, so the score may be too low."
            )
            remedy = "Leave no gap between the folds, or pass frames with an index of times."
            yield Finding("broken join", text, remedy, Severity.FORECASTS)
            return
