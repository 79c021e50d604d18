"""The model of one group of columns: cleaning, then the forecasts, then their intervals.

All rows here are standardised, may have NaN, and hold only the group's columns.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.messages import Advance
from .._utils.types import Bools, Floats, Ints
from .bands import Cases, every_case
from .blend import Blend
from .cleaning import Cleaner, Past, clean_training_rows
from .groups import Group
from .intervals import Intervals, ScaleFeatures
from .readings import reading_clock, table_of_readings
from .seasons import Seasons


@dataclass(frozen=True)
class GroupModel:
    columns: Ints  # Their places in the table.
    stride: float  # Over 1 if the model's rows are readings; see `readings`.
    # The fewest rows that are left when the empty ones before the group's first value are skipped.
    fewest_rows: int
    cleaner: Cleaner
    blend: Blend
    intervals: Intervals

    @classmethod
    def fit(
        cls,
        group: Group,
        columns: Floats,
        seasons: Seasons,
        horizon: int,
        find_components: Callable[[Floats], Floats],
        advance: Advance,
    ) -> "GroupModel":
        """``find_components`` takes the cleaned values, and gives weights."""
        past = clean_training_rows(columns, seasons.lags, seasons.periods)
        components = find_components(past.values)
        blend, inflations = Blend.fit(
            past.values, past.observed, components, seasons, horizon, advance
        )
        cleaner = Cleaner.of(blend.model.of_columns, past.values, past.observed, seasons.periods)
        intervals = Intervals.fit(blend, cleaner, past, inflations)
        return cls(group.columns, group.stride, blend.model.n_needed, cleaner, blend, intervals)

    @property
    def n_needed(self) -> int:
        """The rows without which there is no forecast. Readings that are lacking count as NaN."""
        return self.blend.model.n_needed if self.stride == 1 else 1

    @property
    def n_read(self) -> int:
        """The rows that a forecast and its interval use, if they have them."""
        n_profile_rows = self.blend.profiles.n_read if self.blend.profiles else 0
        n_interval_rows = ScaleFeatures.n_read(self.cleaner.seasons)
        count = self.blend.model.n_needed + max(n_interval_rows, n_profile_rows)
        return int(np.ceil(count * self.stride))


class GroupOutlook:
    """What a group's model expects after some rows. No origin may precede ``first_origin``."""

    def __init__(self, group: GroupModel, columns: Floats, first_origin: int) -> None:
        self.group = group
        # For each of the user's rows, the model's latest row by then, and the time that has passed
        # since that row, in strides.
        self._origins = np.arange(len(columns))
        if group.stride > 1:
            n_later = int(np.ceil(group.blend.model.horizon * group.stride))
            self._clock = reading_clock(columns, group.stride, n_later)
            readings = table_of_readings(columns, group.stride, self._clock)
            columns, self._origins, self._delays = readings
            lacking = np.full((group.blend.model.n_needed, columns.shape[1]), np.nan)
            columns = np.vstack([lacking, columns])
            self._origins += len(lacking)
        n_empty = np.argmin(np.isnan(columns).all(axis=1))
        n_skipped = max(min(n_empty, self._origins[first_origin] + 1 - group.fewest_rows), 0)
        self._origins -= n_skipped
        self.past: Past = group.cleaner(columns[n_skipped:])

    def forecasts(self, bands: list[Cases]) -> Iterator[Floats]:
        """The forecasts (k, p) for each band of steps; see `bands`."""
        if self.group.stride == 1:
            shift = self._origins[0]
            yield from self._forecasts([one._replace(origins=one.origins + shift) for one in bands])
            return
        first = self._origins[bands[0].origins[0]]
        table = self._all_forecasts(first)
        for cases in bands:
            steps = self._steps(cases)
            # Rows before the next reading lie on the line through the next two forecasts. A line
            # from the last reading would start at that reading's noise.
            lower = np.clip(steps.astype(int), 1, len(table) - 1)
            before, after = table[[lower - 1, lower], self._origins[cases.origins] - first]
            yield before + (steps - lower)[:, None] * (after - before)

    def widths(self, cases: Cases, forecasts: Floats, coverage: float) -> Floats:
        """The distances (2, k, p) down and up to the bounds, for forecasts from the last row."""
        group, past = self.group, self.past
        if group.stride > 1:
            forecasts = self._all_forecasts(len(past.values) - 1)[:, 0]
        forecasts = forecasts - past.levels[-1]
        excess = past.excess * self.ends_far_out()  # Such values may be real, and then widen them.
        past = past._replace(values=past.values + excess, observed=past.observed | (excess != 0))
        widths = group.intervals.widths(group.cleaner, past, forecasts, coverage)
        # Rounding must not move a row that is due for a reading on to the next one.
        steps = np.ceil(self._steps(cases) - 1e-9).astype(int)
        return widths.take(steps - 1, axis=1, mode="clip")

    def ends_far_out(self) -> Bools:
        """Whether each column's last value is far, even if NaN follow it."""
        is_far = self.past.excess != 0
        n_later_rows = np.argmax((is_far | self.past.observed)[::-1], axis=0)
        return is_far[-1 - n_later_rows, np.arange(is_far.shape[1])]

    def _steps(self, cases: Cases) -> Floats:
        """How far ahead each case lies, counted in the model's own rows."""
        if self.group.stride == 1:
            return cases.steps.astype(np.float64)
        elapsed = self._clock[cases.targets] - self._clock[cases.origins]
        return self._delays[cases.origins] + elapsed / self.group.stride

    def _all_forecasts(self, first: int) -> Floats:
        """The forecasts (steps, origins, p) from the model's own rows, from ``first`` on."""
        origins = np.arange(first, len(self.past.values))
        return np.array(list(self._forecasts(every_case(origins, self.group.blend.model.horizon))))

    def _forecasts(self, bands: list[Cases]) -> Iterator[Floats]:
        """The forecasts of cases whose origins and steps are in the model's own rows."""
        values, _, levels, excess = self.past
        cleaned = self.group.blend.forecasts(values, bands)
        # An origin with a far value cannot know that it is a fault, and takes its column as given.
        has_far_origin = excess[bands[0].origins[0] :].any()
        as_given = self.group.blend.forecasts(values + excess, bands)
        for cases, forecasts in zip(bands, cleaned, strict=True):
            if has_far_origin:
                forecasts = np.where(excess[cases.origins] != 0, next(as_given), forecasts)
            yield forecasts + levels[cases.origins]
