"""The solution of a stream, which is found only when it is first needed."""

import threading
from collections.abc import Callable
from typing import Any, TypeAlias

from .._criteria.criterion import Criterion
from .._diagnostics.checks import Labels
from .._findings import report
from .._messages import Names
from .._method import solve
from .._moments.first_pass import Stream
from .._preparation.whitened import Measured
from .._separation.following import LastFit
from .._settings import Settings
from .attributes import autocorrelation_attributes, last_fit_of

Outcome: TypeAlias = dict[str, Any] | str  # The fitted attributes, or the reason for having none.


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
    stream: Stream, names: Names, settings: Settings, criterion: Criterion, previous: LastFit | None
) -> Outcome:
    measured = Measured(stream.first_pass(), Labels(names))
    try:
        solution = solve(measured, settings, criterion, previous if settings.warm_start else None)
    except ValueError as error:
        return f"The rows given to partial_fit so far give no answer yet. {error}"
    report(solution.findings)
    return autocorrelation_attributes(solution)
