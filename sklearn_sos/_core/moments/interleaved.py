"""The sums at one lag, dealt out to a few *parts* as cards are: pair t goes to part t mod K.

Every part then has its share of each calm and each wild spell, however short. So the scatter
between the parts estimates the variance of their total under any change of variance, in any
direction, and without the rows. Parts have the shape (K, p + 1, p + 1) of lagged sums.
"""

import numpy as np

from ..._input.series import ArraySeries, Origin, even_length
from ..._utils.linalg import symmetrised, window_rows
from ..._utils.types import Floats, Ints

# The counts are primes, so that a season seldom falls in step with them. A fit stores its parts,
# and so has few if they are large.
N_PARTS = 31
_FEW_PARTS = 7
_MANY_COLUMNS = 100
FEW_ROWS_PER_COLUMN = 40  # With no more, the robust test keeps the rows, and needs no parts.


def n_parts_for(n_rows: int, n_columns: int) -> int:
    is_long = n_rows > FEW_ROWS_PER_COLUMN * n_columns
    return N_PARTS if n_columns <= _MANY_COLUMNS or is_long else _FEW_PARTS


def deal_pairs(earlier: Floats, later: Floats, first: int, n_parts: int) -> Floats:
    """The parts (K, w, w) of some consecutive pairs of rows (n, w), numbered from ``first``."""
    width = later.shape[1]
    n_rounds, n_left = divmod(len(later), n_parts)
    whole = n_rounds * n_parts
    shape = (n_rounds, n_parts, width)
    parts = earlier[:whole].reshape(shape).transpose(1, 2, 0) @ (
        later[:whole].reshape(shape).transpose(1, 0, 2)
    )
    parts[:n_left] += earlier[whole:, :, None] * later[whole:, None, :]
    return parts.take(np.arange(n_parts) - first % n_parts, axis=0)


def deal_some(earlier: Floats, later: Floats, numbers: Ints, n_parts: int) -> Floats:
    """The same for pairs that have any ``numbers``. Each takes the first free round of its part."""
    order = np.argsort(numbers % n_parts, kind="stable")
    parts = numbers[order] % n_parts
    rounds = np.arange(len(parts)) - np.searchsorted(parts, parts)
    dealt = np.zeros((2, n_parts, rounds.max(initial=0) + 1, later.shape[1]))
    dealt[:, parts, rounds] = earlier[order], later[order]
    return dealt[0].swapaxes(1, 2) @ dealt[1]


@np.errstate(over="ignore", invalid="ignore")  # The sums at lag 0 are checked for that.
def interleaved_sums(series: ArraySeries, origin: Origin, n_parts: int, lag: int) -> Floats:
    """One pass. A pair has the number of its later row, counted from the start of this piece."""
    width = len(origin.shift) + 1
    parts = np.zeros((n_parts, width, width))
    length = even_length(series.n_rows, max(3 * window_rows(width), lag))
    for window in series.windows(origin, length, lag) if n_parts else ():
        parts += deal_pairs(*window.pairs(lag), window.start - series.offset, n_parts)
    return symmetrised(parts)
