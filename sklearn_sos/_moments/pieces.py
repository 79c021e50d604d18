"""A pass over rows in memory, piece by piece: on several cores, and with its progress shown.

The pieces depend on the shape of the data alone, and are merged in order.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import reduce

from .._progress import progress
from .._threads import map_in_threads
from .._types import Result

_CELLS_PER_PIECE = 2**20
_BLAS_SHARES_FROM = 48  # Wider products keep all cores busy by themselves.


def even_pieces(n_rows: int, n_columns: int, reach: int) -> list[range]:
    """One piece, or an even number that grows slowly, since each costs a little extra work."""
    shortest = max(_CELLS_PER_PIECE // n_columns, 200 * n_columns, 200 * reach)
    count = 2 * math.ceil(math.sqrt(n_rows / shortest) / 3) if n_rows >= 2 * shortest else 1
    return [range(n_rows * i // count, n_rows * (i + 1) // count) for i in range(count)]


def reduce_pieces(
    measure: Callable[[range], Result],
    merge: Callable[[Result, Result], Result],
    pieces: Sequence[range],
    n_columns: int,
    verbose: bool,
) -> Result:
    if n_columns < _BLAS_SHARES_FROM:
        results = map_in_threads(measure, pieces)
    else:
        results = (measure(piece) for piece in pieces)
    n_rows = sum(map(len, pieces))

    def counted(advance: Callable[[int], object]) -> Iterator[Result]:
        for piece, result in zip(pieces, results, strict=True):
            advance(len(piece))
            yield result

    with progress("Pass over the rows", n_rows, "row", verbose) as advance, closing(results):
        return reduce(merge, counted(advance))
