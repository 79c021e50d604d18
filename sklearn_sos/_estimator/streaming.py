"""A stream: how a chunk joins its sums, and its solution, which is found only when needed."""

import threading
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._core.criterion import Criterion
from .._core.method import solve
from .._core.moments.interleaved import n_parts_for
from .._core.moments.moments import Moments, first_pass, merge_moments
from .._core.settings import Settings
from .._core.warm_start import LastFit
from .._core.whitening.tables import Measured
from .._input.columns import FiniteCheck
from .._input.dask import is_dask_array
from .._input.faults import Cells, find_codes
from .._input.order import Order
from .._input.series import Series
from .._input.table import Table
from .._utils.findings import report
from .._utils.messages import Names
from .attributes import autocorrelation_attributes, last_fit_of

Outcome: TypeAlias = dict[str, Any] | str  # The fitted attributes, or the reason for having none.


_SETTLED_ROWS = 50  # From here on, a stream knows the range of its columns.


def check_repeat(rows: Any, order: Order, stream: Moments) -> None:
    """A row that has the time of the stream's last one must be the same, as far as that is kept."""
    if order.repeats is None or not len(stream.edges.tail):
        return
    for number in order.repeats[order.repeats[:, 1] < 0, 0].tolist():
        if (np.abs(np.asarray(rows[number : number + 1]) - stream.edges.tail[-1]) > 0).any():
            raise ValueError(
                f"Row {number} of X has the time of the last chunk's last row, but other values. "
                "Drop one of them, or give X a label of its own with segments=."
            )


def read_chunk(
    X: Any, rows: Any, order: Order, check: FiniteCheck, stream: Moments | None
) -> Table:
    """A chunk may be too short to show its faults, so it is also compared with the earlier rows."""
    table = Table.in_order(X, rows, order, check, is_chunk=True)
    if is_dask_array(rows):
        return table
    mean = deviation = np.zeros(rows.shape[1])
    if stream and stream.n_complete >= _SETTLED_ROWS:
        mean = stream.mean
        deviation = np.sqrt(stream.sums[0].diagonal()[:-1] / stream.n_complete) * stream.origin.unit
    elif rows.shape[0] >= _SETTLED_ROWS:  # It shows its own range, and was judged by that.
        return table
    codes = Cells.of(find_codes(table.rows[:], mean, deviation))
    return table.without_faults(codes, "This chunk of X")


def extended(stream: Moments | None, chunk: Series, is_robust: bool) -> Moments:
    """The stream's sums with those of a further chunk."""
    if stream is None:
        n_parts = n_parts_for(0, chunk.shape[1]) * is_robust  # Whatever the first chunk's length.
        return first_pass(chunk, n_parts, n_parts).without_rows(keeps_tail=True)
    if chunk.lags.tolist() != stream.lags.tolist():
        raise ValueError(
            "The lags have changed since this stream began, and its earlier rows are gone. "
            "Set them back, or start anew with fit or a clone."
        )
    if is_robust and not len(stream.parts):
        raise ValueError(
            "This stream began under another criterion, which keeps fewer sums than "
            "criterion='robust' needs. Use criterion='asymptotic', or start anew with fit or a "
            "clone."
        )
    n_parts = len(stream.parts)
    merged = merge_moments(stream, first_pass(chunk, n_parts, n_parts))
    return merged.without_rows(keeps_tail=True)


class LazySolution:
    """It belongs to exactly the rows that a stream had when it was made, and so is never stale."""

    def __init__(self, find: Callable[[], Outcome], previous: LastFit | None = None) -> None:
        self._find = find
        self._previous = previous
        self._outcome: Outcome | None = None
        self._lock = threading.RLock()

    def get(self) -> Outcome:
        with self._lock:
            if self._outcome is None:
                self._outcome = self._find()
            return self._outcome

    def last_used(self) -> LastFit | None:
        """This solution if it has been found, and else the last one that was."""
        outcome = self._outcome
        return last_fit_of(outcome) if isinstance(outcome, dict) else self._previous


def solve_stream(
    stream: Moments,
    names: Names,
    settings: Settings,
    criterion: Criterion,
    previous: LastFit | None,
) -> Outcome:
    measured = Measured(stream, names)
    try:
        solution = solve(measured, settings, criterion, previous if settings.warm_start else None)
    except ValueError as error:
        return f"The rows given to partial_fit so far give no answer yet. {error}"
    report(solution.findings)
    return autocorrelation_attributes(solution)
