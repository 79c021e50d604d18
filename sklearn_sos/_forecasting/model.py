"""The method of SignalForecaster, on standardised columns without gaps.

1. Each column and each component has an autoregression, which is iterated.
2. At each horizon the forecasts are reconciled, by a regression on that horizon's own errors.
3. A second regression predicts what is left from the last rows of the leading principal
   components. It catches one series that leads another.

An *origin* is the last row that a forecast has seen. There are p columns and m components, and the
*wide* table has both.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._linalg import squared_lengths
from .._messages import Advance
from .._types import Bools, Floats, Ints
from .autoregressions import Autoregressions, has_stopped
from .correction import Correction, error_sizes
from .reconciliation import Reconciler

# Step 3 takes so many principal components, at as many lags as keep its inputs within bounds.
_MOST_AXES = 40
_MOST_INPUTS = 120
_MOST_RECENT_ROWS = 12
# A validated gain is lowered by so many of its standard errors. Without that, the regressions add
# 4% to the error of a random walk.
_CAUTION = 1.5
_PRIOR_ERRORS = 5  # The size that the autoregressions imply counts for so many independent errors.


@dataclass(frozen=True)
class Model:
    components: Floats  # (m, p), which map the columns to the added series
    autoregressions: Autoregressions  # Of the wide table.
    axes: Floats  # (p, a), which map the columns to the principal components of step 3
    corrections: list[tuple[Correction, Correction]]  # Those of steps 2 and 3, for each horizon.
    sizes: Floats  # (horizon, p): the mean absolute errors on the training rows
    innovation_sizes: Floats  # (p,): the root mean square errors of the columns' autoregressions

    @classmethod
    def fit(
        cls,
        columns: Floats,
        observed: Bools,
        components: Floats,
        lags: Ints,
        horizon: int,
        advance: Advance,
    ) -> "Model":
        """From columns (n, p), whose values are not ``observed`` where a gap was filled."""
        n_columns = columns.shape[1]
        wide = np.hstack([columns, columns @ components.T])
        known = np.hstack([observed, np.tile(observed.any(axis=1, keepdims=True), len(components))])
        autoregressions = Autoregressions.fit(wide, lags, known, n_columns)
        axes = _principal_axes(_stationary(columns, autoregressions))
        sizes = np.empty((horizon, n_columns))
        seen = observed[lags[-1] :]  # A filled value has next to no error.
        scale = error_sizes(autoregressions.errors(wide)[:, :n_columns] * seen)
        scale /= np.sqrt(np.maximum(seen.mean(axis=0), 1 / len(seen)))
        model = cls(components, autoregressions, axes, [], sizes, scale)
        recent = model._recent(columns)
        stopped = has_stopped(columns)
        ridge = np.eye(recent.shape[1]), np.zeros((recent.shape[1], n_columns))
        for step, residuals in enumerate(autoregressions.errors_by_horizon(wide, horizon)):
            reconciliation = Reconciler(residuals, components, _CAUTION).corrections
            errors, added = np.hsplit(residuals, [n_columns])
            errors = errors - reconciliation(added - errors @ components.T)
            leads = Correction.fit(recent[: len(errors)], errors, *ridge, _CAUTION)
            reconciliation.slopes[:, stopped] = leads.slopes[:, stopped] = 0
            model.corrections.append((reconciliation, leads))
            misses = np.abs(errors - leads(recent[: len(errors)]))
            seen = observed[-len(errors) :]
            sizes[step] = np.sum(misses * seen, axis=0) / np.maximum(seen.sum(axis=0), 1)
            advance(1)
        # Errors h steps ahead overlap, so n of them are worth only n / h. Where that is few, their
        # size is shrunk towards what the impulse responses imply.
        implied = sizes[0] * np.sqrt(np.cumsum(model.of_columns.responses(horizon) ** 2, axis=0))
        worth = (len(recent) / np.arange(1, horizon + 1))[:, None]
        shrunk = (worth * sizes + _PRIOR_ERRORS * implied) / (worth + _PRIOR_ERRORS)
        return replace(model, sizes=shrunk)

    @property
    def n_needed(self) -> int:
        """The rows that a forecast reads."""
        return int(self.autoregressions.lags[-1])

    @property
    def of_columns(self) -> Autoregressions:
        whole = self.autoregressions
        some = np.s_[..., : self.components.shape[1]]
        parts = {name: getattr(whole, name)[some] for name in ("weights", "constants", "returns")}
        return replace(whole, **parts)

    def forecast(self, columns: Floats) -> Floats:
        """The rows (horizon, p) that follow the last of ``columns``."""
        columns = columns[-self.n_needed :]
        wide = np.hstack([columns, columns @ self.components.T])
        recent = self._recent(columns)
        ahead = self.autoregressions.forecast(wide, len(self.corrections))
        return np.vstack([self._corrected(row[None], recent, h) for h, row in enumerate(ahead)])

    def backtest(self, columns: Floats) -> Iterator[Floats]:
        """For each horizon, the forecasts from origins n_needed - 1 and on, to the last row."""
        wide = np.hstack([columns, columns @ self.components.T])
        recent = self._recent(columns)
        by_horizon = self.autoregressions.errors_by_horizon(wide, len(self.corrections))
        for step, errors in enumerate(by_horizon):
            yield self._corrected(wide[-len(errors) :] - errors, recent[: len(errors)], step)

    def _corrected(self, wide: Floats, recent: Floats, step: int) -> Floats:
        columns, added = np.hsplit(wide, [self.components.shape[1]])
        reconciliation, leads = self.corrections[step]
        return columns + reconciliation(columns @ self.components.T - added) + leads(recent)

    def _recent(self, columns: Floats) -> Floats:
        """The inputs of step 3 at each origin, the first of which is row n_needed - 1."""
        scores = _stationary(columns, self.autoregressions) @ self.axes
        count = min(_MOST_INPUTS // self.axes.shape[1], _MOST_RECENT_ROWS, self.n_needed - 1)
        if not count:  # With a single row there are no changes, so only steady levels can lead.
            return columns * self.of_columns.returns @ self.axes
        first = self.n_needed - 2
        return np.hstack([scores[first - lag : len(scores) - lag] for lag in range(count)])


def _stationary(columns: Floats, autoregressions: Autoregressions) -> Floats:
    """Rows 1 and on, with changes in place of wandering levels, which correlate by chance."""
    return columns[1:] - (1 - autoregressions.returns[: columns.shape[1]]) * columns[:-1]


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
