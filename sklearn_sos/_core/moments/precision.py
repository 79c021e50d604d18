"""How coarsely each column was rounded, as the grid that its values lie on shows."""

from dataclasses import dataclass

import numpy as np

from ..._input.series import Origin
from ..._utils.types import Bools, Floats, Rows

_SAMPLE_SIZE = 64  # Rows. The median of so many is well within a standard deviation of the mean.
_NEAR_ROUNDING = 1000  # A sample that spans fewer rounding errors may be of a constant column.
# So many distinct values fit a grid by chance once in 10**8. Flags have fewer, and are not rounded.
_FEWEST_LEVELS = 12
_SAFE_EXPONENT = 300  # Numbers within 2**±300 can be squared and summed as they are.
_LARGEST_EXACT_SINGLE = 2.0**24  # Up to here, float32 holds every integer.


@dataclass(frozen=True)
class Precision:
    """How each column is stored, as far as the values seen can tell. All have shape (p,)."""

    magnitude: Floats  # The largest absolute value, rounded down to a power of two.
    single: Bools  # Every value seen is a float32, whatever type it came in.
    whole: Bools  # Every value seen is an integer.

    @property
    def unit(self) -> Floats:
        """1, or for an extreme column a power of two, by which division is exact."""
        exponent = np.frexp(self.magnitude)[1]
        return np.ldexp(1.0, np.where(np.abs(exponent) > _SAFE_EXPONENT, exponent - 1, 0))

    @property
    def relative_rounding(self) -> Floats:
        """A spread below this share of a column's size is rounding error."""
        # For float64 it allows 16 roundings, as sums of many terms have.
        exact = self.whole & (self.magnitude < _LARGEST_EXACT_SINGLE)
        return np.where(self.single & ~exact, 2.0**-24, 2.0**-49)

    def merged(self, other: "Precision") -> "Precision":
        return Precision(
            np.maximum(self.magnitude, other.magnitude),
            self.single & other.single,
            self.whole & other.whole,
        )


def find_origin(rows: Rows) -> tuple[Origin, Precision]:
    """The origin for the sums, and the columns' precision, from a small sample of the rows.

    The origin is the sample's median. Being near the mean, it keeps the sums from cancelling. Being
    a value of the data, it makes a constant column exactly zero.
    """
    sample = _complete_sample(rows)
    sample.sort(axis=0)
    precision = _precision_of(sample)
    # Rows outside the sample decide whether a column that barely varies inside it is constant.
    narrow = (
        sample[-1] - sample[0] <= _NEAR_ROUNDING * precision.relative_rounding * precision.magnitude
    )
    if narrow.any():
        step = max(2**16 // len(narrow), 1)
        for start in range(0, rows.shape[0], step):
            block = np.asarray(rows[start : start + step][:, narrow], dtype=np.float64)
            more = _precision_of(np.where(np.isfinite(block), block, 0))
            precision.magnitude[narrow] = np.maximum(precision.magnitude[narrow], more.magnitude)
            precision.single[narrow] &= more.single
            precision.whole[narrow] &= more.whole
    return Origin(sample[len(sample) // 2].copy(), precision.unit), precision


def _precision_of(values: Floats) -> Precision:
    with np.errstate(over="ignore", under="ignore"):
        single = (values.astype(np.float32) == values).all(axis=0)
    magnitude = power_of_two(np.abs(values).max(axis=0))
    return Precision(magnitude, single, (np.rint(values) == values).all(axis=0))


def power_of_two(sizes: Floats) -> Floats:
    """The next one down, or 0. A stored estimator must not hold the value itself."""
    return np.ldexp(np.sign(sizes), np.frexp(sizes)[1] - 1)


def complete_rows(rows: Rows, which: slice) -> Floats:
    """A float64 copy of the rows in ``which`` that are finite."""
    values = np.asarray(rows[which], dtype=np.float64)
    return values[np.isfinite(values).all(axis=1)]


def _complete_sample(rows: Rows) -> Floats:
    n_rows, n_columns = rows.shape
    sample = complete_rows(rows, slice(0, n_rows, max(n_rows // _SAMPLE_SIZE, 1)))
    for start in range(0, n_rows, 1024):
        if len(sample):
            break
        sample = complete_rows(rows, slice(start, start + 1024))
    return sample if len(sample) else np.zeros((1, n_columns))


def binary_grid(rows: Floats) -> Floats:
    """The largest power of two that divides all values of each column (p,); 0 if that is 1 or more.

    Floats that were large when they were rounded, and have lost their offset since, lie on such a
    grid. ``bits & -bits`` is the lowest bit that is set.
    """
    mantissas, exponents = np.frexp(rows)
    bits = np.ldexp(mantissas, 53).astype(np.int64)
    grid = np.ldexp((bits & -bits).astype(float), exponents - 53)
    grid = grid.min(axis=0, where=rows != 0, initial=np.inf)
    return np.where(grid < 1, grid, 0)


def grid_steps(rows: Floats) -> Floats:
    """The step of the grid that each column's values lie on, in any units; 0 if there is none.

    As in Euclid's algorithm, the differences of the sorted values are multiples of the step, and
    so are the differences of those, which are far smaller. The least one is tried.
    """
    steps = np.zeros(rows.shape[1])
    for first in range(0, rows.shape[1] if len(rows) > _FEWEST_LEVELS else 0, 1000):
        values = np.sort(rows[:, first : first + 1000].T, axis=1)
        precision = _precision_of(values.T)
        error = (12 * precision.relative_rounding * precision.magnitude)[:, None]
        differences = np.sort(np.diff(values), axis=1)
        both = np.hstack([differences, np.diff(differences)])
        step = both.min(axis=1, where=both > error, initial=np.inf, keepdims=True)
        # The step is known only to within the error, so large multiples of it prove nothing.
        multiples = differences / step
        testable = (differences > error) & (multiples * error < step)
        fits = testable & (np.abs(multiples - np.rint(multiples)) < 0.1)
        found = fits.sum(axis=1) >= np.maximum(0.9 * testable.sum(axis=1), _FEWEST_LEVELS)
        steps[first : first + 1000] = np.where(found, step[:, 0], 0)
    return steps
