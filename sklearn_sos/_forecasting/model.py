"""The forecast by autoregressions, on standardised columns without gaps.

1. Each column and each component has an autoregression, which is iterated.
2. In each band of steps the forecasts are reconciled, by a regression on that band's own errors.
3. A second regression predicts what is left from the last rows of the leading principal
   components. It catches one series that leads another.

There are p columns and m components, and the *wide* table has both.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.linalg import squared_lengths
from .._utils.messages import Advance
from .._utils.types import Bools, Floats, Ints
from .autoregressions import Autoregressions
from .bands import Cases, band_ends, sample_cases
from .correction import Correction, error_sizes, fit_correction

# Step 3 takes so many principal components, at as many lags as keep its inputs within bounds.
_MOST_AXES = 40
_MOST_INPUTS = 120
_MOST_RECENT_ROWS = 12
_MOST_CASES = 50_000  # In a band. Chance in so many slopes then adds under 0.3% to the error.
# A validated gain is lowered by so many of its standard errors. Without that, the regressions add
# 4% to the error of a random walk.
_CAUTION = 1.5


@dataclass(frozen=True)
class Model:
    components: Floats  # (m, p), which map the columns to the added series
    autoregressions: Autoregressions  # Of the wide table.
    axes: Floats  # (p, a), which map the columns to the principal components of step 3
    ends: Ints  # The last step of each band.
    corrections: list[tuple[Correction, Correction]]  # Those of steps 2 and 3, for each band.

    @classmethod
    def fit(
        cls,
        columns: Floats,
        observed: Bools,
        components: Floats,
        lags: Ints,
        horizon: int,
        advance: Advance,
        *,
        is_rough: bool = False,
    ) -> "Model":
        """From columns (n, p), whose values are not ``observed`` where a gap was filled.

        A fit that ``is_rough`` has wider bands, to save time.
        """
        n_columns = columns.shape[1]
        wide = np.hstack([columns, columns @ components.T])
        known = np.hstack([observed, np.tile(observed.any(axis=1, keepdims=True), len(components))])
        autoregressions = Autoregressions.fit(wide, lags, known, n_columns)
        axes = _principal_axes(_stationary(columns, autoregressions))
        # A lead acts at one exact step, so the steps that it can reach share nothing.
        ends = band_ends(horizon, n_single=1 if is_rough else _MOST_RECENT_ROWS)
        model = cls(components, autoregressions, axes, ends, [])
        recent = model._recent(columns)
        ridge = np.eye(recent.shape[1]), np.zeros((recent.shape[1], n_columns))
        bands = sample_cases(ends, model.n_needed - 1, len(columns), min(len(columns), _MOST_CASES))
        for cases, forecasts in zip(bands, autoregressions.forecasts(wide, bands), strict=True):
            residuals = wide[cases.targets] - forecasts
            reconciliation = fit_correction(residuals, components, _CAUTION)
            errors, added = np.hsplit(residuals, [n_columns])
            errors = errors - reconciliation(added - errors @ components.T)
            leads = Correction.fit(
                recent[cases.origins - model.n_needed + 1], errors, *ridge, _CAUTION
            )
            model.corrections.append((reconciliation, leads))
            advance(int(np.ptp(cases.steps)) + 1)
        return model

    @property
    def horizon(self) -> int:
        return int(self.ends[-1])

    @property
    def n_needed(self) -> int:
        """The rows that a forecast reads."""
        return self.autoregressions.n_needed

    @property
    def of_columns(self) -> Autoregressions:
        """The autoregressions without those of the components."""
        return self.autoregressions.select(slice(self.components.shape[1]))

    def forecasts(self, columns: Floats, bands: list[Cases]) -> Iterator[Floats]:
        """The forecasts (k, p) of each band's cases, as in `Autoregressions.forecasts`."""
        wide = np.hstack([columns, columns @ self.components.T])
        first = min(cases.origins[0] for cases in bands)
        recent = self._recent(columns[first + 1 - self.n_needed :])
        for cases, own in zip(bands, self.autoregressions.forecasts(wide, bands), strict=True):
            yield self._corrected(own, recent[cases.origins - first], cases.steps)

    def _corrected(self, wide: Floats, recent: Floats, steps: Ints) -> Floats:
        columns, added = np.hsplit(wide, [self.components.shape[1]])
        discrepancies = columns @ self.components.T - added
        places = np.searchsorted(self.ends, steps)
        corrected = columns.copy()
        for place in np.unique(places).tolist():
            reconciliation, leads = self.corrections[place]
            rows = places == place
            corrected[rows] += reconciliation(discrepancies[rows]) + leads(recent[rows])
        return corrected

    def _recent(self, columns: Floats) -> Floats:
        """The inputs of step 3 at each origin, the first of which is row n_needed - 1."""
        scores = _stationary(columns, self.autoregressions) @ self.axes
        count = min(_MOST_INPUTS // self.axes.shape[1], _MOST_RECENT_ROWS, self.n_needed - 1)
        if not count:  # With a single row there are no changes, so only steady levels can lead.
            return columns * self.of_columns.p_stationary @ self.axes
        first = self.n_needed - 2
        return np.hstack([scores[first - lag : len(scores) - lag] for lag in range(count)])


def _stationary(columns: Floats, autoregressions: Autoregressions) -> Floats:
    """Rows 1 and on, with changes in place of wandering levels, which correlate by chance."""
    return columns[1:] - (1 - autoregressions.p_stationary[: columns.shape[1]]) * columns[:-1]


def _principal_axes(rows: Floats) -> Floats:
    """Weights (p, a) of the standardised rows' leading components, whose mean variance is 1."""
    centred = rows - rows.mean(axis=0)
    deviations = error_sizes(centred)
    varies = deviations > 1e-6  # The changes of a straight line are only rounding error.
    standard = centred * varies / deviations
    if len(standard) > standard.shape[1]:
        standard = standard.T @ standard  # It has the same axes, and is smaller.
    axes = np.linalg.svd(standard, full_matrices=False)[2][:_MOST_AXES].T
    axes *= (varies / deviations)[:, None]
    return axes / (np.sqrt(squared_lengths(centred @ axes).mean() / axes.shape[1]) or 1)
