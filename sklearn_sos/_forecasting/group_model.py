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
from .bands import every_case
from .blend import Blend
from .correction import FEWEST_ERRORS, error_sizes
from .episodes import CONFIRMING_ROWS, find_episodes, suspect_cells
from .gaps import carried, error_factors, filled, first_row, interpolated, rows_since_observed
from .intervals import Intervals
from .model import Model
from .seasons import Seasons
from .shifts import SHIFT_ROWS, find_levels, suspects
from .stops import resting_share

_ABRUPT = 8  # In errors' deviations. Only such a jump is taken out of the training rows.
# An error is far out beyond both of these multiples: of the mean absolute error, and of the 99.5%
# quantile. For Gaussian errors, each is about 8 standard deviations.
_FAR_OVER_MEAN = 10
_FAR_OVER_QUANTILE = 3
_RECENT_ERRORS = 20
_UNDECIDED_ROWS = 3  # So few far rows at the end are not yet known to be a shift, or a fault.
_LEAST_SIZE = 1e-6  # Smaller errors are only rounding.


class Past(NamedTuple):
    steady: Floats  # (n, p): the rows, less their shifts, and with NaN for episodes
    complete: Floats  # The same, with the gaps filled.
    level: Floats  # (p,): what the shifts have added to the last row
    errors: Floats  # Of the steady rows; see `GroupModel.errors`.


@dataclass(frozen=True)
class GroupModel:
    columns: Ints  # Their places in the table.
    blend: Blend
    intervals: Intervals
    factors: Floats  # See `error_factors`.
    # (p,): the size from which a one-step error is far out. None in a model of format 4, which
    # does not look at its recent errors.
    far_errors: Floats | None

    @classmethod
    def fit(
        cls,
        places: Ints,
        columns: Floats,
        find_seasons: Callable[[Floats, int], Seasons],
        horizon: int,
        find_components: Callable[[Floats], Floats],
        advance: Advance,
    ) -> "GroupModel":
        """Both functions take filled rows. The first also takes the longest lag that the rows
        allow, and the second gives weights (m, p)."""
        longest_lag = len(columns) - horizon - FEWEST_ERRORS + 1
        seasons = find_seasons(interpolated(columns), longest_lag)
        columns, first_fit = _fit_without_episodes(columns, seasons)
        jumps = _late_jumps(interpolated(columns), ~np.isnan(columns), seasons.periods)
        steady = _without_wild_end(columns - jumps)
        if not np.array_equal(steady, columns, equal_nan=True):
            columns = steady
            seasons = find_seasons(interpolated(columns), longest_lag)
            first_fit = _first_fit(columns, seasons.lags)
        observed = ~np.isnan(columns)
        guess = interpolated(columns)
        factors = error_factors(first_fit, guess)
        complete = filled(columns, first_fit, factors, error_sizes(first_fit.errors(guess)))
        # Between the rare values of a column with little memory, forecasts hardly vary. A fit to
        # those could not see its pull to the mean, and would take it for a random walk.
        forgets = (observed.mean(axis=0) < 1 / 3) & (first_fit.weights.sum(axis=0) < 1 / 2)
        complete = np.where(forgets, carried(columns), complete)
        components = find_components(complete)
        blend, inflations = Blend.fit(complete, observed, components, seasons, horizon, advance)
        intervals = Intervals.fit(blend, complete, observed, seasons.periods, inflations)
        far_errors = _far_errors(blend.model.of_columns, complete, observed)
        return cls(places, blend, intervals, factors, far_errors)

    @property
    def model(self) -> Model:
        return self.blend.model

    @property
    def n_read(self) -> int:
        """The rows that a forecast and its interval use, if they have them."""
        return self.model.n_needed + max(self.intervals.n_read, self._n_remembered)

    def read(self, columns: Floats) -> Past:
        """The rows before a forecast, with any episodes and shifts of level taken out."""
        return self._less_shifts(self._without_episodes(columns))

    def forecast(self, past: Past) -> Floats:
        """The rows (horizon, p) that follow."""
        complete = past.complete
        if self.far_errors is None:  # Format 4 filled its gaps from fewer rows.
            complete = self._filled(past.steady[first_row(past.steady, self.model.n_needed) :])
        return self.blend.forecast(complete) + past.level

    def widths(self, past: Past, forecasts: Floats, coverage: float) -> Floats:
        """The distances (2, horizon, p) from those forecasts down and up to their bounds."""
        model = self.model
        columns = past.steady
        observed = ~np.isnan(columns)
        widths = self.intervals.widths(
            model, past.complete, observed, forecasts - past.level, coverage
        )
        horizon = len(forecasts)
        delays = rows_since_observed(columns)
        if delays.any():
            # A column that ends in NaN is forecast from further back.
            variances = np.cumsum(model.of_columns.responses(horizon + delays.max()) ** 2, 0)
            later = np.take_along_axis(variances, np.arange(horizon)[:, None] + delays, axis=0)
            widths *= np.sqrt(later / variances[:horizon])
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
        clean = self._without_episodes(columns)
        complete = self._filled(clean)
        unusual = {}
        for origin in self._unusual_origins(
            columns, clean, complete, range(first - 1, first - 1 + n_origins)
        ):
            past = columns[max(origin + 1 - self.n_read, 0) : origin + 1]
            unusual[origin + 1 - first] = self.forecast(self.read(past))
        bands = every_case(first - 1, n_origins, len(columns), self.model.horizon)
        for step, forecasts in enumerate(self.blend.backtest(complete, bands)):
            for place, own in unusual.items():
                forecasts[place : place + 1] = own[step]
            yield forecasts

    def _unusual_origins(
        self, columns: Floats, clean: Floats, complete: Floats, origins: range
    ) -> Iterator[int]:
        """Those that follow a shift, or lie in an episode, whose end they cannot know."""
        n_needed = self.model.n_needed
        if self.far_errors is None or len(columns) <= n_needed:
            return
        errors = self._errors(complete, clean)
        in_episode = np.any(np.isnan(clean) != np.isnan(columns), axis=1)
        is_suspect = np.any(suspects(errors), axis=1)
        model = self.model.of_columns
        for origin in range(max(origins.start, n_needed), origins.stop):
            before = errors[: origin + 1 - n_needed]
            if in_episode[max(origin + 1 - CONFIRMING_ROWS, 0) : origin + 1].any() or (
                is_suspect[len(before) - 1] and find_levels(model, before, self._sizes, 1).any()
            ):
                yield origin

    def errors(self, columns: Floats) -> Floats:
        """The standardised one-step errors after the first rows, with 0 in the gaps."""
        return self._errors(self._filled(columns), columns)

    def _errors(self, complete: Floats, columns: Floats) -> Floats:
        errors = self.model.of_columns.errors(complete) / self._sizes
        return errors * ~np.isnan(columns[self.model.n_needed :])

    def _less_shifts(self, columns: Floats) -> Past:
        complete = self._filled(columns)
        errors = self._errors(complete, columns)
        levels = np.zeros_like(columns)
        if self.far_errors is not None:
            levels = find_levels(self.model.of_columns, errors, self._sizes, len(columns))
        if levels.any():
            columns = columns - levels
            complete = self._filled(columns)
            errors = self._errors(complete, columns)
        return Past(columns, complete, levels[-1], errors)

    def _without_episodes(self, columns: Floats) -> Floats:
        if self.far_errors is None or self.intervals.scale_model is None:
            return columns
        episodes = find_episodes(
            self.model.of_columns,
            self._filled(columns),
            ~np.isnan(columns),
            self.far_errors,
            self.intervals.scale_model.seasons,
        )
        return np.where(episodes, np.nan, columns)

    @property
    def _n_remembered(self) -> int:
        return self.blend.n_read if self.blend.profiles else 0

    @property
    def _sizes(self) -> Floats:
        return np.maximum(self.model.innovation_sizes, _LEAST_SIZE)

    def _filled(self, columns: Floats) -> Floats:
        return filled(columns, self.model.of_columns, self.factors, self.model.innovation_sizes)


def _first_fit(columns: Floats, lags: Ints) -> Autoregressions:
    # An interpolated value knows the next one, and would teach the model to extrapolate.
    return Autoregressions.fit(carried(columns), lags, ~np.isnan(columns), columns.shape[1])


def _fit_without_episodes(columns: Floats, seasons: Seasons) -> tuple[Floats, Autoregressions]:
    """The training rows with NaN for their episodes, and a first model of them."""
    guess = interpolated(columns)
    # Episodes would spoil the model that is to find them, and swell its errors.
    rest = np.where(suspect_cells(guess, seasons.periods), np.nan, columns)
    model = _first_fit(rest, seasons.lags)
    far = _far_errors(model, interpolated(rest), ~np.isnan(rest))
    episodes = find_episodes(model, guess, ~np.isnan(columns), far, seasons.periods)
    return np.where(episodes, np.nan, columns), model


def _late_jumps(columns: Floats, observed: Bools, seasons: Ints) -> Floats:
    """What abrupt shifts near the end have added to each row (n, p), which must have no NaN.

    A model that was fitted across one would take the new level for a long departure from the old.
    """
    n_early = len(columns) - min(len(columns) // 4, SHIFT_ROWS)
    if n_early < 2 * FEWEST_ERRORS:
        return np.zeros_like(columns)
    # Without a season's lags, its swings would hide the jump.
    lags = np.append(1, np.outer(seasons[:1], [1, 2, 3]))
    lags = lags[lags < n_early / 2]
    early = Autoregressions.fit(columns[:n_early], lags, observed[:n_early], columns.shape[1])
    errors = early.errors(columns) * observed[lags[-1] :]
    sizes = np.maximum(error_sizes(errors[: n_early - lags[-1]]), _LEAST_SIZE)
    late = errors[n_early - lags[-1] :] / sizes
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


def _far_errors(model: Autoregressions, columns: Floats, observed: Bools) -> Floats:
    errors = np.abs(model.errors(columns))
    seen = observed[model.lags[-1] :]
    counts = np.maximum(seen.sum(axis=0), 1)
    errors *= seen
    # The largest error is left out, since it may be the very row in question.
    places = np.maximum(len(errors) - 2 - counts // 200, 0)
    tails = np.sort(errors, axis=0)[places, np.arange(len(counts))]
    means = np.minimum(errors, tails).sum(axis=0) / counts
    far = np.maximum(_FAR_OVER_MEAN * means, _FAR_OVER_QUANTILE * tails)
    # A rare count may have had only one event, and another like it is no surprise.
    is_sparse = np.median(errors, axis=0) < means / 3
    is_sparse |= resting_share(columns) > 1 / 2
    far = np.maximum(far, 2 * errors[:-1].max(axis=0, initial=0) * is_sparse)
    # Few errors say little about their own size.
    return np.maximum(far, _LEAST_SIZE) * np.sqrt(1 + 30 / counts)
