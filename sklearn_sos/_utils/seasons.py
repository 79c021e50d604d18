"""Finding the periods at which the columns of a table repeat.

A season is found in one of three ways. A pattern with any sharp feature leaves an *echo*: the
errors of a short autoregression are correlated at the multiples of its period. A smooth cycle
leaves little echo, but it is a *line* in the spectrum, which is looked for at the periods of the
calendar. Those two searches run on all columns together, and on each alone. A few tall *peaks*, as
of a weekly job, are too rare for either, but chance does not space them evenly.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, fdtrc, ndtr

from .autoregression import LONGEST_ORDER, correlogram, lag_matrix
from .linalg import LEAST_VARIANCE, squared_lengths
from .types import ONE_SEGMENT, Bools, Floats, Ints

# A year of quarters, months, weeks or days; a week of working days, days, hours or half hours; a
# day of hours, or of 30, 15, 10, 5 or 1 minutes.
_CALENDAR = (4, 5, 7, 12, 24, 48, 52, 96, 144, 168, 288, 336, 365, 672, 1440)
WEEKS = (5, 7)  # In days.
LONGEST_SEASON = 2016  # A week of five minutes.
_SHORTEST_HALF_DAY = 24
LATEST_LAG = 400  # Of any search at each single lag. A year of days is within it.
SEARCHED_ROWS = 20_000  # More would not change the choice.
_MOST_ECHOES = 3
_LEVEL = 0.002  # The chance of a false season, in each search.
_LEAST_CORRELATION = 0.05  # A weaker season lowers the squared error by under 0.3%.
_N_MULTIPLES = 4  # At which an echo is measured.
# The whole of a period echoes more than a part if it does so by both of these: a number of
# standard errors, and a share.
_CLEARLY = 3
_SLIGHTLY = 0.1
_N_NEIGHBOURS = 8  # The frequencies on each side of a line with which it is compared.


def find_periods(series: Floats, expected: Iterable[int] = ()) -> list[int]:
    """The seasons, in rows and rising, of standardised columns (n, p) without gaps.

    ``expected`` periods, such as those that dates suggest, are tested like those of the calendar.
    They are returned only if the values show them.
    """
    order = short_order(len(series))
    series = _searchable(series)
    if not series.size:
        return []
    found = _search(_errors(series, 1), _errors(series, order), order, expected)
    found = sorted({_whole_day(series, period) for period in found})
    changes = np.diff(series, axis=0)
    peaks = _peak_periods(changes, expected)
    if found:  # Their swings may hide a peak.
        peaks |= _peak_periods(reduce(_without_profile, found, changes), expected)
    return sorted({*found, *(peak for peak in peaks if all(one % peak for one in found))})


def find_variance_periods(series: Floats, expected: Iterable[int] = ()) -> list[int]:
    """The same for the size of the one-step errors, which may follow the time of day alone."""
    order = short_order(len(series))
    series = _searchable(series)
    if not series.size:
        return []
    sizes = _standardised(np.abs(_errors(series, order)))
    return _search(sizes, sizes, 1, expected)


def cycle_of_gaps(present: Bools) -> int:
    """The period at which gaps recur, as nights and weekends do, or 0."""
    n_rows = len(present)
    if present.all() or n_rows < 8:
        return 0
    pattern = (present - present.mean())[:, None]
    sums = correlogram(pattern, ONE_SEGMENT, n_rows // 4)[:, 0]
    correlations = sums / (n_rows - np.arange(len(sums))) / np.var(pattern)
    lags = np.flatnonzero(np.minimum.accumulate(correlations) < 0)  # After the first dip.
    if not len(lags) or correlations[lags].max() < 0.5:
        return 0
    tops = lags[correlations[lags] > 0.8 * correlations[lags].max()]
    tops = tops[tops < 1.5 * tops[0]]
    return int(tops[correlations[tops].argmax()])


def short_order(n_rows: int) -> int:
    """The order of an autoregression without seasons: one lag for every 15 rows, within bounds."""
    return max(min(LONGEST_ORDER, n_rows // 15), 1)


def _searchable(series: Floats) -> Floats:
    """The latest rows of the columns that vary, or none if no two cycles fit."""
    if len(series) <= 2 * _CALENDAR[0]:
        return series[:0]
    latest = series[-SEARCHED_ROWS:]
    return latest[:, np.ptp(latest, axis=0) > 0]


def _search(changes: Floats, errors: Floats, order: int, expected: Iterable[int]) -> list[int]:
    """From the errors of a first-order model, and from those of one with ``order`` lags."""
    calendar = sorted({*_CALENDAR, *expected} - {364})
    lines = _lines(changes, calendar)
    echoes = _echoes(changes, errors, order, calendar, lines)
    found = {*lines, *echoes}
    return sorted(
        period
        for period in found
        if period in echoes or not any(_is_harmonic(period, one, len(changes)) for one in found)
    )


def find_jumps(changes: Floats, size: float) -> Bools:
    """The rises and then the falls (n, 2p) of over ``size`` deviations among changes (n, p)."""
    changes = changes - np.median(changes, axis=0)
    deviations = np.quantile(np.abs(changes), 0.85, axis=0) / 1.44  # As for Gaussian changes.
    limits = size * deviations + 1e-6
    return np.hstack([changes > limits, changes < -limits])


def _peak_periods(changes: Floats, expected: Iterable[int]) -> set[int]:
    """The periods at which a column jumps far, at the same phase of most cycles."""
    n_rows, n_columns = changes.shape
    found = set()
    for jumps in find_jumps(changes, 3.6).T:
        rows = np.flatnonzero(jumps)
        if len(rows) < 3:
            continue
        pairs = correlogram(1.0 * jumps[:, None], ONE_SEGMENT, min(n_rows // 2, LONGEST_SEASON))
        # Multiples of the period have nearly as many pairs, and by chance more.
        period = 2 + int(np.argmax(pairs[2:] > 0.75 * pairs[2:].max()))
        hits = np.bincount(rows % period).max()
        n_cycles = -(-n_rows // period)
        # The chance of so many at some phase, in any column and at any period that was tried.
        n_periods = len(_CALENDAR) if period in (*_CALENDAR, *expected) else len(pairs)
        n_tests = period * 2 * n_columns * n_periods
        chance = bdtrc(hits - 1, n_cycles, len(rows) / n_rows) * n_tests
        if chance < _LEVEL and hits > 2 / 3 * n_cycles:
            found.add(period)
    return found


def _whole_day(series: Floats, period: int) -> int:
    """Twice the period if the rows repeat better at that. Two rush hours make a half day's line."""
    if period < _SHORTEST_HALF_DAY or 2 * period not in _CALENDAR or len(series) < 6 * period:
        return period
    once, twice = (np.abs(series[lag:] - series[:-lag]).mean() for lag in (period, 2 * period))
    return 2 * period if twice < (1 - _SLIGHTLY / 2) * once else period


def _is_harmonic(period: int, longer: int, n_rows: int) -> bool:
    """Whether a line may only be part of a longer pattern, and is no day or week within that."""
    count = round(longer / period)
    if count < 2 or longer / period in WEEKS or (period in WEEKS and count == 52):
        return False
    return abs(n_rows / period - count * n_rows / longer) < 1


def _errors(series: Floats, order: int) -> Floats:
    """The standardised errors of each column's autoregression, softly clipped against spikes."""
    errors = np.empty((len(series) - order, series.shape[1]))
    for own, column in zip(errors.T, series.T, strict=True):
        inputs = lag_matrix(column, np.arange(1, order + 1), order)
        changes = column[order:] - inputs[0]
        inputs[1:-1] -= inputs[0]
        # The Minnesota prior shrinks towards a random walk, and later lags more. Without it, a fit
        # to few rows would absorb part of a season.
        penalties = 25 * np.var(changes) * np.append(np.arange(order).clip(1) ** 2, 0)
        gram = inputs @ inputs.T + np.diag(penalties + 1e-10 * len(series))
        own[:] = changes - np.linalg.solve(gram, inputs @ changes) @ inputs
    errors *= errors.std(axis=0) > 1e-6  # An exact model leaves only the pattern of its rounding.
    return _standardised(np.tanh(_standardised(errors) / 2))


def _standardised(errors: Floats) -> Floats:
    centred = errors - errors.mean(axis=0)
    return centred / np.sqrt(squared_lengths(centred.T) / len(centred) + LEAST_VARIANCE)


def _without_profile(errors: Floats, period: int) -> Floats:
    phases = np.arange(len(errors)) % period
    sums = np.column_stack([np.bincount(phases, column) for column in errors.T])
    return errors - (sums / np.bincount(phases)[:, None])[phases]


def _n_independent(errors: Floats) -> float:
    """The number of uncorrelated columns whose mean square would vary as much as that of these."""
    n_rows, n_columns = errors.shape
    products = errors.T @ errors if n_rows > n_columns else errors @ errors.T
    squares = np.sum((products / n_rows) ** 2) - n_columns * (n_columns - 1) / n_rows
    return float(n_columns**2 / max(squares, n_columns))


def _lines(errors: Floats, calendar: list[int]) -> list[int]:
    """The calendar's periods at which the periodogram far exceeds that of their neighbours."""
    n_rows, n_columns = errors.shape
    # The first entry is for all columns together, and the others are for one each.
    counts = np.append(_n_independent(errors), np.ones(n_columns))
    n_tests = np.append(1, np.full(n_columns, n_columns))
    periods = [period for period in calendar if period < n_rows / 2]
    # A neighbour's wave is the period's own, times a slow one that all periods share.
    offsets = np.arange(-_N_NEIGHBOURS, _N_NEIGHBOURS + 1)
    slow = _wave(n_rows, n_rows)[np.outer(offsets, np.arange(n_rows)) % n_rows]
    found = {}
    for period in periods:
        # As many neighbours lie on either side, so that a sloping spectrum is no line.
        reach = min(_N_NEIGHBOURS, round(n_rows / period) - 1)
        near = slow[_N_NEIGHBOURS - reach : _N_NEIGHBOURS + reach + 1]
        power = np.abs(near @ (errors.T * _wave(period, n_rows)).T) ** 2
        power = np.column_stack([power.sum(axis=1), power]) + LEAST_VARIANCE
        floor = np.sqrt(power[:reach].mean(axis=0) * power[reach + 1 :].mean(axis=0))
        chances = fdtrc(2 * counts, 4 * reach * counts, power[reach] / floor) * n_tests
        is_line = (chances < _LEVEL / len(periods)) & (power[reach] == power.max(axis=0))
        if is_line.any():
            found[period] = power[reach, is_line].max()
    return [
        period
        for period in found
        if not any(_are_close(period, one, n_rows) and found[one] > found[period] for one in found)
    ]


def _wave(period: int, n_rows: int) -> NDArray[np.complex128]:
    return np.exp(2j * np.pi * np.arange(period) / period)[np.arange(n_rows) % period]


def _are_close(period: int, other: int, n_rows: int) -> bool:
    """Whether so many rows cannot tell two smooth cycles apart."""
    return abs(n_rows / period - n_rows / other) < 1


def _echoes(
    changes: Floats, errors: Floats, order: int, calendar: list[int], lines: list[int]
) -> list[int]:
    """The periods with a clear echo. Each is taken out before the next is looked for."""
    n_rows, n_columns = errors.shape
    periods = np.arange(order + 1, min(n_rows // 2, LONGEST_SEASON) + 1)
    # Half of the level goes to the calendar's few periods, and half to all the others.
    is_calendar = np.isin(periods, calendar)[:, None]
    n_tests = np.where(is_calendar, is_calendar.sum(), len(periods))
    n_tests = n_tests * np.append(1, np.full(n_columns, n_columns))
    is_open = np.ones(n_tests.shape, dtype=bool)
    found: list[int] = []
    for _ in range(_MOST_ECHOES if len(periods) else 0):
        correlations, variances = _autocorrelations(errors, _N_MULTIPLES * periods[-1])
        heights, scores = _peaks(correlations, variances, periods)
        is_clear = is_open & (ndtr(-scores) * n_tests < _LEVEL) & (heights > _LEAST_CORRELATION)
        if not is_clear.any():
            break
        merits = (scores + is_calendar) * is_clear
        column = 0 if is_clear[:, 0].any() else merits.max(axis=0).argmax()
        best = merits[:, column].argmax()
        # The longer model has bent the echoes, so they are compared in the first-order one.
        own, spread = (part[:, column] for part in _autocorrelations(changes, len(changes)))
        found += _fundamentals(int(periods[best]), own, spread, order, lines, n_rows)
        changes, errors = (_without_profile(one, found[-1]) for one in (changes, errors))
        # Where this season shows, echoes at odd periods or at its multiples are its side effects.
        shows = np.append(True, scores[best, 1:] > 1)
        multiples = periods[:, None] / found[-1]
        is_other = is_calendar & (multiples % 1 > 0) & (7 * found[-1] % periods[:, None] > 0)
        is_open &= ~shows | is_other | np.isin(multiples, WEEKS)
    return found


def _autocorrelations(errors: Floats, longest: int) -> tuple[Floats, Floats]:
    """Those (lags, 1 + p) of all columns together and of each, and their variances by chance.

    The variances allow for errors whose size has a season, or comes in bursts.
    """
    longest = min(longest, 3 * len(errors) // 4)
    scale = squared_lengths(errors.T) / len(errors) + LEAST_VARIANCE
    scale = scale * (len(errors) - np.arange(longest + 1))[:, None]
    correlations = correlogram(errors, ONE_SEGMENT, longest) / scale
    variances = np.abs(correlogram(errors**2, ONE_SEGMENT, longest)) / scale**2
    return (
        np.column_stack([correlations.mean(axis=1), correlations]),
        np.column_stack([variances.mean(axis=1) / _n_independent(errors), variances]),
    )


def _peaks(correlations: Floats, variances: Floats, periods: Ints) -> tuple[Floats, Floats]:
    """How far the multiples of each period stand above the lags around them, and their z-scores."""
    n_lags = len(correlations)
    totals = np.cumsum(correlations, axis=0)
    sums, spreads = np.zeros((2, len(periods), correlations.shape[1]))
    total_weights = np.zeros((len(periods), 1))
    for multiple in range(1, _N_MULTIPLES + 1):
        lags = multiple * periods[multiple * periods < n_lags]
        halves = periods[: len(lags)] // 2
        lasts = np.minimum(lags + halves, n_lags - 1)
        around = (totals[lasts] - totals[lags - halves - 1]) / (lasts - lags + halves + 1)[:, None]
        # A pattern may change, so its later echoes count for less.
        sums[: len(lags)] += (correlations[lags] - around) / multiple
        spreads[: len(lags)] += variances[lags] / multiple**2
        total_weights[: len(lags)] += 1 / multiple
    scores = sums / np.sqrt(spreads + LEAST_VARIANCE)
    # Real errors stray further than chance.
    return sums / total_weights, scores / np.maximum(np.median(np.abs(scores), axis=0) / 0.6745, 1)


def _fundamentals(
    near: int, correlations: Floats, variances: Floats, order: int, lines: list[int], n_rows: int
) -> list[int]:
    """The season that echoes ``near`` some lag, after its day if it is a week.

    The lag may be a row off, and it may be a multiple of the season, which echoes just as well.
    """

    def multiples(period: int, but_of: int = 0) -> Ints:
        lags = np.arange(period, min(7 * (near + 1) + 1, len(correlations)), period)
        return lags[(lags > order) & (lags % (but_of or len(correlations)) > 0)]

    def height(lags: Ints) -> float:
        return float(np.average(correlations[lags], weights=n_rows - lags)) if len(lags) else -1

    period = max((near, max(near - 1, 2), near + 1), key=lambda period: height(multiples(period)))
    for line in lines:  # The echo of a smooth cycle is broad.
        if _are_close(period, line, n_rows) and correlations[line] > correlations[period] / 2:
            period = line
    whole = multiples(period)
    days = []
    for part in range(2, period // 2 + 1):
        if period % part or not len(whole):
            continue
        others = multiples(part, but_of=period)
        if height(others) < _LEAST_CORRELATION / 2:
            continue
        loss = height(whole) - height(others)
        variance = variances[whole].mean() / len(whole) + variances[others].mean() / len(others)
        if loss < min(height(others), max(_CLEARLY * np.sqrt(variance), _SLIGHTLY * height(whole))):
            return [part]
        if loss < height(others) and period // part in WEEKS:
            days = [part]
    return [*days, period]
