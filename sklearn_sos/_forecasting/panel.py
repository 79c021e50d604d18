"""The forecasts of a whole table: each group's model, plain forecasts for the rest, and limits."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.types import Bools, Floats
from .bands import Cases
from .gaps import latest_values
from .group_model import GroupModel, GroupOutlook
from .groups import without_idle_runs
from .plain import PLAIN_ROWS, plain_forecast, plain_widths
from .stops import find_runs


@dataclass(frozen=True)
class Panel:
    """All that a forecaster has learnt about the values of a table with p columns."""

    horizon: int
    mean: Floats
    scale: Floats
    limits: Floats  # As from `find_limits`, and 0 below a column that `stops_at_zero`.
    idle: Floats  # See `idle_values`.
    pauses: Floats  # See `longest_pauses`. After a longer run, a column is forecast to stay.
    is_count: Bools  # Whether a column had only whole numbers.
    groups: list[GroupModel]

    def standardised(self, values: Floats) -> Floats:
        return (values - self.mean) / self.scale

    @property
    def n_needed(self) -> int:
        return max((group.n_needed for group in self.groups), default=1)

    @property
    def n_read(self) -> int:
        """The rows that a forecast and its interval use, if they have them."""
        return max((group.n_read for group in self.groups), default=1 + PLAIN_ROWS)

    def plain_columns(self) -> list[int]:
        modelled = {column for group in self.groups for column in group.columns.tolist()}
        return sorted(set(range(len(self.mean))) - modelled)


class Outlook:
    """What follows some standardised rows (n, p), which may have NaN.

    A forecast has the last row as its origin. A backtest has many, from ``first_origin`` on.
    """

    def __init__(self, panel: Panel, columns: Floats, first_origin: int) -> None:
        self._panel = panel
        self._columns = started = without_idle_runs(columns, panel.idle)
        self._groups = [
            GroupOutlook(group, started[:, group.columns], first_origin) for group in panel.groups
        ]
        # At each row, the value at which a column has stopped, or NaN if it goes on. A run counts
        # only as far back as a forecast reads.
        runs = np.minimum(find_runs(started), panel.n_read - 1)
        self._stops = np.where(runs > panel.pauses, latest_values(started), np.nan)
        # A limit that the latest rows have passed holds no longer.
        latest = columns[-panel.n_needed :]
        low, high = panel.standardised(panel.limits)
        passed = [(latest < low).any(axis=0), (latest > high).any(axis=0)]
        self._limits = np.where(passed, [[-np.inf], [np.inf]], panel.limits)
        # A column that has stopped at 0 rests there.
        self._limits[0, self._stops[-1] == panel.standardised(0 * panel.mean)] = 0
        self._ahead = Cases.after(len(columns), panel.horizon)

    def forecast(self) -> Floats:
        """The rows (horizon, p) after the last one, in the user's units."""
        return next(self.forecasts([self._ahead]))

    def forecasts(self, bands: list[Cases]) -> Iterator[Floats]:
        """The forecasts (k, p) of each band's cases, in the user's units."""
        for cases, forecasts in zip(bands, self._of_models(bands), strict=True):
            stops = self._stops[cases.origins]
            yield self._in_units(np.where(np.isnan(stops), forecasts, stops))

    def interval(self, coverage: float) -> tuple[Floats, Floats]:
        """The bounds (horizon, p) after the last row, in the user's units."""
        panel = self._panel
        forecasts = next(self._of_models([self._ahead]))
        widths = np.empty((2, *forecasts.shape))
        for one in self._groups:
            own = one.group.columns
            widths[..., own] = one.widths(self._ahead, forecasts[:, own], coverage)
        for column in panel.plain_columns():
            zero = -panel.mean[column] / panel.scale[column]
            widths[..., column] = plain_widths(
                self._columns[:, column], panel.horizon, coverage, zero
            )
        below, above = widths * panel.scale
        centre = self._in_units(forecasts)
        # A column that has stopped may stay, or go on.
        held = np.where(np.isnan(self._stops[-1]), centre, self._in_units(self._stops[-1]))
        lower = np.minimum(centre - below, held)
        upper = np.maximum(centre + above, held)
        # A lower bound of 0.3 would shut out a count of 0. Only a near miss is rounded inwards.
        lower = np.where(panel.is_count, np.minimum(np.floor(lower + 0.25), held), lower)
        upper = np.where(panel.is_count, np.maximum(np.ceil(upper - 0.25), held), upper)
        return np.clip(lower, *self._limits), np.clip(upper, *self._limits)

    def ends_far_out(self) -> Bools:
        """Whether each column's last value lies far from what was to be expected."""
        is_far = np.zeros(len(self._panel.mean), dtype=bool)
        for one in self._groups:
            is_far[one.group.columns] = one.ends_far_out()
        return is_far

    def _of_models(self, bands: list[Cases]) -> Iterator[Floats]:
        """The standardised forecasts, before stops and limits."""
        of_groups = [one.forecasts(bands) for one in self._groups]
        first, last = bands[0].origins[[0, -1]]
        plain = {
            column: np.array(
                [
                    plain_forecast(self._columns[: origin + 1, column], self._panel.horizon)
                    for origin in range(first, last + 1)
                ]
            )
            for column in self._panel.plain_columns()
        }
        for cases in bands:
            forecasts = np.empty((len(cases.origins), len(self._panel.mean)))
            for group, own in zip(self._panel.groups, of_groups, strict=True):
                forecasts[:, group.columns] = next(own)
            for column, table in plain.items():
                forecasts[:, column] = table[cases.origins - first, cases.steps - 1]
            yield forecasts

    def _in_units(self, forecasts: Floats) -> Floats:
        return np.clip(forecasts * self._panel.scale + self._panel.mean, *self._limits)
