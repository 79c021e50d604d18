"""Faulty values, which count as missing: fill values such as -999, and the runs of a stuck sensor.

A *fill value* recurs far from the rest of its column. A *stuck run* holds one value in a column
that otherwise seldom repeats. Both rules spare what is real: flags, counts and set points repeat by
nature, and closed days, nights and dry days keep coming back to the column's least value.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from .._utils.linalg import window_rows
from .._utils.types import Bools, Floats, Ints
from .series import ArraySeries, Series, spread_evenly

SAMPLE_ROWS = 4096
FEWEST_ROWS = 20
_FEWEST_FILLS = 3  # Fewer are left to the rule for glitches.
_FEWEST_LEVELS = 8  # Of the rest of a column. One with fewer is a flag, a code or a set point.
_FAR = 4  # Times the range of the middle 80% of the rest, and beyond it: 11.5 Gaussian deviations.
_SHORTEST_RUN = 5
_CHANCE = 1e-3  # That a column's ordinary repeats give a run which counts as stuck.
# A column with more runs than this, and than one in so many rows, has them by nature.
_FEW_RUNS = 10
_ROWS_PER_RUN = 1000
FEWEST_VISITS = 3  # To a value at which a column rests.
_LEAST_SHARE = 0.25  # Of the rows, that the runs must leave.
# The usual fill values, which are known by sight: in a flag too, and in a stream's short chunk.
_CODES = np.outer([-1, 1], [99, 99.9, 99.99, 999, 999.9, 9999, 99999, 999999]).ravel()
_LEAST_SURE_CODE = 9999  # A price can be 99, and an air pressure 999.
_SCHEDULE_SLACK = 0.1  # Of a cycle, since months differ in length.


class Cells(NamedTuple):
    """Some cells of a table, in the order of their rows."""

    rows: Ints
    columns: Ints

    @classmethod
    def of(cls, *parts: Ints) -> "Cells":
        """From arrays (2, k) of rows and columns."""
        cells = np.hstack([np.empty((2, 0), dtype=np.int64), *parts])
        return cls(*cells[:, np.argsort(cells[0], kind="stable")])


class _Scan(NamedTuple):
    """What a pass finds in some rows."""

    fills: list[Ints]  # The rows of each fill value.
    # (2, k): the rows and columns at which a column begins or ceases to have held one value for
    # `_SHORTEST_RUN` rows
    turns: Ints
    n_repeats: Ints  # (p,)


def find_faults(series: Series, *, may_stop: bool = False, is_chunk: bool = False) -> Cells:
    """One pass, which also runs the series' check on all of its values.

    If a column ``may_stop``, as sales do, its own run at either end is real. A chunk of a stream is
    too short to show that it keeps coming back to its least value, so a run there is real too.
    """
    n_rows = series.shape[0]
    sample = series.take(spread_evenly(n_rows, SAMPLE_ROWS))
    sample[np.isinf(sample)] = np.nan  # The pass refuses it.
    ordered = sample.T.copy()
    ordered.sort()
    fill_values = _fill_values(ordered) if n_rows >= FEWEST_ROWS else []
    scan = series.reduce(partial(_scan, fill_values), _joined, overlap=_SHORTEST_RUN)
    fills = [
        np.array([rows, np.full_like(rows, column)])
        for (column, value), rows in zip(fill_values, scan.fills, strict=True)
        if not _is_scheduled(value, rows)
    ]
    if not scan.turns.size or n_rows < FEWEST_ROWS:
        return Cells.of(*fills)

    runs, is_improbable = _rare_runs(scan, n_rows, np.isnan(ordered).mean(axis=1))
    if len(runs):
        runs = runs[_are_faults(runs, is_improbable, series, sample, is_chunk)]
    if may_stop:  # If all columns stand still at once, it is the logger that has stopped.
        is_own = np.bincount(runs[:, 1])[runs[:, 1]] < max(len(ordered), 2)
        runs = runs[~(is_own & ((runs[:, 1] == 0) | (runs[:, 2] == n_rows)))]
    cells = [
        np.array([np.arange(start, stop), np.full(stop - start, column)])
        for column, start, stop in runs.tolist()
    ]
    faults = Cells.of(*fills, *cells)
    is_too_costly = len(np.unique(faults.rows)) > (1 - _LEAST_SHARE) * n_rows
    return Cells.of(*fills) if is_too_costly else faults


def find_codes(values: Floats, mean: Floats, deviation: Floats) -> Ints:
    """The cells (2, k) with a usual fill value, far from columns of this mean and deviation.

    Where the deviation is 0, the column's range is not known yet, and only a sure code counts.
    """
    is_far = np.abs(values - mean) > 2 * _FAR * deviation
    is_far &= (deviation > 0) | _is_sure_code(values)
    return np.array(np.nonzero(is_far & np.isin(values, _CODES) if is_far.any() else is_far))


def _is_sure_code(values: Floats) -> Bools:
    """Of those that are among the `_CODES`."""
    return (values < 0) | (values >= _LEAST_SURE_CODE)


def _fill_values(ordered: Floats) -> list[tuple[int, float]]:
    """Each with its column, from the sorted columns (p, n) of a sample."""
    found = []
    recurs = ordered[:, _FEWEST_FILLS - 1 :] == ordered[:, : 1 - _FEWEST_FILLS]
    if recurs.any():  # In a rounded column many values recur, but none with a wide gap beside it.
        quarter = ordered.shape[1] // 4
        spreads = ordered[:, -1 - quarter] - ordered[:, quarter]
        is_wide = ~(np.diff(ordered) <= spreads[:, None] / _FAR)
        is_wide = np.pad(is_wide, ((0, 0), (1, 1)))
        recurs &= is_wide[:, :-_FEWEST_FILLS] | is_wide[:, _FEWEST_FILLS:]
    ends = np.array([ordered[:, 0], np.fmax.reduce(ordered, axis=1)])
    has_code = (ends[..., None] == _CODES).any(axis=(0, 2))
    for column in np.flatnonzero(recurs.any(axis=1) | has_code).tolist():
        levels, counts = np.unique(ordered[column], return_counts=True)
        is_known = ~np.isnan(levels)
        levels, counts = levels[is_known], counts[is_known]
        values = {*_far_levels(levels, counts), *_far_codes(levels)}
        found += [(column, value) for value in sorted(values)]
    return found


def _far_codes(levels: Floats) -> list[float]:
    """The sure codes that are alone on their side of 0 or far beyond all else."""
    is_code = np.isin(levels, _CODES) & _is_sure_code(levels)
    if is_code.all() or not is_code.any():
        return []
    low, high = levels[~is_code][[0, -1]]
    is_far = np.maximum(low - levels, levels - high) > high - low
    return levels[is_code & (is_far | (levels < 0) & (low >= 0))].tolist()


def _far_levels(levels: Floats, counts: Ints) -> list[float]:
    """The fill values among a column's distinct values, which rise, and are so frequent."""
    # If values are held over several rows, one wild reading recurs too.
    recurs = counts >= _FEWEST_FILLS * np.median(counts[counts > 0].clip(max=np.sqrt(counts.max())))
    # The rest leaves out the end levels that recur, since there may be several codes at either end.
    is_rest = ~recurs
    is_rest[2:-2] = True
    if np.count_nonzero(is_rest) < _FEWEST_LEVELS:
        return []
    shares = np.cumsum(counts * is_rest) / (counts @ is_rest)
    low, high = levels[np.searchsorted(shares, [0.1, 0.9])]
    distances = np.maximum(low - levels, levels - high)

    fills = []
    # A value from 0 to the others is a closed day or a sale, and no code.
    is_beyond = (levels < min(low, 0)) | (levels > max(high, 0))
    # The only negative value, such as -1 among counts, need not lie so far out.
    factors = np.where((levels < 0) & (levels[1] >= 0), 1, _FAR)
    is_far = (distances > factors * (high - low)) & (high > low)
    for place in np.flatnonzero(recurs & is_beyond & is_far):
        value = levels[place]
        if np.count_nonzero(np.abs(levels - value) < distances[place] / 2) == 1:
            fills.append(value)
    return fills


def _is_scheduled(value: float, rows: Ints) -> bool:
    """Whether the value in these rows is that of a job or a promotion, which comes regularly."""
    starts = rows[np.diff(rows, prepend=-2) > 1]
    return 0 < value < 1e9 and value not in _CODES and is_regular(starts)


def is_regular(starts: Ints) -> bool:
    """Whether some events keep to a cycle, of which they may skip a few."""
    if len(starts) < FEWEST_VISITS:
        return False
    cycles = np.diff(starts) / np.median(np.diff(starts))
    return bool(np.mean(np.abs(cycles - np.rint(cycles).clip(1)) <= _SCHEDULE_SLACK) > 0.8)


def _scan(fill_values: list[tuple[int, float]], piece: ArraySeries) -> _Scan:
    n_rows, n_columns = piece.rows.shape
    fills: list[list[Ints]] = [[] for _ in fill_values]
    turns = []
    n_repeats = np.zeros(n_columns, dtype=np.int64)
    length = 4 * window_rows(n_columns)
    for start in range(piece.overlap, n_rows, length):
        first = max(start - _SHORTEST_RUN, 0)
        block = piece.rows[first : start + length]
        own = block[start - first :]
        if piece.check and not np.isfinite(own).all():
            piece.check(own, piece.offset + start)
        for found, (column, value) in zip(fills, fill_values, strict=True):
            found.append(piece.offset + start + np.flatnonzero(own[:, column] == value))

        repeats = block[1:] == block[:-1]
        if repeats.any():
            # Entry t + _SHORTEST_RUN - 1 says whether row t of `own` repeats the one before it.
            repeats = np.pad(repeats, ((_SHORTEST_RUN - (start - first), 0), (0, 0)))
            n_repeats += repeats[_SHORTEST_RUN - 1 :].sum(axis=0)
            shifted = (repeats[k : k + len(own) + 1] for k in range(_SHORTEST_RUN - 1))
            rows, columns = np.nonzero(np.diff(reduce(np.logical_and, shifted), axis=0))
            turns.append(np.array([piece.offset + start + rows, columns]))
    return _Scan(list(map(np.concatenate, fills)), np.array(Cells.of(*turns)), n_repeats)


def _joined(earlier: _Scan, later: _Scan) -> _Scan:
    return _Scan(
        list(map(np.append, earlier.fills, later.fills)),
        np.hstack([earlier.turns, later.turns]),
        earlier.n_repeats + later.n_repeats,
    )


def _rare_runs(scan: _Scan, n_rows: int, missing_shares: Floats) -> tuple[Ints, Bools]:
    """The runs (k, 3), as column, start and stop, of the columns that have few.

    The flags say which are too long to be explained by their column's other repeats.
    If a column repeats with the chance s outside its runs, then n rows should have n s^k runs of
    length k. Repeats come in clusters, as at the turns of a rounded curve, so every fourth counts.
    """
    n_columns = len(scan.n_repeats)
    unfinished = np.flatnonzero(np.bincount(scan.turns[1], minlength=n_columns) % 2)
    rows, columns = np.hstack([scan.turns, [np.full_like(unfinished, n_rows), unfinished]])
    order = np.lexsort((rows, columns))
    columns = columns[order][::2]
    starts = rows[order][::2] - (_SHORTEST_RUN - 1)
    stops = rows[order][1::2]

    lengths = stops - starts
    n_runs = np.bincount(columns, minlength=n_columns)
    n_inside = np.bincount(columns, lengths, n_columns)
    n_outside = np.maximum(n_rows * (1 - missing_shares) - n_inside, 0)
    chances = np.minimum((scan.n_repeats - n_inside + n_runs + 1) / (n_outside + 1), 1)
    is_rare = (n_runs <= max(_FEW_RUNS, n_rows / _ROWS_PER_RUN)) & (chances < 0.5)
    is_rare &= n_outside >= _LEAST_SHARE * n_rows
    # In a column that never repeats there are no clusters to allow for.
    n_counted = np.where(scan.n_repeats - n_inside + n_runs > 0, 1 / 4, 1)[columns] * lengths
    is_improbable = n_rows * chances[columns] ** n_counted < _CHANCE
    runs = np.column_stack([columns, starts, stops])
    return runs[is_rare[columns]], is_improbable[is_rare[columns]]


def _are_faults(
    runs: Ints, is_improbable: Bools, series: Series, sample: Floats, is_chunk: bool
) -> Bools:
    """Whether each run (k, 3) is improbable, and no *rest* at an end of its column's range.

    A column rests at a limit, or at night. But a logger also writes zeros. So those are a rest only
    in a column of counts, or in one that keeps coming back to them. If its other values all lie far
    from 0, they are a fault unless they come regularly, or reach an end of the table.
    """
    columns, starts, stops = runs.T
    numbers, places = np.unique(starts, return_inverse=True)
    values = series.take(numbers)[places, columns]
    own = sample[:, columns]
    is_at_end = (values == np.fmin.reduce(own)) | (values == np.fmax.reduce(own))
    n_visits = np.count_nonzero(np.diff(own == values, axis=0, prepend=False, append=False), 0) // 2
    is_count = ~(own % 1 > 0).any(axis=0)
    sizes = np.where(own == 0, np.nan, np.abs(own))
    least, largest = np.fmin.reduce(sizes), np.fmax.reduce(sizes)
    is_natural = (least <= largest - least) | (stops == series.shape[0]) | (starts == 0)
    is_natural |= [is_regular(starts[(columns == one) & (values == 0)]) for one in columns]
    rests_at_zero = is_count | (n_visits >= FEWEST_VISITS)
    is_rest = is_at_end & ((values != 0) | rests_at_zero | is_chunk)
    return (is_improbable & ~is_rest) | ((values == 0) & ~is_natural & (not is_chunk))
