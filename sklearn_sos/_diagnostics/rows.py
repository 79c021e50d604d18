"""Which rows are unlike the others: glitches, and loud stretches.

Both are judged from the rows that the first pass keeps: an even sample, which shows what is
ordinary, and those of highest leverage.
"""

from dataclasses import dataclass

import numpy as np

from .._linalg import squared_lengths
from .._moments.diagnostic_sample import DiagnosticSample
from .._moments.moments import Moments
from .._separation.whitening import Whitening
from .._types import Bools, Floats, Ints
from .outliers import FEWEST_SAMPLED, KnownRows, outliers_by_column

_HIGH_LEVERAGE = 0.05  # A row's share of the variance in its direction, if 20 glitches hold it all.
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
    moments: Moments,
    diagnostics: DiagnosticSample,
    whitening: Whitening,
    indicator: Bools,
    filled: Bools | None,
) -> RowFaults:
    """Rows that stand out only by a rare value of an ``indicator`` column (p,) are no fault.

    ``filled`` (n, p) marks the imputed cells. A glitch inflates those too, and they would hide it.
    """
    sample = diagnostics.sample
    extremes = diagnostics.extremes
    nothing = np.empty(0, dtype=np.int64)
    if len(sample.rows) < FEWEST_SAMPLED:
        return RowFaults(nothing, nothing, np.nan, nothing.reshape(0, 2))
    # The sample of a wide table is all of it, so the two copies made here must not coexist.
    parts = (sample.rows, extremes.values)
    images = np.concatenate([(rows - whitening.mean) @ whitening.whitener for rows in parts])
    known = KnownRows(
        values=np.concatenate(parts),
        numbers=np.concatenate([sample.row_numbers, extremes.positions]),
        n_sampled=len(sample.rows),
    )
    is_filled = None if filled is None else filled[known.numbers]
    given = known if is_filled is None else _with_ordinary_fills(known, is_filled)
    found = outliers_by_column(given, moments.n_complete)
    found = {column: places for column, places in found.items() if not indicator[column]}

    stretches = nothing.reshape(0, 2)
    whitened = KnownRows(images, known.numbers, known.n_sampled)
    usual = _without_rare_flags(known, whitening, indicator) if indicator.any() else None
    if is_filled is not None:
        whole = _in_whole_pairs(is_filled.sum(axis=1) == 0, known.n_sampled)
        if whole[: known.n_sampled].sum() >= 2 * FEWEST_SAMPLED:
            usual = whole if usual is None else usual & whole
    if usual is not None:
        whitened = whitened.among(usual)
    # With hardly more rows than sources, every row has a high leverage.
    if whitened.n_sampled >= FEWEST_SAMPLED and moments.n_complete >= 2 * whitening.rank + 20:
        squares = squared_lengths(whitened.values)
        stretches = _loud_stretches(whitened, squares, moments.n_rows)
        places = nothing if found else _outliers_by_direction(whitened, squares, moments.n_complete)
        if len(places):
            known = known if usual is None else known.among(usual)
            sizes = np.abs(known.values[places[0]] - whitening.mean) / whitening.deviation
            found = dict.fromkeys(np.flatnonzero(sizes > sizes.max() / 2).tolist(), places)
    if not found:
        return RowFaults(nothing, nothing, np.nan, stretches)
    columns = np.array(list(found))
    glitches = np.unique(known.numbers[np.concatenate([*found.values()])])
    return RowFaults(glitches, columns, known.values[found[columns[0]][0], columns[0]], stretches)


def _without_rare_flags(known: KnownRows, whitening: Whitening, indicator: Bools) -> Bools:
    flags = known.values[:, indicator]
    scores = (flags - whitening.mean[indicator]) / whitening.deviation[indicator]
    return _in_whole_pairs(np.abs(scores).max(axis=1) < _RARE_DEVIATIONS, known.n_sampled)


def _in_whole_pairs(chosen: Bools, n_sampled: int) -> Bools:
    """A choice among the known rows, less the sampled ones whose partners are not chosen."""
    sampled = chosen[:n_sampled]
    return np.append(np.repeat(sampled[::2] & sampled[1::2], 2), chosen[n_sampled:])


def _with_ordinary_fills(known: KnownRows, is_filled: Bools) -> KnownRows:
    """The rows with each filled cell clipped to the middle of its column's given values."""
    values = known.values.copy()
    for column, filled in zip(values.T, is_filled.T, strict=True):
        given = column[: known.n_sampled][~filled[: known.n_sampled]]
        if filled.any() and len(given):
            column[filled] = column[filled].clip(*np.quantile(given, [0.1, 0.9]))
    return known._replace(values=values)


def _outliers_by_direction(whitened: KnownRows, squares: Floats, n_rows: int) -> Ints:
    """The places of the rows, of these squared lengths, that are outliers along a long one.

    Among correlated columns, a glitch may stand out in none of them alone.
    """
    rank = whitened.values.shape[1]
    # The threshold rises with the rank, as every row's leverage is rank / rows on average.
    high = (squares > _HIGH_LEVERAGE * n_rows + 2 * rank).nonzero()[0]
    if not len(high):
        return high
    highest = high[np.argsort(-squares[high])[: 2 * rank]]  # A row may be there twice.
    images = whitened._replace(values=whitened.values @ whitened.values[highest].T)
    found = outliers_by_column(images, n_rows, trust_equals=False)
    return np.concatenate([highest[:0], *found.values()])


def _loud_stretches(known: KnownRows, lengths: Floats, n_rows: int) -> Ints:
    """Stretches (n, 2) that are far louder than the other whitened rows, along the longest ones.

    Each known row scores the log-likelihood ratio of "loud" against "quiet", bounded so that no
    single row decides. A stretch is the run of rows with the largest total score.
    """
    whitened, numbers, n_sampled = known
    longest = whitened[lengths.argsort()[-len(whitened) // 10 :]]
    scatter = longest.T.dot(longest)
    scatter /= scatter.trace() or 1
    direction = longest[-1]
    for _ in range(4):  # Power steps towards their leading principal axis.
        direction = scatter.dot(direction)
    series = whitened.dot(direction / (direction.dot(direction) ** 0.5 or 1))  # Its variance is 1.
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
    # If the rest has a heavy tail, as under changing volatility, the threshold rises with it.
    threshold = _LOUDNESS**2 * rest * (rest / quiet) ** 2
    is_fault = moves and rest < 0.5 and (1 - rest * (1 - share)) / share > threshold
    return np.array(stretches, dtype=np.int64)[: len(stretches) if is_fault else 0]
