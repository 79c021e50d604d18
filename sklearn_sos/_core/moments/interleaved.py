"""The sums at the first lag, dealt out to a few *parts* as cards are: pair t goes to part t mod K.

Every part then has its share of each calm and each wild spell, however short. So the scatter
between the parts estimates the variance of their total under any change of variance, in any
direction, and without the rows. Parts have the shape (K, p + 1, p + 1) of lagged sums.
"""

import numpy as np

from ..._input.series import ArraySeries, Origin, even_length
from ..._utils.linalg import symmetrised, window_rows
from ..._utils.types import Floats

# The counts are primes, so that a season seldom falls in step with them. A fit stores its parts,
# and so has few if they are large.
_N_PARTS = 31
_FEW_PARTS = 7
_MANY_COLUMNS = 100


def n_parts_for(n_columns: int) -> int:
    return _N_PARTS if n_columns <= _MANY_COLUMNS else _FEW_PARTS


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
    return np.roll(parts, first, axis=0)


@np.errstate(over="ignore", invalid="ignore")  # The sums at lag 0 are checked for that.
def interleaved_sums(series: ArraySeries, origin: Origin, n_parts: int) -> Floats:
    """One pass. A pair has the number of its later row, counted from the start of this piece."""
    width = len(origin.shift) + 1
    lag = int(series.lags[0])
    parts = np.zeros((n_parts, width, width))
    length = even_length(series.n_rows, max(3 * window_rows(width), lag))
    for window in series.windows(origin, length, lag) if n_parts else ():
        parts += deal_pairs(*window.pairs(lag), window.start - series.offset, n_parts)
    return symmetrised(parts)
