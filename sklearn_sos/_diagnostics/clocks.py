"""Columns that hold the time: counters, epoch times, and dates written as numbers."""

import numpy as np

from .._moments.sample import Sample
from .._types import Floats
from .._warnings import warn
from .._wording import Names, columns_named

_FEWEST_STEPS = 12


def warn_about_clocks(sample: Sample, names: Names) -> None:
    steps = sample.steps
    if len(steps) < _FEWEST_STEPS:
        return
    # A clock goes one way, except where it starts again.
    one_way = np.minimum((steps > 0).sum(axis=0), (steps < 0).sum(axis=0)) <= len(steps) / 10
    clocks = [
        column
        for column in np.flatnonzero(one_way).tolist()
        if _ticks(steps[:, column]) or _reads_as_time(sample.rows[:, column])
    ]
    if clocks:
        warn(
            f"X seems to hold a time or a counter in {columns_named(names, clocks)}, which will "
            "pass for the strongest signal. Drop it, or make it the index of a pandas frame."
        )


def _ticks(steps: Floats) -> bool:
    """Most steps are alike. Months differ by a tenth, and weekends interrupt."""
    usual = np.median(steps)
    return bool(usual and np.mean(np.abs(steps - usual) <= 0.11 * abs(usual)) >= 0.65)


def _reads_as_time(values: Floats) -> bool:
    """Sorted values in the range of epoch times, or of yyyy, yyyymm and so on to seconds."""
    steps, low, high = np.diff(values), values.min(), values.max()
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
