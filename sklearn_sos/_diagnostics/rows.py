"""Which rows are unlike the others: glitches, and loud stretches.

Both are judged from the rows that the first pass keeps: an even sample, which shows what is
ordinary, and those of highest leverage.
"""

from dataclasses import dataclass

import numpy as np

from .._linalg import squared_lengths
from .._moments.evidence import Evidence
from .._moments.moments import Moments
from .._separation.whitening import Whitening
from .._types import Bools, Floats, Ints
from .outliers import FEWEST_SAMPLED, outliers_by_column

_HIGH_LEVERAGE = 0.05  # A row's share of the variance in its direction, if 20 glitches hold it all.
_COLUMNS_AT_ONCE = 2000  # The sample of a wide table is all of it, and must not be copied whole.
# An indicator that is on in under a tenth of the rows lies so many standard deviations out there.
_RARE_DEVIATIONS = 3
# Loud stretches are at least so many times as loud as the other rows. Together they hold at least
# half of the variance in their direction, which clusters of volatility seldom do.
_LOUDNESS = 5
_MOST_STRETCHES = 3
_FEWEST_LOUD = 8  # Known rows. Fewer are glitches, or chance.


@dataclass(frozen=True)
class RowFaults:
    glitches: Ints  # The numbers of some of them, in order.
    glitch_columns: Ints  # The columns in which they stand out.
    glitch_value: float  # One of their values there.
    loud_stretches: Ints  # (n, 2): start and stop


def describe_rows(
    moments: Moments, evidence: Evidence, whitening: Whitening, indicator: Bools
) -> RowFaults:
    """Rows that stand out only by a rare value of an ``indicator`` column (p,) are no fault."""
    sample = evidence.sample
    extremes = evidence.extremes
    nothing = np.empty(0, dtype=np.int64)
    numbers = np.append(sample.row_numbers, extremes.positions)
    n_sampled = len(sample.rows)
    if n_sampled < FEWEST_SAMPLED:
        return RowFaults(nothing, nothing, np.nan, nothing.reshape(0, 2))

    def known(columns: Ints | slice) -> Floats:
        return np.concatenate([sample.rows[:, columns], extremes.values[:, columns]])

    found: dict[int, Ints] = {}
    # Where values are held over several rows, a heavy tail has equal values too.
    is_held = np.mean(sample.pairs[:, 0] == sample.pairs[:, 1], axis=0) > 0.15
    for first in range(0, len(indicator), _COLUMNS_AT_ONCE):
        some = slice(first, first + _COLUMNS_AT_ONCE)
        more = outliers_by_column(
            known(some), numbers, n_sampled, moments.n_complete, is_held[some]
        )
        found |= {first + own: rows for own, rows in more.items() if not indicator[first + own]}

    flags = np.flatnonzero(indicator)
    scores = (known(flags) - whitening.mean[flags]) / whitening.deviation[flags]
    usual = np.abs(scores).max(axis=1, initial=0) < _RARE_DEVIATIONS
    usual[:n_sampled] = np.repeat(usual[:n_sampled:2] & usual[1:n_sampled:2], 2)  # Whole pairs.
    stretches = nothing.reshape(0, 2)
    # With hardly more rows than sources, every row has a high leverage.
    if usual[:n_sampled].sum() >= FEWEST_SAMPLED and moments.n_complete >= 2 * whitening.rank + 20:
        whitener = whitening.whitener
        places = np.flatnonzero(usual)
        parts = [(rows - whitening.mean) @ whitener for rows in (sample.rows, extremes.values)]
        seen = np.concatenate(parts)[usual], numbers[usual], int(usual[:n_sampled].sum())
        stretches = _loud_stretches(*seen, moments.n_rows)
        rows = nothing if found else places[_outliers_by_direction(*seen, moments.n_complete)]
        if len(rows):
            sizes = np.abs(known(slice(None))[rows[0]] - whitening.mean) / whitening.deviation
            found = dict.fromkeys(np.flatnonzero(sizes > sizes.max() / 2).tolist(), rows)
    if not found:
        return RowFaults(nothing, nothing, np.nan, stretches)
    columns = np.array(list(found))
    glitches = np.unique(numbers[np.concatenate([*found.values()])])
    return RowFaults(glitches, columns, known(columns[:1])[found[columns[0]][0], 0], stretches)


def _outliers_by_direction(whitened: Floats, numbers: Ints, n_sampled: int, n_rows: int) -> Ints:
    """The places of the rows (n, r) that are outliers along some row of high leverage.

    Among correlated columns, a glitch may stand out in none of them alone.
    """
    rank = whitened.shape[1]
    leverage = squared_lengths(whitened) / n_rows
    highest = np.argsort(-leverage)[: 2 * rank]  # A row may be there twice.
    # The bar rises with the rank, as every row's leverage is rank / rows on average.
    highest = highest[leverage[highest] > _HIGH_LEVERAGE + 2 * rank / n_rows]
    if not len(highest):
        return highest
    images = whitened @ whitened[highest].T
    is_held = np.ones(len(highest), dtype=bool)
    found = outliers_by_column(images, numbers, n_sampled, n_rows, is_held)
    return np.concatenate([highest[:0], *found.values()])


def _loud_stretches(whitened: Floats, numbers: Ints, n_sampled: int, n_rows: int) -> Ints:
    """Stretches (n, 2) that are far louder than the other rows, along the longest rows (n, r).

    Each known row scores the log-likelihood ratio of "loud" against "quiet", bounded so that no
    single row decides. A stretch is the run of rows with the largest total score.
    """
    longest = whitened[np.argsort(squared_lengths(whitened))[-len(whitened) // 10 :]]
    direction = longest[-1]
    for _ in range(4):  # Power steps towards their leading principal axis.
        direction = longest @ direction @ longest / (direction @ direction or 1)
    series = whitened @ direction / (np.linalg.norm(direction) or 1)  # Its variance is 1.
    squares = series**2
    quiet = np.sort(squares[:n_sampled])[n_sampled // 2] / 0.455  # The median of a chi-square.
    if not 0 < quiet < 0.5:
        return np.empty((0, 2), dtype=np.int64)
    times, order = np.unique(numbers, return_index=True)
    scores = np.minimum(squares[order] / quiet / 2 - np.log(2 * _LOUDNESS), np.log(2 * _LOUDNESS))
    is_loud = np.zeros(len(times), dtype=bool)
    least = _FEWEST_LOUD * np.log(2 * _LOUDNESS)
    stretches = []
    for _ in range(_MOST_STRETCHES):
        totals = np.append(0, np.where(is_loud, -least, scores).cumsum())
        stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
        start = int(np.argmin(totals[: stop + 1]))
        if totals[stop] - totals[start] < least:
            break
        is_loud[start:stop] = True
        # The ends lie somewhere between known rows, and a loud pair may look quiet by chance.
        first = start - 3
        last = stop + 2
        stretches.append(
            [times[first] + 1 if first >= 0 else 0, times[last] if last < len(times) else n_rows]
        )
    # The stretches are a fault only if they are short, and the rest is quiet and ordinary.
    share = sum(stop - start for start, stop in stretches) / n_rows
    if not stretches or share > 0.5:
        return np.empty((0, 2), dtype=np.int64)
    outside = ~np.isin(numbers[:n_sampled], times[is_loud])
    rest = squares[:n_sampled][outside].mean()
    steps = np.abs(np.diff(series[:n_sampled])[::2])
    # A level that has shifted or wandered is large too, but its steps are not.
    moves = not outside[::2].all() and np.median(steps[~outside[::2]]) > 2 * np.median(steps)
    # If the rest has a heavy tail, as under changing volatility, the bar rises with it.
    bar = _LOUDNESS**2 * rest * (rest / quiet) ** 2
    is_fault = moves and rest < 0.5 and (1 - rest * (1 - share)) / share > bar
    return np.array(stretches, dtype=np.int64)[: len(stretches) if is_fault else 0]
