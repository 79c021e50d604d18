"""Finding the direction whose variance clusters most, and testing that against shuffled rows.

The *size* of a value y is log(1 + y² / c), so that no spike rules. A series' *clustering* is the
correlation of the sizes of two nearby rows, with weights that fall exponentially. Shuffling the
rows destroys that, but keeps heavy tails and skew. Rows (n, m) are white errors, without gaps.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._utils.linalg import TINY, squared_lengths
from .._utils.parallel import map_in_threads
from .._utils.sequential import PValue, excess, sequential_pvalue
from .._utils.types import Floats

_MEMORIES = (2, 10, 50)  # Of those weights, in rows.
_ROWS_PER_MEMORY = 10
_BLOCK = 64  # Rows; see `neighbours`.
_SIZE_SCALE = 4  # The c above.
_N_STARTS = 3  # For each memory.
_N_STEPS = 6
_LONGEST_ROW = 2  # In squared length, over the mean. The starts are found from rows clipped there.
_FIRST_RESAMPLES = 16
_PILOT_ROWS = 3000
_MOST_ROWS = 30_000  # Of any resample. By then, the z-scores of chance hardly fall any more.
_FEWEST_RESAMPLES = 199
_NEARLY_AS_LARGE = 0.9  # Chance gives a subspace with this share of the directions about 2% less.


class Strongest(NamedTuple):
    statistics: Floats  # For each memory: the greatest clustering, as a z-score.
    directions: Floats  # (memories, m): where each is found


def clustering(sources: Floats) -> Floats:
    """That of each source (m,) of unit variance, averaged over the memories."""
    sizes = standard_sizes(sources.T)
    memories = _memories(len(sources))
    return np.mean([np.mean(sizes * neighbours(sizes, one), axis=1) for one in memories], axis=0)


def neighbours(series: Floats, memory: int) -> Floats:
    """For series (k, n), the weighted mean of the values around each, which is itself left out.

    A recursive filter over all rows would be far slower than one product for each block of
    them. So that filter only carries what lies outside a block to its two ends.
    """
    from scipy.signal import lfilter  # Slow to import.

    n_series, n_rows = series.shape
    within, from_ends, fading = _block_weights(memory, series.dtype)
    padded = np.zeros((n_series, n_rows + -n_rows % _BLOCK), series.dtype)
    padded[:, :n_rows] = series
    blocks = padded.reshape(n_series, padded.shape[1] // _BLOCK, _BLOCK)
    at_start, at_end = (blocks @ from_ends.T).transpose(2, 0, 1)
    outside = lfilter([0, 1], [1, -fading], [at_end, at_start[:, ::-1]])
    ends = np.stack([outside[0], outside[1, :, ::-1]], axis=2, dtype=series.dtype)
    return (blocks @ within + ends @ from_ends * (0.5 / memory)).reshape(padded.shape)[:, :n_rows]


@cache
def _block_weights(memory: int, dtype: np.dtype[np.float64]) -> tuple[Floats, Floats, float]:
    """Those between the rows of a block, their fading from either end, and that across it."""
    places = np.arange(_BLOCK)
    powers = (1 - 1 / memory) ** places
    within = np.append(0, powers * 0.5 / memory)[np.abs(places - places[:, None])]
    from_ends = np.array([powers, powers[::-1]], dtype)
    return within.astype(dtype), from_ends, (1 - 1 / memory) ** _BLOCK


def standard_sizes(series: Floats) -> Floats:
    """For series (k, n), with mean 0 and variance 1."""
    sizes = np.log1p(series**2 / _SIZE_SCALE)
    sizes -= sizes.mean(axis=1, keepdims=True)
    return sizes / np.sqrt(squared_lengths(sizes)[:, None] / sizes.shape[1] + 1e-12)


def strongest(rows: Floats) -> Strongest:
    """By Newton's steps as in FastICA, from several starts."""
    n_rows, rank = rows.shape
    # Twice as fast, and precise enough for a test and a start.
    rows = rows.astype(np.float32, copy=False)
    memories = _memories(n_rows)
    norms = squared_lengths(rows) + TINY
    clipped = rows * np.sqrt(np.minimum(_LONGEST_ROW * rank / norms, 1))[:, None]
    directions = _starts(clipped, [min(2 * memory, n_rows) for memory in memories])
    scales = np.sqrt((2 * np.repeat(memories, len(directions) // len(memories)) - 1) / n_rows)
    steps = []
    while True:
        series = directions @ rows.T
        sizes = standard_sizes(series)
        groups = zip(sizes.reshape(len(memories), -1, n_rows), memories, strict=True)
        around = np.vstack([neighbours(own, memory) for own, memory in groups])
        steps.append(np.column_stack([np.einsum("kn,kn->k", sizes, around) * scales, directions]))
        if len(steps) == _N_STEPS or rank == 1:
            break
        # A size has the slope 2 y w, and the curvature 2 w (2 c w - 1).
        weights = 1 / (_SIZE_SCALE + series**2)
        around *= weights
        curvatures = 2 * _SIZE_SCALE * np.einsum("kn,kn->k", around, weights) - around.sum(axis=1)
        moved = (around * series) @ rows - curvatures[:, None] * directions
        moved += 1e-12 * directions
        directions = moved / np.linalg.norm(moved, axis=1, keepdims=True)
    tried = np.stack(steps, axis=1).reshape(len(memories), -1, 1 + rank)
    best = tried[np.arange(len(memories)), tried[:, :, 0].argmax(axis=1)]
    return Strongest(best[:, 0], best[:, 1:])


class ShuffleTest:
    """Tests of ever smaller subspaces.

    A larger subspace has larger statistics by chance. So its resamples are kept, and a statistic
    that lies far beyond those needs no new ones. The first ones of a long series have fewer rows,
    which does not make their z-scores smaller. Those of a subspace that is only a little larger
    decide either way.
    """

    def __init__(self, alpha: float, generator: np.random.Generator) -> None:
        self._alpha = alpha
        self._generator = generator
        self._n_resamples = max(_FEWEST_RESAMPLES, round(2 / alpha) - 1)
        self._resampled: list[Floats] = []
        self._rank = 0  # That of the subspace in which they began, if they have all rows.

    def __call__(self, rows: Floats, observed: Floats) -> PValue:
        if not self._resampled and len(rows) > 2 * _PILOT_ROWS:
            self._draw(rows, _PILOT_ROWS)
        outcome = self._pvalue(observed) if self._resampled else None
        if outcome and outcome.pvalue < self._alpha:
            return outcome._replace(mark="<=")
        if rows.shape[1] <= _NEARLY_AS_LARGE * self._rank or not self._rank:
            self._resampled = []
            self._rank = rows.shape[1]
            outcome = None
        while outcome is None:
            self._draw(rows, min(len(rows), _MOST_ROWS))
            outcome = self._pvalue(observed)
        return outcome

    def most_significant(self, found: Strongest) -> Floats:
        """The direction (m,) whose statistic lies farthest beyond the latest resamples.

        The greatest statistic would not do. In a wide table, chance gives the longest memory a
        greater one than a true source has.
        """
        return found.directions[excess(found.statistics, np.array(self._resampled)).argmax()]

    def _draw(self, rows: Floats, n_rows: int) -> None:
        count = len(self._resampled)
        n_new = min(max(count // 2, _FIRST_RESAMPLES), self._n_resamples - count)
        seeds = self._generator.integers(2**63, size=n_new).tolist()
        single: Floats = rows.astype(np.float32)

        def measure(seed: int) -> Floats:
            order = np.random.default_rng(seed).permutation(len(rows))[:n_rows]
            return strongest(single.take(order, axis=0)).statistics

        self._resampled += (
            map_in_threads(measure, seeds) if n_rows > _PILOT_ROWS else map(measure, seeds)
        )

    def _pvalue(self, observed: Floats) -> PValue | None:
        return sequential_pvalue(
            observed, np.array(self._resampled), self._alpha, self._n_resamples
        )


def _memories(n_rows: int) -> list[int]:
    return [_MEMORIES[0], *(one for one in _MEMORIES[1:] if _ROWS_PER_MEMORY * one <= n_rows)]


def _starts(rows: Floats, lengths: list[int]) -> Floats:
    """A few directions (k, m) for each length of a block of rows, one length after another.

    They are the leading eigenvectors of the sum of A[s] A[t] over the pairs of rows in a block,
    where A[t] is the outer product of row t, less the mean one.
    """
    n_rows, rank = rows.shape
    with_itself = (rows.T * squared_lengths(rows)) @ rows
    total = rows.T @ rows
    padded = np.vstack([rows, np.zeros((lengths[-1], rank), rows.dtype)])
    sums = []
    for length in lengths:
        own = padded[: -(-n_rows // length) * length]
        blocks = own.reshape(-1, length, rank)
        # Both sums are over all pairs, a row with itself included.
        if length < rank:
            pairs = own.T @ (blocks @ blocks.swapaxes(1, 2).copy() @ blocks).reshape(-1, rank)
        else:
            products = (blocks.swapaxes(1, 2).copy() @ blocks).reshape(-1, rank)
            pairs = products.T @ products
        sums.append(pairs - with_itself - (length - 1) * total @ total / n_rows)
    return np.linalg.eigh(sums)[1].swapaxes(1, 2)[:, -_N_STARTS:].reshape(-1, rank)
