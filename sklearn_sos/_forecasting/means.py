"""Running means of many columns: of the last rows, or of one phase in the last cycles of a season.

They have finite windows, so a forecast reads a known number of rows, and agrees with a backtest.
"""

import numpy as np

from .._utils.types import Floats, Ints
from .bands import Cases

_MEMORY = 1500  # In rows. A longer past would make each forecast slow.
_FEWEST_CYCLES = 3


def cycles_within_memory(period: int, wanted: int) -> int:
    return min(max(_MEMORY // period, _FEWEST_CYCLES), wanted)


class RunningMeans:
    """A summed-area table of some values (n, p), so that any mean costs four look-ups.

    Without a ``period``, there is only one cycle.
    """

    def __init__(self, values: Floats, period: int | None = None) -> None:
        n_rows, n_columns = values.shape
        self.period = period or n_rows + 1
        sums = np.zeros((-(-(n_rows + 1) // self.period) * self.period, n_columns))
        np.cumsum(values, axis=0, out=sums[1 : n_rows + 1])
        self._sums = sums.reshape(-1, self.period, n_columns).cumsum(axis=0).reshape(sums.shape)

    def __call__(self, last: Ints, width: int = 1, n_cycles: int = 1) -> Floats:
        """The means (k, p) of ``width`` rows up to each ``last`` (k,), in as many cycles as exist.

        They are 0 where ``last`` is negative.
        """
        stops = np.maximum(last + 1, 0)
        widths = np.minimum(width, stops)
        starts = stops - widths
        counts = np.minimum(n_cycles, starts // self.period + 1)
        back = counts * self.period
        totals = self._at(stops) - self._at(starts)
        if (stops > back).any():
            totals -= self._at(stops - back) - self._at(starts - back)
        totals /= np.maximum(widths * counts, 1)[:, None]
        return totals

    def latest_like(self, cases: Cases) -> Ints:
        """The last row up to each origin that is at the phase of its target."""
        return cases.origins - -cases.steps % self.period

    def _at(self, rows: Ints) -> Floats:
        return self._sums.take(rows, axis=0, mode="clip")  # Earlier rows get the first, which is 0.
