"""The one stage that cleans the past, for the fit, for a forecast and for a backtest alike.

A linear model would repeat a spike at each of its lags, and would keep returning to a level that a
series has left. So each column passes through a filter, oldest row first, which looks at the
one-step errors of the column's autoregression.

- A *far* value has an error far beyond the usual ones, and is unlike the value one season before.
  It is masked, and replaced by its forecast. That removes a spike, or a short promotion.
- If far values stay on one height, the *level* jumps there. It is subtracted from the rows that
  follow, and added to the forecasts from them.
- After such a jump, or when smaller errors have a clear bias, the level takes up a share of each
  error, as in exponential smoothing. The share dies away once the errors change sign at random.

Only where a far value or a bias turns out to be a swing does the filter revise a row. So one pass
shows the past nearly as every origin of a backtest saw it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.linalg import interpolated
from .._utils.types import Bools, Floats, Ints
from .autoregressions import Autoregressions
from .bands import Cases
from .gaps import error_factors, filled, latest_values, rows_since_observed
from .stops import resting_share

LEAST_SIZE = 1e-6  # Of the errors of a standardised column. Smaller ones are only rounding.
_SPANS = (4, 8, 16, 32, 64)  # The numbers of latest errors whose mean is tested.
_SEARCHED_ROWS = 2000  # At a time, so that a long table with many events takes linear time.
_CLEAR_BIAS = 4  # In standard errors. White noise hardly ever passes it.
_SETTLED = 30  # The level rests once its share of an error is under one part in so many.


class Past(NamedTuple):
    """Cleaned rows. All have shape (n, p)."""

    values: Floats  # Less their levels, and with forecasts in place of missing and far values.
    observed: Bools  # False for those two kinds.
    levels: Floats  # As known at each row.
    excess: Floats  # What a far value has over its replacement, and elsewhere 0.


@dataclass(frozen=True)
class Cleaner:
    """The filter for p standardised columns."""

    model: Autoregressions
    seasons: Ints
    sizes: Floats  # (p,): the root mean square of the one-step errors
    factors: Floats  # (p, f): the loadings of what the columns' one-step errors have in common
    far_errors: Floats  # (p,): the size from which an error is far
    far_biases: Floats  # (p,): the same for `_biases`
    gains: Floats  # (p,): the largest share of an error that the level takes up

    @classmethod
    def of(
        cls, model: Autoregressions, values: Floats, observed: Bools, seasons: Ints
    ) -> "Cleaner":
        """From a model, and the rows without NaN that it was fitted on."""
        seen = observed[model.n_needed :]
        errors = model.errors(values) * seen
        counts = np.maximum(seen.sum(axis=0), 1)
        sizes = np.maximum(np.sqrt(np.sum(errors**2, axis=0) / counts), LEAST_SIZE)
        far_errors = _far_errors(np.abs(errors), counts, resting_share(values) > 1 / 2)
        # The last rows do not count, since a shift that is still under way must not excuse itself.
        biases = _biases(errors / sizes)[: -_SPANS[-1]]
        # A bias that the training rows had too, as in a traffic jam, is part of the column's
        # nature, and no lasting shift.
        far_biases = np.maximum(biases.max(axis=0, initial=0) * 1.01, _CLEAR_BIAS)
        factors = error_factors(errors)
        return cls(model, seasons, sizes, factors, far_errors, far_biases, _level_gains(model))

    def __call__(self, columns: Floats) -> Past:
        """Clean some rows, which may have NaN. The first `n_needed` of a column stay as given."""
        values = self.filled(columns)
        past = Past(values.copy(), ~np.isnan(columns), *np.zeros((2, *columns.shape)))
        errors = self.errors(values, past.observed)
        ages = np.arange(len(errors))[:, None] - past.observed.argmax(axis=0)
        errors[ages < self.model.n_needed] = np.nan
        is_far = np.abs(errors) * self.sizes > self.far_errors
        is_biased = _biases(errors) > self.far_biases
        alarmed = np.flatnonzero(np.any(is_far | is_biased, axis=0))
        if not len(alarmed):
            return past
        is_knock = np.zeros(len(columns), dtype=bool)
        for column in alarmed.tolist():
            _Filter(self, column, past, errors[:, column], is_knock).run()
        # The first swings of a knock can look like a spike, but seldom do in all columns.
        past.observed[is_knock] |= past.excess[is_knock] != 0
        past.excess[is_knock] = 0
        # The first filling may have drawn on far values.
        values = self.filled(np.where(past.observed, columns - past.levels, np.nan))
        excess = np.where(past.excess != 0, columns - past.levels - values, 0)
        return past._replace(values=values, excess=excess)

    def filled(self, columns: Floats) -> Floats:
        """The columns with estimates for their NaN."""
        return filled(columns, self.model, self.factors, self.sizes)

    def errors(self, values: Floats, observed: Bools) -> Floats:
        """The one-step errors (n, p) in units of their training sizes, or NaN where unknown.

        An error after a gap is one of several steps. If those make it twice as large, it is NaN.
        """
        errors = np.full_like(values, np.nan)
        errors[self.model.n_needed :] = self.model.errors(values) / self.sizes
        if observed.all():
            return errors
        gaps = np.minimum(np.roll(rows_since_observed(observed), 1, axis=0), _SPANS[-1])
        growth = np.take_along_axis(self.model.error_growth(gaps.max() + 1), gaps, axis=0)
        return np.where(observed & (growth < 2), errors, np.nan)

    def drift(self, past: Past, steps: Ints) -> Floats:
        """How far (k, p) each column may have moved after some steps, if it is on a ramp.

        The forecast keeps the last level. But if that has lately moved, it may move as far again.
        And errors that keep to one side may go on, and grow, before they raise an alarm.
        """
        moves = np.diff(past.levels, axis=0, prepend=0) * past.observed
        moved = moves[::-1].cumsum(axis=0).take(steps - 1, axis=0, mode="clip")
        latest = slice(-self.model.n_needed - _SPANS[-1], None)
        errors = self.errors(past.values[latest], past.observed[latest])
        errors = np.nan_to_num(errors + moves[latest] / self.sizes)
        doubt = np.clip(4 * _biases(errors)[-1] / self.far_biases - 2.5, 0, 1)
        growth = self.model.responses(len(steps)).cumsum(axis=0) + steps[:, None] / _SPANS[0]
        biased = doubt * errors[-_SPANS[0] :].mean(axis=0) * self.sizes * growth
        return np.where(np.abs(biased) > np.abs(moved), biased, moved)

    def gap_factors(self, observed: Bools, cases: Cases) -> Floats:
        """How much larger some errors (k, p) are because the last rows before them were NaN."""
        if observed[cases.origins].all():
            return np.ones((len(cases.origins), 1))
        delays = rows_since_observed(observed)[cases.origins]
        growth = self.model.error_growth(cases.steps.max() + delays.max())
        later = np.take_along_axis(growth, cases.steps[:, None] - 1 + delays, axis=0)
        return later / growth[cases.steps - 1]


def clean_training_rows(columns: Floats, lags: Ints, seasons: Ints) -> Past:
    """Clean rows that have no model yet, with a `Cleaner` from a first, rough one.

    The last level is set to 0, so that the model learns the level from which it will forecast. A
    column that has shifted more than once keeps its shifts, since they are part of its nature.
    """
    # Spikes would spoil the model that is to find them.
    outliers = _outliers(interpolated(columns), seasons)
    usual = np.where(outliers, np.nan, columns)
    # An interpolated value knows the next one, and would teach the model to extrapolate.
    guess = interpolated(latest_values(usual))
    model = Autoregressions.fit(guess, lags, ~np.isnan(usual), columns.shape[1])
    cleaner = Cleaner.of(model, guess, ~np.isnan(usual), seasons)
    values, observed, levels, _ = cleaner(columns)

    # The filter masks the row at which it moves a level in one jump, unlike those of a slow drift.
    is_jump = ~observed & (np.diff(levels, axis=0, prepend=0) != 0)
    keeps_shifts = is_jump.sum(axis=0) > 1
    # Subtracting a level should lower the variance. If it does not, as for a sawtooth, the level is
    # a mistake, unless it jumps as far as a counter does when it is reset.
    raises_variance = np.nanvar(columns - levels, axis=0) > np.nanvar(columns, axis=0)
    keeps_shifts |= raises_variance & (np.ptp(levels, axis=0) < 10 * cleaner.far_errors)
    is_spike = outliers & (np.abs(columns - values) > cleaner.far_errors / 2)
    observed = np.where(keeps_shifts, ~np.isnan(columns) & ~is_spike, observed)
    levels = (levels - levels[-1]) * ~keeps_shifts
    # The rough model was fitted near the first level, so gaps are filled at that level.
    offsets = levels[0]
    values = cleaner.filled(np.where(observed, columns - levels + offsets, np.nan)) - offsets
    return Past(values, observed, levels, np.zeros_like(values))


class _Filter:
    """Cleans one column of a `Past` in place. It goes row by row only from each alarm on."""

    def __init__(
        self, cleaner: Cleaner, column: int, past: Past, errors: Floats, is_knock: Bools
    ) -> None:
        self.is_knock = is_knock  # The rows whose far values ring on, in any column.
        self.model = cleaner.model.select([column])
        self.seasons = cleaner.seasons.tolist()
        self.size = cleaner.sizes[column]
        self.far = cleaner.far_errors[column]
        self.far_bias = cleaner.far_biases[column]
        self.gain = cleaner.gains[column]
        self.past = Past._make(table[:, column] for table in past)
        self.given = self.past.values.copy()
        self.errors = errors * self.size
        self.level = self.former_level = 0.0

    def run(self) -> None:
        """Search blocks of rows for the next alarm: a far value, or a bias."""
        n_needed = row = self.model.n_needed
        while row < len(self.given):
            ahead = slice(row, row + _SEARCHED_ROWS)
            self.past.values[ahead] = self.given[ahead] - self.level
            self.past.levels[ahead] = self.level
            errors = self.model.errors(self.past.values[row - n_needed : ahead.stop, None])[:, 0]
            self.errors[ahead] = np.where(np.isnan(self.errors[ahead]), np.nan, errors)
            n_before = min(row, _SPANS[-1])
            searched = self.errors[row - n_before : ahead.stop, None] / self.size
            is_biased = _biases(searched)[n_before:, 0] > self.far_bias
            is_far = np.abs(self.errors[ahead]) > self.far
            rows = row + np.flatnonzero(is_far)
            is_far[is_far] = np.abs(self.errors[rows]) > self._recent_limits(rows)
            alarms = np.flatnonzero(is_biased | is_far)
            row = self._follow(row + alarms[0], is_biased[alarms[0]]) if len(alarms) else ahead.stop

    def _recent_limits(self, rows: Ints) -> Floats:
        """Seven times the median error before each row. Among large errors, one more is not far."""
        recent = self.errors.take(rows[:, None] - np.arange(1, 21), mode="clip")
        return 7 * np.sort(np.fmax(np.abs(recent), 0), axis=1)[:, 10]

    def _follow(self, start: int, is_biased: bool) -> int:
        """Go on from an alarm until the column is back to normal. Return the next row."""
        values, observed, levels, excess = self.past
        lags, weights, constant = self.model.lags, self.model.weights[:, 0], self.model.constants[0]
        run: list[float] = []  # The errors of the present run of far values.
        # Kesten's rule: the level takes up the share 1 / (1 + inertia) of each error. Errors that
        # change sign raise the inertia, and errors that keep to one side lower it.
        inertia = 0.0 if is_biased else _SETTLED
        last_error = 0.0
        first_level = self.level
        for row in range(start, len(values)):
            forecast = constant + weights @ values[row - lags]
            error = self.given[row] - self.level - forecast
            if np.isnan(self.errors[row]):
                pass  # A value in a gap, or just after one, says nothing about the level.
            elif run and self._rings_on(row, error, run[-1]):
                latest = slice(row - self.model.n_needed, row)
                is_far = excess[latest] != 0
                values[latest][is_far] += excess[latest][is_far]
                observed[latest][is_far] = True
                excess[latest] = 0
                self.is_knock[row - len(run) : row + 1] = True
                run = []
            elif abs(error) > self.far and self._is_surprise(row, error, len(run)):
                observed[row] = False
                run.append(error)
                excess[row] = error
                if self._move_level_to(run):
                    run, inertia, excess[row] = [], 0, 0
            else:
                run = []
                inertia = max(inertia + (1 if error * last_error <= 0 else -0.5), 0)
                self.level += self.gain * error / (1 + inertia) * (inertia < _SETTLED)
                self.errors[row] = last_error = error
            values[row] = self.given[row] - self.level if observed[row] else forecast
            levels[row] = self.level
            if inertia >= _SETTLED and not run:
                break
        if is_biased:
            self._undo_if_useless(slice(start, row + 1), first_level)
        return row + 1

    def _undo_if_useless(self, rows: slice, first_level: float) -> None:
        """Take back the level's moves in some rows, unless they have made the errors smaller.

        The swings after a knock can keep to one side for a while too. A false level in one column
        would then spoil the corrections of all columns.
        """
        values, observed, levels, _ = self.past
        moved = values[rows.start - self.model.n_needed : rows.stop, None]
        unmoved = moved.copy()
        unmoved[self.model.n_needed :, 0] += (levels[rows] - first_level) * observed[rows]
        errors = self.model.errors(unmoved)[:, 0]
        if np.nansum(errors**2 - self.errors[rows] ** 2) < 0:
            values[rows] = unmoved[self.model.n_needed :, 0]
            levels[rows] = self.level = first_level

    def _rings_on(self, row: int, error: float, last_error: float) -> bool:
        """Whether a value follows from the far ones before it, as the swing after a knock does.

        It must do so better than if they had been a spike, or a shift of the level. A small effect
        shows nothing, since chance gives the error its sign half of the time.
        """
        before = row - self.model.lags
        effect = self.model.weights[:, 0] @ self.past.excess[before]
        otherwise = min(abs(error), abs(error - last_error))
        is_clear = min(otherwise, abs(effect) / 2) > self.far / 4
        return bool(is_clear and abs(error - effect) < otherwise)

    def _is_surprise(self, row: int, error: float, n_far: int) -> bool:
        """Whether a large error is neither a season's peak, nor one among many large errors.

        It follows ``n_far`` far values. A peak is a change that the next cycle has as well.
        """
        span = n_far + 1
        for season in self.seasons:
            other = row - season if row - span >= season else row + season
            if other < len(self.given):
                changes = self.given[[row, other]] - self.given[[row - span, other - span]]
                if np.ptp(changes) < abs(error) / 2:
                    return False
        return n_far > 0 or abs(error) > self._recent_limits(np.array([row]))[0]

    def _move_level_to(self, run: list[float]) -> bool:
        """Move the level to a run of far errors, if they show that they will stay. Say if so."""
        to_former = self.former_level - self.level
        latest = np.array(run[-12:])
        size = abs(latest[-1])
        is_back = len(latest) > 1 and np.abs(latest[-2:] - to_former).max() < self.far / 2
        is_steady = len(latest) == 4 and np.ptp(latest) < max(4 * self.size, size / 8)
        # A ramp, or a level with larger swings, is never steady. Unlike a burst, it does not fade.
        is_lasting = len(latest) == 12 and size > np.median(np.abs(latest))
        if not (is_back or is_steady or is_lasting):
            return False
        self.former_level = self.level
        self.level += to_former if is_back else latest[-1]
        return True


def _level_gains(model: Autoregressions) -> Floats:
    """The share (p,) of an error that the model forgets within a few rows. The rest it follows."""
    return np.clip(1 - np.abs(model.responses(6)[1:]).mean(axis=0), 0, 1)


def _biases(errors: Floats) -> Floats:
    """At each row, the largest t statistic of the mean of the latest standardised errors (n, p).

    It allows for their own spread, so a spike or a volatile spell is no bias.
    """
    # Larger errors would swamp the sums in rounding.
    errors = np.where(np.isnan(errors), 0, errors).clip(-1e4, 1e4)
    totals = np.zeros((2, _SPANS[-1] + len(errors), errors.shape[1]))
    totals[:, _SPANS[-1] :] = np.cumsum([errors, errors**2], axis=1)
    largest = np.zeros_like(errors)
    for span in _SPANS:
        mean, square = (totals[:, _SPANS[-1] :] - totals[:, _SPANS[-1] - span : -span]) / span
        largest = np.maximum(largest, span * mean**2 / np.maximum(square - mean**2, 1))
    return np.sqrt(largest)


def _outliers(values: Floats, seasons: Ints) -> Bools:
    """With no model: the cells (n, p) far from the median at their phase in five other cycles."""
    cycle = int(seasons[0]) if len(seasons) and 10 * seasons[0] <= len(values) else 7
    if len(values) < 10 * cycle:
        return np.zeros(values.shape, dtype=bool)
    rows = np.arange(len(values))
    steps = np.where(rows < 5 * cycle, cycle, -cycle)  # The first rows must look ahead.
    others = np.array([rows + count * steps for count in range(1, 6)])
    distances = np.abs(values - np.sort(values[others], axis=0)[2])
    # For Gaussian values that is 5 standard deviations.
    is_far = distances > 3 * np.quantile(distances, 0.9, axis=0)
    # A burst that fades slowly, as a river's flood does, is something that the model can learn.
    # So a run of outliers must end abruptly.
    run_ends = rows[:, None] + rows_since_observed(~is_far[::-1])[::-1]
    padded = np.pad(distances, [(0, 1), (0, 0)])
    last_of_run = np.take_along_axis(padded, run_ends - 1, axis=0)
    is_far &= np.take_along_axis(padded, run_ends, axis=0) < last_of_run / 2
    # In a column that is mostly one value, the rare others are its content, and no outliers.
    return is_far & ~recurring(is_far, seasons[seasons != cycle]) & (resting_share(values) < 1 / 2)


def recurring(events: Bools, seasons: Ints) -> Bools:
    """Those events (n, p) that have another one a season before or after them."""
    found = np.zeros_like(events)
    for season in seasons.tolist():
        found[season:] |= events[:-season]
        found[:-season] |= events[season:]
    return found & events


def _far_errors(errors: Floats, counts: Ints, rests: Bools) -> Floats:
    """Ten times the mean absolute error, or thrice the 99.5% quantile if that is more.

    For Gaussian errors, each is about 8 standard deviations.
    """
    # The largest error is left out, since it may be the very row in question.
    places = np.maximum(len(errors) - 2 - counts // 200, 0)
    tails = np.sort(errors, axis=0)[places, np.arange(len(counts))]
    means = np.minimum(errors, tails).sum(axis=0) / counts
    far = np.maximum(10 * means, 3 * tails)
    # A rare count may have had only one event, and another like it is no surprise.
    is_sparse = rests | (np.median(errors, axis=0) < means / 3)
    far = np.maximum(far, 2 * errors[:-1].max(axis=0, initial=0) * is_sparse)
    # Few errors say little about their own size.
    return np.maximum(far, LEAST_SIZE) * np.sqrt(1 + 30 / counts)
