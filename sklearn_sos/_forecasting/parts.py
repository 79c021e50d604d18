"""The fitted model of one group of columns, with its gaps, shifts and intervals.

All rows here are standardised, may have NaN, and hold only the group's columns.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._messages import Advance
from .._types import Bools, Floats, Ints
from .autoregressions import Autoregressions
from .correction import FEWEST_ERRORS, error_sizes
from .gaps import carried, error_factors, filled, first_row, interpolated, rows_since_observed
from .intervals import calibrated_quantiles, quantiles_at, student_quantiles, volatilities
from .model import Model
from .seasons import choose_lags
from .shifts import SHIFT_ROWS, find_levels, suspects

_SEEN_SHARE = 0.75  # Of the rows, for the second fit. Its errors on the rest set the intervals.
_ABRUPT = 8  # In errors' deviations. Only such a jump is taken out of the training rows.
# An error is far out beyond both of these multiples: of the mean absolute error, and of the 99.5%
# quantile. For Gaussian errors, each is about 8 standard deviations.
_FAR_OVER_MEAN = 10
_FAR_OVER_QUANTILE = 3
_RECENT_ERRORS = 20
_UNDECIDED_ROWS = 3  # So few far rows at the end are not yet known to be a shift, or a fault.
_USUAL_ERROR = 3  # In errors' deviations.
_MOST_SPIKES = 10  # That are tried in one column.
_LEAST_SIZE = 1e-6  # Smaller errors are only rounding.


class Past(NamedTuple):
    steady: Floats  # (n, p): the rows, less their shifts, and with NaN for lone spikes
    level: Floats  # (p,): what those have added to the last row
    errors: Floats  # Of the steady rows; see `Part.errors`.


@dataclass(frozen=True)
class Part:
    columns: Ints  # Their places in the table.
    model: Model
    quantiles: Floats  # See `student_quantiles`.
    factors: Floats  # See `error_factors`.
    # (p,): the size from which a one-step error is far out. None in a model of format 4, which
    # does not look at its recent errors.
    far_errors: Floats | None

    @classmethod
    def fit(
        cls,
        places: Ints,
        columns: Floats,
        lags: Ints | None,
        horizon: int,
        find_components: Callable[[Floats], Floats],
        advance: Advance,
    ) -> "Part":
        """``lags`` is None for "auto". ``find_components`` maps filled rows to weights (m, p)."""
        columns = columns - _late_jumps(interpolated(columns), ~np.isnan(columns))
        columns = _without_wild_end(columns)
        observed = ~np.isnan(columns)
        guess = interpolated(columns)
        longest = len(columns) - horizon - FEWEST_ERRORS + 1
        lags = (
            choose_lags(guess, longest)
            if lags is None
            else np.union1d(lags[lags <= longest], lags[0])
        )
        # An interpolated value knows the next one, and would teach the model to extrapolate.
        first_fit = Autoregressions.fit(carried(columns), lags, observed, len(places))
        factors = error_factors(first_fit, guess)
        complete = filled(columns, first_fit, factors, error_sizes(first_fit.errors(guess)))
        model = Model.fit(complete, observed, find_components(complete), lags, horizon, advance)
        quantiles = _fit_quantiles(model, complete, observed, advance)
        return cls(places, model, quantiles, factors, _far_errors(model, complete, observed))

    def read(self, columns: Floats) -> Past:
        """The rows before a forecast, with any lone spikes and shifts of level taken out."""
        columns, errors = self._without_spikes(columns)
        levels = np.zeros_like(columns)
        if self.far_errors is not None:
            levels = find_levels(self.model.of_columns, errors, self._sizes, len(columns))
        steady = columns - levels
        return Past(steady, levels[-1], self.errors(steady) if levels.any() else errors)

    def forecast(self, past: Past) -> Floats:
        """The rows (horizon, p) that follow."""
        latest = past.steady[first_row(past.steady, self.model.n_needed) :]
        return self.model.forecast(self._filled(latest)) + past.level

    def widths(self, past: Past, coverage: float) -> Floats:
        """The distances (horizon, p) from those forecasts to their bounds."""
        model = self.model
        columns = past.steady
        widths = quantiles_at(self.quantiles, coverage) * model.sizes
        widths *= volatilities(model, self._filled(columns), ~np.isnan(columns))[-1]
        delays = rows_since_observed(columns)
        if delays.any():
            # A column that ends in NaN is forecast from further back.
            variances = np.cumsum(model.of_columns.responses(len(widths) + delays.max()) ** 2, 0)
            later = np.take_along_axis(variances, np.arange(len(widths))[:, None] + delays, axis=0)
            widths *= np.sqrt(later / variances[: len(widths)])
        return widths

    def ends_far_out(self, past: Past) -> Bools:
        """Whether any of each column's last values lies far from what was to be expected."""
        if self.far_errors is None or not len(past.errors):
            return np.zeros(len(self.columns), dtype=bool)
        errors = np.abs(past.errors) * self._sizes
        # Among wild rows, one more is no surprise.
        recent = errors[-_UNDECIDED_ROWS - _RECENT_ERRORS : -_UNDECIDED_ROWS]
        recent_size = recent.sum(axis=0) / max(len(recent), 1)
        largest = errors[-_UNDECIDED_ROWS:].max(axis=0)
        return largest > np.maximum(self.far_errors, _FAR_OVER_MEAN * recent_size)

    def backtest(self, columns: Floats, n_origins: int, n_later: int) -> Iterator[Floats]:
        """For each horizon, the forecasts from some origins that do not pass the last row.

        The first origin sees all but the last ``n_later`` rows.
        """
        first = len(columns) - n_later
        shifted = {}
        if self.far_errors is not None and len(columns) > self.model.n_needed:
            errors = self.errors(columns)
            is_far = (np.abs(errors) * self._sizes > self.far_errors).any(axis=1)
            follows_far = np.convolve(is_far, np.ones(self.model.n_needed))[: len(errors)] > 0
            last_rows = self.model.n_needed + np.flatnonzero(follows_far | suspects(errors).any(1))
            for stop in (last_rows + 1).tolist():
                if first <= stop < first + n_origins:
                    past = columns[max(stop - self.model.n_needed - SHIFT_ROWS, 0) : stop]
                    shifted[stop - first] = self.forecast(self.read(past))
        history = self._filled(columns)[first - self.model.n_needed :]
        for step, forecasts in enumerate(self.model.backtest(history)):
            for origin, own in shifted.items():
                forecasts[origin : origin + 1] = own[step]
            yield forecasts[:n_origins]

    def errors(self, columns: Floats) -> Floats:
        """The standardised one-step errors after the first rows, with 0 in the gaps."""
        errors = self.model.of_columns.errors(self._filled(columns)) / self._sizes
        return errors * ~np.isnan(columns[self.model.n_needed :])

    def _without_spikes(self, columns: Floats) -> tuple[Floats, Floats]:
        """The rows with NaN for each far value that the next one ignores, and their errors."""
        errors = self.errors(columns)
        if self.far_errors is None:
            return columns, errors
        far = self.far_errors / self._sizes
        is_untried = np.ones_like(errors[:-1], dtype=bool)
        for _ in range(_MOST_SPIKES):
            is_far = (np.abs(errors[:-1]) > far) & is_untried
            places = np.flatnonzero(is_far.any(axis=0))
            if not len(places):
                break
            rows = is_far[:, places].argmax(axis=0)
            is_untried[rows, places] = False
            trial = columns.copy()
            trial[rows + self.model.n_needed, places] = np.nan
            next_errors = np.abs(self.errors(trial)[rows + 1, places])
            allowed = np.maximum(np.abs(errors[rows + 1, places]), _USUAL_ERROR)
            lone = places[next_errors < np.minimum(allowed, far[places])]
            if len(lone):
                columns = np.where(np.isin(np.arange(len(far)), lone), trial, columns)
                errors = self.errors(columns)
        return columns, errors

    @property
    def _sizes(self) -> Floats:
        return np.maximum(self.model.innovation_sizes, _LEAST_SIZE)

    def _filled(self, columns: Floats) -> Floats:
        return filled(columns, self.model.of_columns, self.factors, self.model.innovation_sizes)


def _late_jumps(columns: Floats, observed: Bools) -> Floats:
    """What abrupt shifts near the end have added to each row (n, p), which must have no NaN.

    A model that was fitted across one would take the new level for a long departure from the old.
    """
    n_early = len(columns) - min(len(columns) // 4, SHIFT_ROWS)
    if n_early < 2 * FEWEST_ERRORS:
        return np.zeros_like(columns)
    early = Autoregressions.fit(
        columns[:n_early], np.array([1]), observed[:n_early], columns.shape[1]
    )
    errors = early.errors(columns) * observed[1:]
    sizes = np.maximum(error_sizes(errors[: n_early - 1]), _LEAST_SIZE)
    late = errors[n_early - 1 :] / sizes
    levels = find_levels(early, late * (np.abs(late).max(axis=0) > _ABRUPT), sizes, len(columns))
    jumps = np.abs(np.diff(levels, axis=0)).max(axis=0)
    return levels * ((jumps > _ABRUPT * sizes) & (levels[0] == 0))


def _without_wild_end(columns: Floats) -> Floats:
    """NaN for the last few values, from a step that dwarfs all earlier ones.

    Such a target has no later rows to offset it, so chance alone would set the weights.
    """
    steps = np.abs(np.diff(interpolated(columns), axis=0))
    if len(steps) < 2 * FEWEST_ERRORS:
        return columns
    largest = steps[:-_UNDECIDED_ROWS].max(axis=0)
    is_wild = (steps[-_UNDECIDED_ROWS:] > _FAR_OVER_QUANTILE * largest) & (largest > _LEAST_SIZE)
    columns = columns.copy()
    columns[-_UNDECIDED_ROWS:][np.logical_or.accumulate(is_wild)] = np.nan
    return columns


def _far_errors(model: Model, columns: Floats, observed: Bools) -> Floats:
    errors = np.abs(model.of_columns.errors(columns))
    seen = observed[model.n_needed :]
    counts = np.maximum(seen.sum(axis=0), 1)
    errors *= seen
    # The largest error is left out, since it may be the very row in question.
    places = np.maximum(len(errors) - 2 - counts // 200, 0)
    tails = np.sort(errors, axis=0)[places, np.arange(len(counts))]
    means = np.minimum(errors, tails).sum(axis=0) / counts
    far = np.maximum(_FAR_OVER_MEAN * means, _FAR_OVER_QUANTILE * tails)
    # A rare count may have had only one event, and another like it is no surprise.
    is_sparse = np.median(errors, axis=0) < errors.mean(axis=0) / 3
    far = np.maximum(far, 2 * errors[:-1].max(axis=0, initial=0) * is_sparse)
    # Few errors say little about their own size.
    return np.maximum(far, _LEAST_SIZE) * np.sqrt(1 + 30 / counts)


def _fit_quantiles(model: Model, columns: Floats, observed: Bools, advance: Advance) -> Floats:
    """Student's quantiles, calibrated at as many horizons as the rows leave for a second fit."""
    lags = model.autoregressions.lags
    horizon = len(model.corrections)
    quantiles = student_quantiles(len(columns) - model.n_needed, horizon)
    n_seen = int(_SEEN_SHARE * len(columns))
    reach = min(horizon, len(columns) - n_seen, n_seen - model.n_needed - FEWEST_ERRORS + 1)
    if reach > 0:
        early = Model.fit(
            columns[:n_seen], observed[:n_seen], model.components, lags, reach, advance
        )
        quantiles = calibrated_quantiles(quantiles, early, columns, observed, n_seen)
    advance(horizon - max(reach, 0))
    return quantiles
