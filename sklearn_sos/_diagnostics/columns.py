"""What kind of column each one is: constant, an indicator, a clock, clipped, stuck, or ordinary.

A column gets the first of those kinds that fits. All are judged from what the first pass keeps, so
that a stream or a Dask array is judged like any other table.
"""

from dataclasses import dataclass

import numpy as np

from .._moments.diagnostic_sample import MOST_FLAT_RUNS, DiagnosticSample
from .._separation.whitening import Whitening
from .._types import Bools, Floats, Ints

_FEWEST_STEPS = 12  # Fewer steps of a smooth series go one way, or never repeat, by chance.
# A clipped column has a *pile* of equal values at one end. Counts and rounded values have about as
# many at each of the next levels; a rounded sine has 2.4 times as many at its peak.
_SMALLEST_PILE = 6
_PILE_OVER_NEXT = 4
_NEXT_LEVELS = 10
_NATURAL_SHARE = 1 / 3  # A column that is at its minimum more often rests there, as rainfall does.


@dataclass(frozen=True)
class ColumnKinds:
    """Masks of shape (p,), of which at most one is true for each column, and the stuck runs."""

    constant: Bools
    indicator: Bools  # It takes just two values.
    clock: Bools  # It holds a time or a counter.
    clipped: Bools
    stuck_runs: Ints  # (n, 3): column, start and stop


@dataclass(frozen=True)
class ImputedCells:
    """What imputation has done to a table, none of which is a fault of the user's."""

    cells: Bools  # (n, p): those that were filled
    unused: Bools  # (p,): the columns with too few values, which were made constant
    flags: Bools  # (p,): the columns that had only two values
    has_long_gaps: bool  # Those are quieter than the other rows.


def describe_columns(
    diagnostics: DiagnosticSample, whitening: Whitening, n_rows: int, imputed: ImputedCells | None
) -> ColumnKinds:
    sample = diagnostics.sample
    constant = whitening.constant
    indicator, clock, clipped = np.zeros((3, len(constant)), dtype=bool)
    if len(sample.pairs) >= _FEWEST_STEPS:
        rows = sample.rows
        steps = sample.steps
        for column in (_has_pile(rows) & ~constant).nonzero()[0].tolist():
            values = np.append(rows[:, column], diagnostics.extremes.values[:, column])
            mean = whitening.mean[column]
            deviation = whitening.deviation[column]
            indicator[column] = _has_two_values(values, mean, deviation)
            is_given = (
                slice(None) if imputed is None else ~imputed.cells[sample.row_numbers, column]
            )
            clipped[column] = _is_clipped(rows[is_given, column])
        if imputed:
            indicator |= imputed.flags & ~constant
        # A clock goes one way, except where it starts again, as a weekday's number often does.
        one_way = np.minimum((steps > 0).sum(axis=0), (steps < 0).sum(axis=0)) <= len(steps) / 4
        for column in (one_way & ~indicator).nonzero()[0].tolist():
            values = rows[:, column]
            clock[column] = _ticks(steps[:, column]) or _reads_as_time(values)
            if imputed:
                values = values[~imputed.cells[sample.row_numbers, column]]
            clock[column] |= _numbers_batches(values)
    clipped &= ~clock
    explained = constant | indicator | clock | clipped
    return ColumnKinds(
        constant, indicator, clock, clipped, _stuck_runs(diagnostics, explained, n_rows)
    )


def _has_pile(rows: Floats) -> Bools:
    """Whether each column has several values equal to its least, or to its largest."""
    ordered = np.sort(rows.T)
    at_least = ordered[:, 0] == ordered[:, _SMALLEST_PILE - 1]
    return at_least | (ordered[:, -1] == ordered[:, -_SMALLEST_PILE])


def _has_two_values(values: Floats, mean: float, deviation: float) -> bool:
    """Judged from some values of a column, and from the mean and deviation of all of them.

    Values from a to b have the variance (mean - a) (b - mean) only if all are a or b.
    """
    levels = np.unique(values)
    if len(levels) == 1:  # The sample can miss a rare 1 among zeros.
        levels = np.union1d(levels, [0, 1])
    return len(levels) == 2 and bool(np.isclose(np.prod((levels - mean) / deviation), -1))


def _is_clipped(values: Floats) -> bool:
    """Whether a sample has a pile at one end, which is neither zero nor its resting level."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < _NEXT_LEVELS + 2:
        return False
    spread = levels[-2] - levels[1]
    ends = [(levels[::-1], counts[::-1])]
    if counts[0] < _NATURAL_SHARE * len(values):
        ends.append((levels, counts))
    return any(
        inward[0] != 0
        and sizes[0] >= max(_SMALLEST_PILE, _PILE_OVER_NEXT * sizes[1 : 1 + _NEXT_LEVELS].max())
        and abs(inward[1] - inward[0]) < spread / _NEXT_LEVELS  # A fill value lies apart.
        and np.count_nonzero(np.diff(values == inward[0])) > 2  # A single visit is a stuck sensor.
        for inward, sizes in ends
    )


def _ticks(steps: Floats) -> bool:
    """Most steps are alike. Months differ by a tenth, and weekends interrupt."""
    usual = np.median(steps)
    return bool(usual and np.mean(np.abs(steps - usual) <= 0.11 * abs(usual)) >= 0.65)


def _numbers_batches(values: Floats) -> bool:
    """Whole numbers that go one way through at least three levels, and mostly stay put."""
    steps = np.diff(values)
    is_sorted = (steps >= 0).all() or (steps <= 0).all()
    return bool(
        is_sorted and 2 <= np.count_nonzero(steps) <= len(steps) / 2 and not (values % 1).any()
    )


def _reads_as_time(values: Floats) -> bool:
    """Sorted values in the range of epoch times, or of yyyy, yyyymm and so on to seconds."""
    steps = np.diff(values)
    low = values.min()
    high = values.max()
    if low == high or (steps.min() < 0 < steps.max()):
        return False
    if any(3e8 * unit < low and high < 2.2e9 * unit for unit in (1, 1e3, 1e6, 1e9)):
        return True
    if (values % 1).any():
        return False
    for digits in range(0, 11, 2):
        if low // 10**digits >= 1800 and high // 10**digits <= 2100:
            months = values // 10 ** (digits - 2) % 100
            return not digits or bool(((months >= 1) & (months <= 12)).all())
    return False


def _stuck_runs(diagnostics: DiagnosticSample, explained: Bools, n_rows: int) -> Ints:
    """The runs (n, 3) in which a column holds one value, although it otherwise seldom repeats.

    If a column repeats with the chance s outside its runs, then n rows should have n s^k runs of
    length k. A run is named if that number is tiny.
    """
    runs = diagnostics.flat_runs
    if not len(runs):
        return runs
    sample = diagnostics.sample
    stuck = [diagnostics.flat_runs[:0]]
    for column in np.unique(runs[~explained[runs[:, 0]], 0]).tolist():
        own = runs[runs[:, 0] == column]
        values = sample.pairs[:, 0, column]
        starts = own[:, 1]
        stops = own[:, 2]
        inside = (starts <= sample.positions[:, None]) & (sample.positions[:, None] < stops)
        repeats = sample.steps[~inside.any(axis=1), column] == 0
        # Values that are held between readings are flat nearly everywhere.
        if len(own) >= MOST_FLAT_RUNS or len(repeats) < max(len(inside) / 4, _FEWEST_STEPS):
            continue
        at_floor = values == values.min()
        if inside[at_floor].any(axis=0).sum() > 1 or at_floor.mean() > _NATURAL_SHARE:
            # It keeps returning to its minimum, as light does at night. Only other runs count.
            own = own[inside[~at_floor].any(axis=0)]
        share = (repeats.sum() + 1) / (len(repeats) + 1)
        # Repeats come in clusters, as at the turns of a rounded curve, so only every fourth counts.
        expected = n_rows * share ** ((own[:, 2] - own[:, 1]) / 4)
        if share < 0.5:
            stuck.append(own[expected < 1e-3])
    return np.concatenate(stuck)
