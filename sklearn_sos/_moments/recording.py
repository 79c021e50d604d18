"""A series that is measured piece by piece, in memory or on a cluster."""

from collections.abc import Callable, Sequence
from typing import Protocol

from .._types import Floats, Ints, Result
from .timeline import Stretch, Timeline


class Recording(Protocol):
    @property
    def lags(self) -> Ints: ...

    @property
    def borders(self) -> Ints: ...

    def reduce(
        self, measure: Callable[[Timeline], Result], merge: Callable[[Result, Result], Result]
    ) -> Result:
        """Measure every piece, and merge the results of neighbours, earlier first."""

    def sweep(
        self,
        measure: Callable[[Stretch], Result],
        merge: Callable[[Result, Result], Result],
        lead: int,
    ) -> Result:
        """The same for rows that were checked before, each piece with ``lead`` earlier rows."""

    def read(self, spans: Sequence[slice]) -> Floats:
        """Some of those rows, in memory."""
