"""The forecast from running means, on standardised columns without gaps.

It follows a level that shifts, and a seasonal pattern that changes, which an autoregression does
badly. In each band, the change from the origin to the target is regressed on

- the means of the last few rows, less the last row;
- each season's *profile*, which is the mean at the target's phase in its last cycles, likewise;
- the *departures* of the last few rows from those profiles.

Columns of one *pool* share a regression. It is robust, so that spikes and holidays do not set the
slopes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.linalg import LEAST_VARIANCE
from .._utils.types import Bools, Floats, Ints
from .bands import Cases, band_ends, n_cases, sample_cases
from .correction import FEWEST_ERRORS
from .means import RunningMeans, cycles_within_memory

_WIDTHS = (2, 6, 24)  # Of the means of the last rows.
_CYCLES = (1, 3, 8)  # Of the profiles.
_DEPARTURE_WIDTHS = (1, 4)
# A year of days has few cycles, so its profile is also smoothed over so many neighbouring phases.
_SMOOTH_WIDTHS = (7, 28)
_LONG_SEASON = 250  # In rows.
_SCALE_ROWS = 100  # Their mean step says how loud a column is at the time.
_FAR_GAP = 5  # Times the median one.
_PENALTY = 1e-3  # Of the ridge, over the inputs' mean square. Few cases add to it.
_LEAST_INPUTS = 0.01  # That mean square, over the targets'. Smaller inputs would get huge slopes.
_N_ROUNDS = 3  # Of reweighting, for Huber's loss.
_LARGE_ERROR = 1.2  # In mean errors. From there on, that loss grows in a straight line.
# The change over a cycle, over that over half of one. It is 1 for white noise, 1.41 for a random
# walk, and 2 for a trend.
_WANDERING = 1.2


@dataclass(frozen=True)
class Profiles:
    seasons: Ints  # Their periods, the shortest first.
    ends: Ints  # The last step of each band.
    slopes: Floats  # (bands, inputs, p)
    n_needed: int  # With fewer rows before it, a forecast would rest on other means than the fit's.
    usual_gaps: Floats  # (g, p): the medians of `_Inputs.gaps`

    @classmethod
    def fit(
        cls, columns: Floats, observed: Bools, seasons: Ints, pools: list[Ints], horizon: int
    ) -> "Profiles":
        n_rows, n_columns = columns.shape
        longest = seasons.max(initial=_WIDTHS[-1])
        # Earlier origins would teach it to distrust profiles that rest on too few cycles.
        first = min(2 * longest, (n_rows - horizon) // 2)
        if len(seasons):  # In a short table, they should at least follow one whole cycle.
            first = max(first, min(seasons[0] - 1, n_rows - horizon - FEWEST_ERRORS // 2))
        ends = band_ends(horizon)
        inputs = _Inputs(columns, seasons)
        # Loud columns matter more, but must not rule.
        mean_move = np.maximum(np.abs(np.diff(columns, axis=0)).mean(axis=0), 1e-9)
        slopes = []
        for cases in sample_cases(ends, first, n_rows, n_cases(n_columns)):
            weights = observed[cases.targets] / np.sqrt(mean_move)
            changes = (columns[cases.targets] - columns[cases.origins]) * weights
            weighted = np.array([one * weights for one in inputs(cases)])
            slopes.append(np.empty((len(weighted), n_columns)))
            for pool in pools:
                own = weighted.take(pool, axis=2).reshape(len(weighted), -1)
                penalty = _PENALTY + 1 / (cases.n_effective * np.sqrt(len(pool)))
                shared = _robust_ridge(own, changes[:, pool].ravel(), penalty)
                slopes[-1][:, pool] = shared[:, None]
        # Only from here on are all gaps known. With few such rows, none is unusual.
        origins = np.arange(longest + _SMOOTH_WIDTHS[-1], n_rows, n_rows // 2000 + 1)
        usual_gaps = np.full((len(seasons), n_columns), np.inf)
        if len(origins) > _SMOOTH_WIDTHS[-1]:
            usual_gaps = np.median(inputs.gaps(origins), axis=1)
        return cls(seasons, ends, np.array(slopes), int(min(longest, first + 1)), usual_gaps)

    @property
    def n_read(self) -> int:
        """The rows that a forecast uses, if it has them."""
        spans = [(cycles_within_memory(one, _CYCLES[-1]) + 1) * one for one in self.seasons]
        return int(max([_WIDTHS[-1], *spans])) + _SCALE_ROWS

    def forecasts(self, columns: Floats, bands: list[Cases]) -> Iterator[tuple[Floats, Floats]]:
        """The forecasts (k, p) of the cases of each band, and how far to trust each, up to 1.

        After an abrupt shift the profiles hold the old level for many cycles. So trust fades where
        the latest rows lie much further from them than they did in the fit.
        """
        inputs = _Inputs(columns, self.seasons)
        for cases in bands:
            forecasts = columns[cases.origins]
            places = np.searchsorted(self.ends, cases.steps)
            for slopes, values in zip(self.slopes.swapaxes(0, 1), inputs(cases), strict=True):
                forecasts += slopes[places] * values
            limits = _FAR_GAP * self.usual_gaps[:, None] + LEAST_VARIANCE
            novelty = np.max(inputs.gaps(cases.origins) / limits, axis=0, initial=1)
            has_past = cases.origins[:, None] + 1 >= self.n_needed
            yield forecasts, has_past / np.minimum(novelty, 1e9) ** 3


def find_pools(columns: Floats, seasons: Ints) -> list[Ints]:
    """The places of the columns that come back after a cycle, and of those that wander off.

    A counter or a random walk would teach the regression to ignore the others' profiles.
    """
    wanders = np.zeros(columns.shape[1], dtype=bool)
    if len(seasons):
        lags = seasons[0], seasons[0] // 2
        whole, half = (np.abs(columns[lag:] - columns[:-lag]).mean(axis=0) for lag in lags)
        wanders = whole > _WANDERING * half
    return [np.flatnonzero(members) for members in (~wanders, wanders) if members.any()]


class _Inputs:
    """The inputs of the regression, for any cases among some rows."""

    def __init__(self, columns: Floats, seasons: Ints) -> None:
        self._columns = columns
        self._recent = RunningMeans(columns)
        self._seasonal = [RunningMeans(columns, period) for period in seasons.tolist()]
        self._moves = RunningMeans(np.abs(np.diff(columns, axis=0, prepend=columns[:1])))

    def gaps(self, origins: Ints) -> Floats:
        """For each season, how far the latest rows lie from its longest profile: (g, k, p)."""
        gaps = np.empty((len(self._seasonal), len(origins), self._columns.shape[1]))
        for gap, means in zip(gaps, self._seasonal, strict=True):
            width = min(self._seasonal[0].period, _SMOOTH_WIDTHS[-1])
            like_origin = origins - means.period
            n_cycles = cycles_within_memory(means.period, _CYCLES[-1])
            gap[:] = np.abs(self._recent(origins, width) - means(like_origin, width, n_cycles))
            gap *= like_origin[:, None] >= width - 1
        return gaps / (self._moves(origins, _SCALE_ROWS).clip(0) + 1e-9)

    def __call__(self, cases: Cases) -> Iterator[Floats]:
        """One input (k, p) after another."""
        origins = cases.origins
        last = self._columns[origins]
        for width in _WIDTHS:
            stand_in = self._recent(origins, width) - last
            yield stand_in
        if not self._seasonal:
            return
        shortest = self._seasonal[0].period
        yield self._recent(origins, shortest) - last
        for means in self._seasonal:
            # A year has few cycles, so its profile is smoothed. A week of hours is as long, but
            # smoothing would blur its days. So a year must hold 50 cycles of any shorter season.
            is_year = means.period > (50 * shortest if shortest < means.period else _LONG_SEASON)
            smoothings = _SMOOTH_WIDTHS if is_year else ()
            widths = {*_DEPARTURE_WIDTHS, *smoothings[-1:], *[shortest] * (shortest < _LONG_SEASON)}
            recent = {width: self._recent(origins, width) for width in sorted(widths)}
            like_target = means.latest_like(cases)
            like_origin = origins - means.period
            for n_cycles in sorted({cycles_within_memory(means.period, one) for one in _CYCLES}):
                for width, mean in recent.items():
                    departures = mean - means(like_origin, width, n_cycles)
                    yield departures * (like_origin[:, None] >= width - 1)
                for width in (*smoothings, 1):
                    rows = np.minimum(like_target + width // 2, origins)
                    # Before a first cycle, the profile of a shorter season or the level stands in.
                    profile = np.where(
                        rows[:, None] < 0, stand_in, means(rows, width, n_cycles) - last
                    )
                    yield profile
            stand_in = profile


def _robust_ridge(inputs: Floats, targets: Floats, penalty: float) -> Floats:
    """The slopes (m,) from inputs (m, n), by iteratively reweighted least squares."""
    weights = np.ones_like(targets)
    for _ in range(_N_ROUNDS):
        roots = np.sqrt(weights)
        weighted = inputs * roots
        gram = weighted @ weighted.T
        square = max(gram.trace() / len(gram), _LEAST_INPUTS * (weights @ targets**2))
        ridge = penalty * square + LEAST_VARIANCE
        gram += ridge * np.eye(len(gram))
        slopes = np.linalg.solve(gram, weighted @ (targets * roots))
        misses = np.abs(targets - slopes @ inputs) + LEAST_VARIANCE
        weights = np.minimum(_LARGE_ERROR * misses.mean() / misses, 1)
    return np.asarray(slopes, dtype=np.float64)
