"""Columns that have stopped moving, as the sales of a discontinued product do.

A *run* is the number of values in a row that equal the one before them. NaN are skipped.
"""

import numpy as np

from .._utils.types import Bools, Floats, Ints
from .gaps import latest_values


def has_stopped(series: Floats) -> Bools:
    """Whether each series ends in a run over twice as long as any before it."""
    runs = find_runs(series)
    return runs[-1] > 2 * _longest_earlier(runs) + 4


def resting_share(series: Floats) -> Floats:
    """The share of each series' values that equal its median. They must have no NaN."""
    return np.mean(series == np.median(series, axis=0), axis=0)


def find_runs(series: Floats) -> Ints:
    """The run (n, p) that each series has reached at each row."""
    counts = np.cumsum(~np.isnan(series), axis=0)
    changes = np.diff(latest_values(series), axis=0, prepend=np.nan) != 0
    return counts - np.maximum.accumulate(np.where(changes, counts, 0))


def longest_pauses(runs: Ints) -> Floats:
    """For each series (p,), the longest run after which it may still go on as before.

    A holiday joins the nights or weekends around it, so that is five times its usual pause.
    """
    return 5.0 * _longest_earlier(runs) + 4


def _longest_earlier(runs: Ints) -> Ints:
    is_last_run = np.logical_and.accumulate(runs[::-1] > 0)[::-1]
    return np.where(is_last_run, 0, runs).max(axis=0)
