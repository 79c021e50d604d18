"""The seasons that a forecaster uses, and the lags of the autoregressions that go with them."""

from typing import NamedTuple

import numpy as np

from .._utils.seasons import LONGEST_SEASON, WEEKS, find_periods, find_variance_periods, short_order
from .._utils.types import Floats, Ints

_YEARS = (4, 12, 52, 260, 364, 365)  # In rows.
_FEWEST_CYCLES = 3  # Of a season with lags, so that none costs more than a third of the rows.
_FEWEST_EXPECTED_CYCLES = 1.6  # Of any season. With fewer, nothing could show whether it helps.
_MOST_MULTIPLES = 7  # Of a season, among the lags. So a day brings its week along.
_LONGEST_LAG = 1500  # The test of stability takes time by its square.


class Seasons(NamedTuple):
    lags: Ints
    periods: Ints  # In rows. Some may be too long or too doubtful to have lags.
    is_found: bool  # Whether the values show any, and not only their dates or errors' sizes.


def find_seasons(series: Floats, most: int, expected: list[int], given: Ints | None) -> Seasons:
    """For standardised columns (n, p) without gaps. No lag but a first given one exceeds ``most``.

    ``expected`` are the periods that the dates suggest. If lags are ``given``, those are taken, and
    no season is used that is not among them. A long lag that stands alone is tested as a season.
    """
    n_rows = len(series)
    short = np.arange(1, max(min(short_order(n_rows), most), 1) + 1)
    listed = [] if given is None else given[np.diff(given, prepend=0) > 1].tolist()
    found = find_periods(series, [*expected, *(lag for lag in listed if lag > short[-1])])
    periods = found or find_variance_periods(series, expected)
    all_periods = _with_expected(periods, expected, n_rows)
    longest = min(n_rows // _FEWEST_CYCLES, most, _LONGEST_LAG)
    lags = _with_seasons(short, found, n_rows, longest)
    if given is not None:
        lags = np.union1d(given[given <= most], given[0])
        all_periods = np.intersect1d(all_periods, given)
    return Seasons(lags, all_periods, bool(found and len(all_periods)))


def _with_expected(found: list[int], expected: list[int], n_rows: int) -> Ints:
    """Without dates, a week suggests a year, and any other period but a year suggests a week."""
    periods = {*found, *expected}
    if found and not expected and found[0] not in _YEARS:
        periods.add(found[0] * (52 if found[0] in WEEKS else 7))
    if {364, 365} & periods:  # Only 52 whole weeks keep the day of the week.
        periods = periods - {364, 365} | {364 if 7 in found else 365}
    longest = min(n_rows / _FEWEST_EXPECTED_CYCLES, LONGEST_SEASON)
    return np.array(sorted(period for period in periods if period <= longest), dtype=np.int64)


def _with_seasons(short: Ints, seasons: list[int], n_rows: int, longest: int) -> Ints:
    """The lag after each multiple of a season tells how much was new in that row."""
    lags = set()
    for season in (season for season in seasons if season <= longest):
        count = min(max(n_rows // ((_FEWEST_CYCLES + 1) * season), 1), _MOST_MULTIPLES)
        lags |= {season - 1, *(k * season + step for k in range(1, count + 1) for step in (0, 1))}
    return np.array(sorted({*short.tolist(), *(lag for lag in lags if lag <= longest + 1)}))
