"""Finding a shift of level among the latest rows, from the one-step errors of an autoregression.

A shift of size d adds d (1 - the sum of the weights at lags up to k) to the error k rows later. So
a series that returns to its mean keeps erring to one side, while a spike does so only briefly. A
shift is subtracted before a forecast, and added to it again.
"""

from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats
from .autoregressions import Autoregressions

SHIFT_ROWS = 100  # The errors that are searched.
_LARGEST_ERROR = 3  # In standard deviations. No error counts for more, so a shift needs a few rows.
_LEAST_GAIN = 30  # In squared standard errors. Chance reaches it once in some 100,000 searches.
# A wandering series shows a shift in one error alone, as when a counter is reset. From this size on
# that is enough, once a few rows have followed.
_HUGE_ERROR = 30
_SPANS = (4, 8, 16, 32, 64, SHIFT_ROWS)  # Of the quick search, which only picks out suspects.
_SUSPECT = 4  # In standard errors.
_LEAST_PULL = 0.1  # A model with less pull to its mean follows a shift by itself.
_MOST_SHIFTS = 3
_N_ROUNDS = 5  # Of reweighting, which turns least squares into least absolute errors.
_LATEST = 3  # The last errors, most of which a shift must still explain.


class Shift(NamedTuple):
    age: int  # The number of rows that it has moved; more than all, if it came before them.
    size: float
    pattern: Floats  # What it has added to the errors.


def suspects(errors: Floats) -> Bools:
    """From standardised errors (n, p), whether a shift is worth searching for after each row."""
    totals = np.vstack([np.zeros(errors.shape[1]), _clipped(errors).cumsum(axis=0)])
    rows = np.arange(1, len(totals))
    found = np.zeros(errors.shape, dtype=bool)
    for span in _SPANS:
        firsts = np.maximum(rows - span, 0)
        found |= (totals[1:] - totals[firsts]) ** 2 > _SUSPECT**2 * (rows - firsts)[:, None]
    last_huge = np.where(np.abs(errors) > _HUGE_ERROR, rows[:, None], -SHIFT_ROWS)
    return found | (rows[:, None] - np.maximum.accumulate(last_huge) < SHIFT_ROWS)


def find_levels(model: Autoregressions, errors: Floats, sizes: Floats, n_rows: int) -> Floats:
    """What shifts have added to each of the last rows (n_rows, p).

    ``errors`` (n, p) end at the last row, are in units of ``sizes`` (p,), and are 0 in the gaps.
    """
    errors = errors[-SHIFT_ROWS:]
    levels = np.zeros((n_rows, errors.shape[1]))
    if len(errors) <= _LATEST:
        return levels
    for column in np.flatnonzero(suspects(errors)[-1]).tolist():
        left = errors[:, column]
        for _ in range(_MOST_SHIFTS):
            shift = _best_shift(left, model, column)
            if shift is None:
                break
            levels[-shift.age :, column] += shift.size * sizes[column]
            left = left - shift.pattern
        # A shift that has just ended still explains most of the errors, but not the last ones.
        if np.median(np.abs(left[-_LATEST:]) - np.abs(errors[-_LATEST:, column])) > 1:
            levels[:, column] = 0
    return levels


def _clipped(errors: Floats) -> Floats:
    return np.clip(errors, -_LARGEST_ERROR, _LARGEST_ERROR)


def _best_shift(errors: Floats, model: Autoregressions, column: int) -> Shift | None:
    count = len(errors)
    weights = model.weights[:, column]
    response = 1 - (model.lags <= np.arange(count)[:, None]) @ weights
    since = np.arange(count) - np.arange(count)[:, None]  # A row for each start.
    patterns = np.where(since >= 0, response[since], 0)
    ages = np.arange(count, 0, -1)
    if 1 - weights.sum() > _LEAST_PULL:
        patterns = np.vstack([patterns, np.full(count, 1 - weights.sum())])
        ages = np.append(ages, np.iinfo(np.int32).max)
    patterns = patterns * (errors != 0)
    # Steps between errors are blind to a shift, and show whether the rows have become volatile.
    scale = max(np.median(np.abs(np.diff(errors))) / 0.954, 1)
    trust = np.ones_like(patterns)
    for _ in range(_N_ROUNDS):
        sizes = (trust * patterns) @ errors / (np.sum(trust * patterns**2, axis=1) + 1e-12)
        left = (errors - sizes[:, None] * patterns) / scale
        trust = 1 / np.maximum(np.abs(left), 1)
    gains = np.sum(_clipped(errors / scale) ** 2 - _clipped(left) ** 2, axis=1)
    n_huge = np.sum(np.abs(errors / scale) > _HUGE_ERROR) - np.sum(np.abs(left) > _HUGE_ERROR, 1)
    gains += _LEAST_GAIN * n_huge * (ages > _LATEST)
    best = gains.argmax()
    if gains[best] < _LEAST_GAIN:
        return None
    return Shift(int(ages[best]), sizes[best], sizes[best] * patterns[best])
