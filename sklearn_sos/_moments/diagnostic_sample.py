"""What the first pass keeps for the warnings: a sample, the extreme rows, and flat runs.

The sample shows what is ordinary. A row's *leverage* is its squared Mahalanobis distance over the
number of rows, and the extreme rows are those with the highest. More data can only lower it, so
each piece lists its own candidates, and they are judged once, against all the rows. A *flat run* is
a stretch in which a column repeats one value.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._linalg import inverse_root, squared_lengths, window_rows
from .._types import Floats, Ints, RowRange, Rows
from .kernels import autocovariances, offset_of_mean
from .precision import complete_rows
from .series import Origin

_SHORTEST_FLAT_RUN = 10  # Shorter ones hardly move an autocorrelation.
MOST_FLAT_RUNS = 32  # A column with so many repeats values by nature, so no more are listed.
_N_PHASES = 7  # The parts of a sample, each of which starts at another point of the stride.
_SAMPLE_PAIRS = 256  # Leaves about 50 rows beyond the 90th percentile, from which to judge a tail.


@dataclass(frozen=True)
class Sample:
    """Evenly spread complete rows, each with its successor."""

    pairs: Floats  # (n, 2, p)
    positions: Ints  # (n,), the number of the first row of each pair

    @property
    def rows(self) -> Floats:
        return self.pairs.reshape(-1, self.pairs.shape[2])

    @property
    def row_numbers(self) -> Ints:
        return (self.positions[:, None] + np.arange(2)).ravel()

    @property
    def steps(self) -> Floats:
        return self.pairs[:, 1] - self.pairs[:, 0]

    def followed_by(self, later: "Sample", n_rows: int) -> "Sample":
        positions = np.concatenate([self.positions, later.positions + n_rows])
        kept = np.arange(len(positions))
        if len(positions) > _SAMPLE_PAIRS:
            # Evenly over the rows, except that an outage counts for no more than a few steps.
            steps = np.diff(positions, prepend=positions[0])
            places = np.minimum(steps, 4 * np.quantile(steps, 0.9)).cumsum()
            wanted = np.linspace(0, places[-1], _SAMPLE_PAIRS)
            kept = np.unique(np.searchsorted(places, wanted))
        return Sample(np.concatenate([self.pairs, later.pairs])[kept], positions[kept])


def take_sample(rows: Rows, *, again: bool = True) -> Sample:
    """About `_SAMPLE_PAIRS` pairs of consecutive rows, evenly spread.

    If most of them have a NaN, it samples ``again``, more densely.
    """
    n_rows, n_columns = rows.shape
    step = max(n_rows // _SAMPLE_PAIRS, 2)
    positions = np.arange(0, n_rows - 1, step)
    pairs = np.empty((len(positions), 2, n_columns))
    # With one stride throughout, a sample of daily rows could hold nothing but Mondays and
    # Tuesdays.
    n_parts = _N_PHASES if step > 2 else 1
    ends = [len(positions) * part // n_parts for part in range(n_parts + 1)]
    for part, (start, stop) in enumerate(pairwise(ends)):
        phase = step * (n_parts - 1 - part) // n_parts
        positions[start:stop] += phase
        for row in (0, 1):
            pairs[start:stop, row] = rows[start * step + phase + row : stop * step + row : step]
    if np.isfinite(np.vdot(pairs, pairs)):
        return Sample(pairs, positions)
    complete = np.isfinite(pairs).all(axis=(1, 2))
    if 2 * complete.sum() >= len(positions) or step == 2 or not again:
        return Sample(pairs[complete], positions[complete])
    # After an outage, most of those rows are missing, so each part is sampled more densely.
    step = max(int(step * (complete.sum() + 1) / len(positions)), 2)
    length = step * _SAMPLE_PAIRS
    starts = range(0, n_rows - 1, length)
    parts = [
        take_sample(RowRange(rows, range(n_rows)[i : i + length]), again=False) for i in starts
    ]
    positions = np.concatenate([part.positions + i for part, i in zip(parts, starts, strict=True)])
    return Sample(np.concatenate([part.pairs for part in parts]), positions)


@dataclass(frozen=True)
class ExtremeRows:
    """Complete rows among which are those of highest leverage."""

    values: Floats  # (n, p)
    positions: Ints  # (n,), their row numbers

    @classmethod
    def all_of(cls, rows: Rows, which: slice) -> "ExtremeRows":
        values = np.asarray(rows[which], dtype=np.float64)
        complete = np.flatnonzero(np.isfinite(values).all(axis=1))
        return cls(values[complete], complete)

    def followed_by(self, later: "ExtremeRows", n_rows: int) -> "ExtremeRows":
        return ExtremeRows(
            np.concatenate([self.values, later.values]),
            np.concatenate([self.positions, later.positions + n_rows]),
        )

    def pruned(self, sums: Floats, origin: Origin) -> "ExtremeRows":
        """Shorten the list, but only once it is long, so that small chunks rarely pay."""
        if len(self.values) <= 4 * _list_length(len(origin.shift)) or self.values.size <= 2**11:
            return self
        return _Leverage(sums, origin).highest(self)


@dataclass(frozen=True)
class DiagnosticSample:
    """What the diagnostics know of the user's table. Its size does not depend on the rows."""

    missing: Ints  # (p,), the NaN in each column
    extremes: ExtremeRows
    sample: Sample
    flat_runs: Ints  # (n, 3): column, start and stop

    @classmethod
    def of(cls, rows: Rows, missing: Ints, extremes: ExtremeRows) -> "DiagnosticSample":
        return cls(missing, extremes, take_sample(rows), find_flat_runs(rows))

    def followed_by(self, later: "DiagnosticSample", n_rows: int) -> "DiagnosticSample":
        """The sample of these ``n_rows`` rows and of those directly after them."""
        return DiagnosticSample(
            missing=self.missing + later.missing,
            extremes=self.extremes.followed_by(later.extremes, n_rows),
            sample=self.sample.followed_by(later.sample, n_rows),
            flat_runs=join_flat_runs(self.flat_runs, later.flat_runs, n_rows),
        )


def find_extreme_rows(rows: Rows, sums: Floats, origin: Origin) -> ExtremeRows:
    """The rows of highest leverage, or none if no row can matter.

    A row that could distort the fit also inflates the covariance. So if two small samples have
    about the covariance of all rows, there is no such row, and no pass is needed to find it.
    """
    n_rows, n_columns = rows.shape
    sample_size = 20 * n_columns + 200  # Puts Gaussian variances within a factor 2 of the truth.
    if n_rows <= 4 * sample_size:
        return ExtremeRows.all_of(rows, slice(None)).pruned(sums, origin)
    leverage = _Leverage(sums, origin)
    step = n_rows // sample_size
    found = ExtremeRows.all_of(rows, slice(0))
    samples = (complete_rows(rows, slice(first, n_rows, step)) for first in (0, step // 2))
    if not all(leverage.explains(sample) for sample in samples):
        length = window_rows(n_columns)
        for start in range(0, n_rows, length):
            more = ExtremeRows.all_of(rows, slice(start, start + length))
            found = leverage.highest(found.followed_by(more, start))
    return found


def _list_length(n_columns: int) -> int:
    """Room for two glitches in every direction, and for some of the ordinary tail."""
    return 2 * n_columns + 32


class _Leverage:
    """Mahalanobis distances under the mean and covariance of some lagged sums."""

    def __init__(self, sums: Floats, origin: Origin) -> None:
        covariance = autocovariances(sums[:1])[0]
        deviation = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
        self._mean = origin.shift + offset_of_mean(sums) * origin.unit
        self._scale = deviation * origin.unit
        self._correlation = covariance / np.outer(deviation, deviation)

    @cached_property
    def _whitener(self) -> Floats:
        return inverse_root(self._correlation) / self._scale[:, None]

    def explains(self, sample: Floats) -> bool:
        """Whether the sample has between half and twice the variance in every direction.

        That is so if both margins below are positive definite, which Cholesky's method tests.
        """
        standard = (sample - self._mean) / self._scale
        # With a value 6 deviations out, it may hold its share of outliers by luck.
        if np.abs(standard).max(initial=0) > 6:
            return False
        scatter = standard.T @ standard / max(len(sample), 1)
        margins = np.array([2 * scatter - self._correlation, 2 * self._correlation - scatter])
        try:
            np.linalg.cholesky(margins + 1e-10 * np.eye(len(scatter)))  # The rank may be reduced.
        except np.linalg.LinAlgError:
            return False
        return True

    def highest(self, rows: ExtremeRows) -> ExtremeRows:
        length = _list_length(len(self._mean))
        if len(rows.values) <= length:
            return rows
        distances = squared_lengths((rows.values - self._mean) @ self._whitener)
        chosen = np.sort(np.argpartition(distances, -length)[-length:])
        return ExtremeRows(rows.values[chosen], rows.positions[chosen])


def find_flat_runs(rows: Rows) -> Ints:
    """Runs of equal values, as rows of (column, start, stop).

    A run moves an autocorrelation beyond chance only if its length is of the order of sqrt(n). So
    rows about sqrt(n) / 16 apart are probed, and only a column with three equal probes is searched.
    """
    n_rows = rows.shape[0]
    runs = np.empty((0, 3), dtype=np.int64)
    probe = rows[:: max(math.isqrt(n_rows) // 16, _SHORTEST_FLAT_RUN // 3)]
    same = probe[1:] == probe[:-1]
    if not same.any():
        return runs
    thrice = same[1:] & same[:-1]
    n_runs = np.count_nonzero(np.diff(thrice, axis=0, prepend=False) & thrice, axis=0)
    columns = np.flatnonzero((n_runs > 0) & (n_runs < MOST_FLAT_RUNS))
    if not len(columns):
        return runs
    length = 8 * window_rows(rows.shape[1])
    for start in range(0, n_rows, length):
        block = rows[start : start + length][:, columns].T
        which, ends = np.nonzero(
            np.diff(block[:, 1:] == block[:, :-1], prepend=False, append=False)
        )
        more = np.column_stack([columns[which[::2]], ends[::2], ends[1::2] + 1])
        runs = join_flat_runs(runs, more[more[:, 2] - more[:, 1] >= _SHORTEST_FLAT_RUN], start)
    return runs


def join_flat_runs(earlier: Ints, later: Ints, n_rows: int) -> Ints:
    """The runs of ``n_rows`` rows and of the rows after them. Those that meet there become one."""
    if not len(later):
        return earlier
    runs = np.concatenate([earlier, later + np.array([0, n_rows, n_rows])])
    runs = runs[np.argsort(runs[:, 0], kind="stable")]
    meets = (np.diff(runs[:, 0]) == 0) & (runs[:-1, 2] == n_rows) & (runs[1:, 1] == n_rows)
    runs[:-1, 2][meets] = runs[1:, 2][meets]
    runs = runs[np.append(True, ~meets)]
    return runs[np.arange(len(runs)) - np.searchsorted(runs[:, 0], runs[:, 0]) < MOST_FLAT_RUNS]
