"""The forecasts of a whole table: each group's model, plain forecasts for the rest, and limits."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Bools, Floats, Ints
from .group_model import GroupModel, Past
from .groups import without_idle_runs
from .intervals import VOLATILITY_ROWS
from .plain import plain_forecast, plain_widths
from .stops import find_runs, latest_values


@dataclass(frozen=True)
class Panel:
    """Its methods take standardised rows (n, p), which may have NaN."""

    horizon: int
    mean: Floats
    scale: Floats
    limits: Floats  # As from `find_limits`, and 0 below a column that was never negative.
    idle: Floats  # See `idle_values`.
    pauses: Floats  # See `longest_pauses`. After a longer run, a column is forecast to stay.
    groups: list[GroupModel]

    def standardised(self, values: Floats) -> Floats:
        return (values - self.mean) / self.scale

    def outlook(self, columns: Floats) -> "Outlook":
        started = without_idle_runs(columns, self.idle)
        pasts = [group.read(started[:, group.columns]) for group in self.groups]
        plain = {column: _with_a_value(started[:, column]) for column in self.plain_columns()}
        return Outlook(self, pasts, plain, self._stops(started)[-1], self._bounds(columns))

    def backtest(self, columns: Floats, n_origins: int, n_later: int) -> Iterator[Floats]:
        """As `GroupModel.backtest`."""
        started = without_idle_runs(columns, self.idle)
        tests = [
            group.backtest(started[:, group.columns], n_origins, n_later) for group in self.groups
        ]
        stops = range(len(columns) - n_later, len(columns) - n_later + n_origins)
        plain = {}
        for column in self.plain_columns():
            pasts = (started[max(stop - VOLATILITY_ROWS, 0) : stop, column] for stop in stops)
            plain[column] = np.array(
                [plain_forecast(_with_a_value(past), self.horizon) for past in pasts]
            )
        bounds = self.standardised(self._bounds(columns))
        held = self._stops(started)[stops.start - 1 :]
        for step in range(min(self.horizon, n_later)):
            forecasts = np.empty((min(n_origins, n_later - step), len(self.mean)))
            for group, test in zip(self.groups, tests, strict=True):
                forecasts[:, group.columns] = next(test)
            for column, own in plain.items():
                forecasts[:, column] = own[: len(forecasts), step]
            yield np.clip(_unless_stopped(forecasts, held[: len(forecasts)]), *bounds)

    @property
    def n_needed(self) -> int:
        return max((group.model.n_needed for group in self.groups), default=1)

    @property
    def n_read(self) -> int:
        """The rows that a forecast and its interval use, if they have them."""
        return max((group.n_read for group in self.groups), default=1 + VOLATILITY_ROWS)

    def plain_columns(self) -> Ints:
        is_plain = np.ones(len(self.mean), dtype=bool)
        for group in self.groups:
            is_plain[group.columns] = False
        return np.flatnonzero(is_plain)

    def _stops(self, columns: Floats) -> Floats:
        """At each row (n, p), the value at which a column has stopped, or NaN if it goes on."""
        # A run counts only as far back as a forecast reads.
        runs = np.minimum(find_runs(columns), self.n_read - 1)
        return np.where(runs > self.pauses, latest_values(columns), np.nan)

    def _bounds(self, columns: Floats) -> Floats:
        """The limits (2, p) in the user's units, less those that the latest rows have passed."""
        latest = columns[-self.n_needed :]
        low, high = self.standardised(self.limits)
        passed = [(latest < low).any(axis=0), (latest > high).any(axis=0)]
        return np.where(passed, [[-np.inf], [np.inf]], self.limits)


@dataclass(frozen=True)
class Outlook:
    """What follows some rows. The answers (horizon, p) are in the user's units."""

    panel: Panel
    pasts: list[Past]  # One for each group.
    plain: dict[int, Floats]  # The latest values of each other column.
    stops: Floats  # (p,): see `Panel._stops`
    bounds: Floats

    def forecast(self) -> Floats:
        return self._in_units(_unless_stopped(self._forecasts(), self.stops))

    def interval(self, coverage: float) -> tuple[Floats, Floats]:
        panel = self.panel
        forecasts = self._forecasts()
        widths = np.empty((2, *forecasts.shape))
        for group, past in zip(panel.groups, self.pasts, strict=True):
            widths[..., group.columns] = group.widths(past, forecasts[:, group.columns], coverage)
        zeros = panel.standardised(np.zeros(len(panel.mean)))
        for column, values in self.plain.items():
            widths[..., column] = plain_widths(values, panel.horizon, coverage, zeros[column])
        below, above = widths * panel.scale
        centre = self._in_units(forecasts)
        # A column that has stopped may stay, or start again.
        held = self._in_units(_unless_stopped(forecasts, self.stops))
        lower = np.minimum(centre - below, held)
        upper = np.maximum(centre + above, held)
        return np.clip(lower, *self.bounds), np.clip(upper, *self.bounds)

    def ends_far_out(self) -> Bools:
        is_far = np.zeros(len(self.panel.mean), dtype=bool)
        for group, past in zip(self.panel.groups, self.pasts, strict=True):
            is_far[group.columns] = group.ends_far_out(past)
        return is_far

    def _forecasts(self) -> Floats:
        panel = self.panel
        forecasts = np.empty((panel.horizon, len(panel.mean)))
        for group, past in zip(panel.groups, self.pasts, strict=True):
            forecasts[:, group.columns] = group.forecast(past)
        for column, values in self.plain.items():
            forecasts[:, column] = plain_forecast(values, panel.horizon)
        return forecasts

    def _in_units(self, forecasts: Floats) -> Floats:
        return np.clip(forecasts * self.panel.scale + self.panel.mean, *self.bounds)


def _unless_stopped(forecasts: Floats, stops: Floats) -> Floats:
    return np.where(np.isnan(stops), forecasts, stops)


def _with_a_value(series: Floats) -> Floats:
    """The latest values of a series, or its training mean if it has none."""
    known = np.flatnonzero(~np.isnan(series))
    if not len(known):
        return np.append(0, series)
    return series[max(known[-1] + 1 - VOLATILITY_ROWS, 0) :]
