"""Fitting a model for each group of columns, each with its own seasons and its own augmenter."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from .._input.containers import frame_library, new_frame
from .._input.faults import is_regular
from .._utils.findings import Finding, Severity, report, silenced
from .._utils.linalg import interpolated
from .._utils.messages import Names, columns_named, progress
from .._utils.parameters import is_integer
from .._utils.seasons import find_jumps
from .._utils.types import Bools, Floats, Ints
from .augmenter import SignalAugmenter
from .correction import FEWEST_ERRORS
from .group_model import GroupModel
from .groups import Group, group_columns
from .panel import Panel
from .readings import horizon_in_readings, reading_clock, table_of_readings
from .seasons import Seasons, find_seasons


@dataclass
class GroupFitter:
    """What the fits of all groups have in common."""

    X: Any  # The user's table.
    names: Names
    panel: Panel  # It has no groups yet.
    augmenter: SignalAugmenter  # Unfitted.
    lags: Ints | None  # The user's, or None for "auto".
    expected: list[int]  # The periods that the dates suggest.
    main_augmenter: SignalAugmenter | None = None  # That of the first group, once it is fitted.

    def fit(self, columns: Floats, verbose: bool) -> list[GroupModel]:
        """From the standardised columns, which may have NaN."""
        horizon = self.panel.horizon
        groups = group_columns(columns, 1 if self.lags is None else self.lags[0], horizon)
        horizons = [horizon_in_readings(horizon, group.stride) for group in groups]
        models = []
        # Each group is fitted twice, on its early rows and on all, and each fit counts its steps.
        with progress("Forecaster", 2 * sum(horizons) + len(groups), "step", verbose) as advance:
            for group, horizon in zip(groups, horizons, strict=True):
                own = columns[group.first_row :, group.columns]
                if group.stride > 1:
                    clock = reading_clock(own, group.stride, n_later=0)
                    own = table_of_readings(own, group.stride, clock)[0]
                seasons = self._seasons(group, own, horizon)
                finder = partial(self._components, group)
                model = GroupModel.fit(group, own, seasons, horizon, finder, advance)
                models.append(model)
                advance(1)
        return models

    def _seasons(self, group: Group, columns: Floats, horizon: int) -> Seasons:
        """In the group's own rows. They are found before any value is taken for a glitch."""
        longest_lag = len(columns) - horizon - FEWEST_ERRORS + 1
        expected = [round(one / group.stride) for one in self.expected if one > 2 * group.stride]
        lags = self.lags
        if lags is not None:
            lags = np.unique(np.ceil(lags / group.stride)).astype(np.int64)
        filled = interpolated(columns)
        seasons = find_seasons(filled, longest_lag, expected, lags)
        report(self._missed_peaks(group, filled, ~np.isnan(columns), seasons))
        return seasons

    def _missed_peaks(
        self, group: Group, filled: Floats, observed: Bools, seasons: Seasons
    ) -> Iterator[Finding]:
        """Warn of jumps that are nearly evenly spaced, but that no lag or season will repeat."""
        known = np.append(seasons.lags, seasons.periods)
        spacings = {}
        is_jump = find_jumps(np.diff(filled, axis=0), 7)
        is_jump &= np.tile(observed[1:], 2)  # A jump across a gap counts only once.
        for place, jumps in enumerate(is_jump.T):
            rows = np.flatnonzero(jumps)
            distances = np.diff(rows)
            usual = int(np.median(distances)) if len(distances) >= 5 else 0
            if usual < 10 or not is_regular(rows):
                continue
            is_exact = np.mean(distances % usual == 0) > 0.8
            if not (is_exact and np.any(known % usual == 0)):
                column = group.columns[place % len(group.columns)]  # Rises come first, then falls.
                spacings[column] = usual * group.stride
        if spacings:
            text = (
                f"X jumps about every {min(spacings.values()):,.0f} rows in "
                f"{columns_named(self.names, np.sort(list(spacings)))}, but not at an exact "
                "period among the lags, so the forecasts and intervals will miss those jumps."
            )
            remedy = (
                "If the period is exact, list it in lags. If the jumps follow the calendar, as "
                "paydays do, subtract them before the fit and add them to the forecasts."
            )
            yield Finding("missed peaks", text, remedy, Severity.FORECASTS)

    def _components(self, group: Group, values: Floats) -> Floats:
        """The weights (m, p) of the series that are added to a group's cleaned values."""
        if self.main_augmenter is None:
            weights = self._main_components(group, values)
        else:
            weights = self._other_components(group, values)
        return weights if len(weights) else np.zeros((1, len(group.columns)))

    def _main_components(self, group: Group, values: Floats) -> Floats:
        """This augmenter sees the user's columns and units, so that its warnings speak of those."""
        table = np.zeros((len(values), len(self.names)))
        table[:, group.columns] = values
        table = table * self.panel.scale + self.panel.mean
        labels = self.X.columns if frame_library(self.X) == "pandas" else self.names
        self.main_augmenter = clone(self.augmenter)
        self.main_augmenter.fit(new_frame(frame_library(self.X), table, labels))
        return (self.main_augmenter.components_ * self.panel.scale)[:, group.columns]

    def _other_components(self, group: Group, values: Floats) -> Floats:
        """A smaller group gets the user's augmenter too, but no more components than it has."""
        rank = int(np.linalg.matrix_rank(np.atleast_2d(np.cov(values.T)), hermitian=True))
        counts = {
            name: min(value, max(rank, 1))
            for name, value in self.augmenter.get_params().items()
            if name.endswith(("n_principal", "_components", "max_rank")) and is_integer(value)
        }
        try:
            with silenced():  # Its warnings would speak of rows and columns that X does not have.
                return clone(self.augmenter).set_params(**counts).fit(values).components_
        except ValueError as error:
            text = (
                f"The augmenter cannot be fitted to {columns_named(self.names, group.columns)}, "
                f"forecast apart from the other columns, so no series are added there: {error}"
            )
            remedy = "Give it settings that also suit a short or narrow table."
            report([Finding("unfit augmenter", text, remedy, Severity.FORECASTS)])
            return values[:0]
