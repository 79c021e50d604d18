"""Finding spikes and short episodes, such as a promotion, after which a series is back on its way.

A linear model would repeat them at each of its lags, so they count as missing values. A *stretch*
starts at a far one-step error, and lasts while the values stay away from the forecasts that ignore
it. It is an *episode* if it ends abruptly for good, and does not recur with a season.
"""

from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints
from .autoregressions import Autoregressions
from .shifts import SHIFT_ROWS
from .stops import resting_share

_USUAL = 3 / 8  # Of a far error. For Gaussian errors, that is 3 standard deviations.
# A far error among wild ones is volatility, which the intervals must follow. So it must also exceed
# this multiple of the median of so many errors before it.
_OVER_MEDIAN = 7
_RECENT_ERRORS = 20
CONFIRMING_ROWS = 3  # Must be back to normal, or as many as a shorter stretch has.
_N_CYCLES = 5  # So their median withstands an episode of two.
_PLAIN_CYCLE = 7  # In rows, for a table with no season.
_SUSPECT = 3  # Times the 90% quantile. For Gaussian values, that is 5 standard deviations.


class _Stretch(NamedTuple):
    start: int
    stop: int
    has_ended: bool


def suspect_cells(columns: Floats, seasons: Ints) -> Bools:
    """With no model: the cells (n, p) far from the median at their phase in the last cycles."""
    cycle = int(seasons[0]) if len(seasons) else _PLAIN_CYCLE
    first = _N_CYCLES * cycle
    is_suspect = np.zeros(columns.shape, dtype=bool)
    if 2 * first <= len(columns):
        earlier = [columns[first - lag : -lag] for lag in range(cycle, first + 1, cycle)]
        distances = np.abs(columns[first:] - np.sort(earlier, axis=0)[_N_CYCLES // 2])
        is_suspect[first:] = distances > _SUSPECT * np.quantile(distances, 0.9, axis=0)
    # The events of a column that mostly rests are all that it has.
    return is_suspect & (resting_share(columns) < 1 / 2)


def find_episodes(
    model: Autoregressions, complete: Floats, observed: Bools, far: Floats, seasons: Ints
) -> Bools:
    """The cells (n, p) of filled columns that lie in one. Errors are far beyond ``far`` (p,)."""
    first = int(model.lags[-1])
    errors = np.abs(model.errors(complete))
    is_far = (errors > far) & observed[first:]
    found = np.zeros(complete.shape, dtype=bool)
    for column in np.flatnonzero(is_far.any(axis=0)).tolist():
        walk = _Walk(model, column, complete[:, column], observed[:, column], far[column])
        starts = _among_calm_ones(errors[:, column], np.flatnonzero(is_far[:, column]))
        stretches = walk.stretches(first + starts)
        for one in stretches:
            if one.has_ended and not _recurs(one, stretches, seasons):
                found[one.start : one.stop, column] = True
    return found


def _among_calm_ones(errors: Floats, places: Ints) -> Ints:
    before = errors.take(places[:, None] - np.arange(1, _RECENT_ERRORS + 1), mode="clip")
    return places[errors[places] > _OVER_MEDIAN * np.median(before, axis=1)]


class _Walk:
    """Goes through one column, and replaces each stretch that ends by its forecasts."""

    def __init__(
        self, model: Autoregressions, column: int, values: Floats, observed: Bools, far: float
    ) -> None:
        self._lags = model.lags
        self._weights = model.weights[:, column]
        self._constant = model.constants[column]
        self._values = values.copy()
        self._observed = observed
        self._far = far

    def stretches(self, far_rows: Ints) -> list[_Stretch]:
        found: list[_Stretch] = []
        for row in far_rows.tolist():
            if found and row < found[-1].stop:
                continue
            # The error may only have been the echo of an earlier stretch.
            if abs(self._values[row] - self._forecast(self._values, row)) > self._far:
                found.append(self._follow(row))
        return found

    def _follow(self, start: int) -> _Stretch:
        values = self._values.copy()
        usual = _USUAL * self._far
        last_error = 0.0
        stop = min(start + SHIFT_ROWS, len(values))
        for row in range(start, stop):
            forecast = self._forecast(values, row)
            if self._observed[row]:
                error = abs(values[row] - forecast)
                if error < usual and self._stays_back(values, start, row):
                    # A flood ebbs slowly, and the model can learn that.
                    has_ended = last_error - error > usual
                    if has_ended:
                        self._values = values
                    return _Stretch(start, row, has_ended)
                last_error = error
            values[row] = forecast
        return _Stretch(start, stop, False)

    def _stays_back(self, values: Floats, start: int, stop: int) -> bool:
        """One low row does not undo a lasting shift."""
        count = min(np.count_nonzero(self._observed[start:stop]), CONFIRMING_ROWS)
        rows = stop + np.flatnonzero(self._observed[stop : stop + SHIFT_ROWS])[:count]
        errors = [abs(values[row] - self._forecast(values, row)) for row in rows.tolist()]
        return len(rows) == count and bool(np.median(errors) < _USUAL * self._far)

    def _forecast(self, values: Floats, row: int) -> float:
        return float(self._constant + self._weights @ values[row - self._lags])


def _recurs(stretch: _Stretch, stretches: list[_Stretch], seasons: Ints) -> bool:
    """Whether another lies one cycle away, as after a shift in a shop that closes on Sundays."""
    return any(
        other.start < stretch.stop + lag and stretch.start + lag < other.stop
        for lag in [*seasons.tolist(), *(-seasons).tolist()]
        for other in stretches
        if other is not stretch
    )
