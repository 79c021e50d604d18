"""Choosing the lags of the autoregressions: the first few, and those around each season.

A season is found in one of two ways. A smooth cycle is a line in the spectrum, and is looked for at
the periods of the calendar. Any other pattern leaves the errors of a model autocorrelated at its
period.
"""

import numpy as np
from scipy.special import fdtrc, ndtr

from .._autoregression import LONGEST_ORDER, correlogram
from .._linalg import squared_lengths
from .._moments.series import NO_BORDERS
from .._types import Floats, Ints
from .autoregressions import Autoregressions
from .correction import error_sizes

# A year of quarters, months, weeks or days; a week of working days, days, hours or half hours; a
# day of hours, or of 30, 15, 10, 5 or 1 minutes.
_CALENDAR = np.array([4, 5, 7, 12, 24, 48, 52, 96, 144, 168, 288, 336, 365, 672, 1440])
_ROWS_PER_LAG = 15  # For the short lags.
_FEWEST_CYCLES = 3  # No lag costs more than a third of the rows.
_MOST_MULTIPLES = 7  # Of a season. So a day brings its week along.
_LONGEST_LAG = 1500  # The test of stability takes time by its square.
# More would not change the choice.
_MOST_ROWS = 20_000
_MOST_COLUMNS = 100
_LEVEL = 0.002  # The chance of a false season, in each of the three searches.
_LEAST_CORRELATION = 0.05  # A weaker season lowers the squared error by under 0.3%.
_N_NEIGHBOURS = 8  # The frequencies on each side of a line with which it is compared.


def choose_lags(series: Floats, most: int) -> Ints:
    """For standardised columns (n, p) without gaps. No lag exceeds ``most``."""
    n_rows = len(series)
    short = np.arange(1, max(min(LONGEST_ORDER, n_rows // _ROWS_PER_LAG, most), 1) + 1)
    longest = min(n_rows // _FEWEST_CYCLES, most, _LONGEST_LAG)
    series = series[-_MOST_ROWS:, np.ptp(series, axis=0) > 0]
    if not series.size or longest < _CALENDAR[0]:
        return short
    series = series[:, :: -(-series.shape[1] // _MOST_COLUMNS)]
    seasons = _spectral_lines(_errors(series, short[:1]), longest)
    lags = _with_seasons(short, seasons, n_rows, longest)
    for _ in range(2):
        season = _echo(_errors(series, lags), lags, longest)
        # Beside one season, echoes at other periods than the calendar's are its side effects.
        if not season or (seasons and season not in _CALENDAR):
            break
        seasons.append(season)
        lags = _with_seasons(short, seasons, n_rows, longest)
    return lags


def _with_seasons(short: Ints, seasons: list[int], n_rows: int, longest: int) -> Ints:
    """The lag after each multiple of a season tells how much was new in that row."""
    lags = set(short.tolist())
    for season in seasons:
        count = min(max(n_rows // ((_FEWEST_CYCLES + 1) * season), 1), _MOST_MULTIPLES)
        lags |= {season - 1, *(k * season + step for k in range(1, count + 1) for step in (0, 1))}
    return np.array(sorted(lag for lag in lags if lag <= longest + 1))


def _errors(series: Floats, lags: Ints) -> Floats:
    """One-step errors with mean 0 and variance 1. They are softly clipped, so no spike rules."""
    observed = np.ones(series.shape, dtype=bool)
    errors = Autoregressions.fit(series, lags, observed, series.shape[1]).errors(series)
    errors = np.tanh((errors - errors.mean(axis=0)) / error_sizes(errors) / 2)
    errors -= errors.mean(axis=0)
    return errors / error_sizes(errors)


def _n_independent(errors: Floats) -> float:
    """The number of uncorrelated columns whose mean square would vary as much as that of these."""
    n_rows, n_columns = errors.shape
    squares = np.sum((errors.T @ errors / n_rows) ** 2) - n_columns * (n_columns - 1) / n_rows
    return float(n_columns**2 / max(squares, n_columns))


def _spectral_lines(errors: Floats, longest: int) -> list[int]:
    """The calendar's periods at which the mean periodogram far exceeds that of their neighbours."""
    n_rows = len(errors)
    count = _n_independent(errors)
    periods = _CALENDAR[n_rows / 2 > _CALENDAR]
    times = np.arange(len(errors))
    found = {}
    for period in periods.tolist():
        # As many neighbours lie on either side, so that a sloping spectrum is no line.
        reach = min(_N_NEIGHBOURS, round(n_rows / period) - 1)
        cycles = n_rows / period + np.arange(-reach, reach + 1)
        waves = np.exp(2j * np.pi * np.outer(cycles / n_rows, times))
        power = squared_lengths(waves.real @ errors) + squared_lengths(waves.imag @ errors)
        floor = np.sqrt(power[:reach].mean() * power[reach + 1 :].mean())
        chance = fdtrc(2 * count, 4 * reach * count, power[reach] / (floor or 1))
        if chance < _LEVEL / len(periods) and power[reach] == power.max():
            found[period] = power[reach]
    return [
        period
        for period in found
        if period <= longest
        and not any(
            # A harmonic of a longer season, or the weaker of two that the rows cannot tell apart.
            (other % period == 0 and 1 < other // period < _MOST_MULTIPLES)
            or (abs(n_rows / other - n_rows / period) < 1 and found[other] > found[period])
            for other in found
        )
    ]


def _echo(errors: Floats, used: Ints, longest: int) -> int:
    """The unused lag at which the errors are most autocorrelated; 0 if none stands out."""
    longest = min(longest, len(errors) - 2)
    n_pairs = len(errors) - np.arange(longest + 1)
    correlations = correlogram(errors, NO_BORDERS, longest).mean(axis=1) / n_pairs
    correlations[np.append(0, used[used <= longest])] = 0
    scores = correlations * np.sqrt(n_pairs * _n_independent(errors))
    scores /= max(np.median(np.abs(scores)) / 0.6745, 1)  # Real errors stray further than chance.
    # Half of the level goes to the calendar's few periods, and half to all the others.
    is_calendar = np.isin(np.arange(longest + 1), _CALENDAR)
    chances = ndtr(-scores) * np.where(is_calendar, is_calendar.sum(), longest)
    candidates = np.flatnonzero((chances < _LEVEL) & (correlations > _LEAST_CORRELATION))
    if not len(candidates):
        return 0
    best = candidates[np.argmax(scores[candidates] + is_calendar[candidates])]
    # A season's multiples are as autocorrelated as it is, and may be more so by chance.
    return next(
        lag
        for lag in range(2, best + 1)
        if best % lag == 0 and correlations[lag] > correlations[best] / 2
    )
