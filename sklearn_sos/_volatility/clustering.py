"""Finding the direction whose variance clusters most, and testing that against shuffled rows.

The *size* of a value y is log(1 + y² / c), so that no spike rules. A series' *clustering* is the
correlation of the sizes of two nearby rows, with weights that fall exponentially. Shuffling the
rows destroys that, but keeps heavy tails and skew. Rows (n, m) are white errors, without gaps.
"""

from typing import NamedTuple

import numpy as np

from .._utils.linalg import TINY, squared_lengths
from .._utils.sequential import PValue, excess, sequential_pvalue
from .._utils.types import Floats

_MEMORIES = (2, 10, 50)  # Of those weights, in rows.
_ROWS_PER_MEMORY = 10
_SIZE_SCALE = 4  # The c above.
_N_STARTS = 3  # For each memory.
_N_STEPS = 6
_LONGEST_ROW = 2  # In squared length, over the mean. The starts are found from rows clipped there.
_FIRST_RESAMPLES = 16
_PILOT_ROWS = 3000
_FEWEST_RESAMPLES = 199


class Strongest(NamedTuple):
    statistics: Floats  # For each memory: the greatest clustering, as a z-score.
    directions: Floats  # (memories, m): where each is found


def clustering(sources: Floats) -> Floats:
    """That of each source (m,) of unit variance, averaged over the memories."""
    sizes = standard_sizes(sources.T)
    memories = _memories(len(sources))
    return np.mean([np.mean(sizes * neighbours(sizes, one), axis=1) for one in memories], axis=0)


def neighbours(series: Floats, memory: int) -> Floats:
    """For series (k, n), the weighted mean of the values around each, which is itself left out."""
    from scipy.signal import lfilter  # Slow to import.

    weights = np.array([[0, 0.5 / memory], [1, 1 / memory - 1]], dtype=series.dtype)
    return lfilter(*weights, series) + lfilter(*weights, series[:, ::-1])[:, ::-1]


def standard_sizes(series: Floats) -> Floats:
    """For series (k, n), with mean 0 and variance 1."""
    sizes = np.log1p(series**2 / _SIZE_SCALE)
    sizes -= sizes.mean(axis=1, keepdims=True)
    return sizes / np.sqrt(squared_lengths(sizes)[:, None] / sizes.shape[1] + 1e-12)


def strongest(rows: Floats) -> Strongest:
    """By Newton's steps as in FastICA, from several starts."""
    n_rows, rank = rows.shape
    rows = rows.astype(np.float32)  # Twice as fast, and precise enough for a test and a start.
    memories = _memories(n_rows)
    norms = squared_lengths(rows) + TINY
    clipped = rows * np.sqrt(np.minimum(_LONGEST_ROW * rank / norms, 1))[:, None]
    statistics = np.full(len(memories), -np.inf)
    best = np.empty((len(memories), rank))
    for place, memory in enumerate(memories):
        directions = _starts(clipped, min(2 * memory, n_rows))
        for _ in range(_N_STEPS if rank > 1 else 1):
            series = directions @ rows.T
            sizes = standard_sizes(series)
            around = neighbours(sizes, memory)
            scores = np.einsum("kn,kn->k", sizes, around) * np.sqrt((2 * memory - 1) / n_rows)
            if scores.max() > statistics[place]:
                statistics[place] = scores.max()
                best[place] = directions[scores.argmax()]
            # A size has the slope 2 y w, and the curvature 2 w (2 c w - 1).
            weights = 1 / (_SIZE_SCALE + series**2)
            around *= weights
            curvatures = np.einsum("kn,kn->k", around, 2 * _SIZE_SCALE * weights - 1)
            moved = (around * series) @ rows - curvatures[:, None] * directions
            moved += 1e-12 * directions
            directions = moved / np.linalg.norm(moved, axis=1, keepdims=True)
    return Strongest(statistics, best)


class ShuffleTest:
    """Tests of ever smaller subspaces.

    A larger subspace has larger statistics by chance. So its resamples are kept, and a statistic
    that lies far beyond those needs no new ones. The first ones of a long series have fewer rows,
    which does not make their z-scores smaller.
    """

    def __init__(self, alpha: float, generator: np.random.Generator) -> None:
        self._alpha = alpha
        self._generator = generator
        self._n_resamples = max(_FEWEST_RESAMPLES, round(2 / alpha) - 1)
        self._resampled: list[Floats] = []

    def __call__(self, rows: Floats, observed: Floats) -> PValue:
        if not self._resampled and len(rows) > 2 * _PILOT_ROWS:
            self._draw(rows, _PILOT_ROWS)
        if self._resampled:
            outcome = self._pvalue(observed)
            if outcome and outcome.mark == "<=" and outcome.pvalue < self._alpha:
                return outcome
        self._resampled = []
        outcome = None
        while outcome is None:
            self._draw(rows, len(rows))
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
        for _ in range(min(max(count // 2, _FIRST_RESAMPLES), self._n_resamples - count)):
            order = self._generator.permutation(len(rows))[:n_rows]
            self._resampled.append(strongest(rows[order]).statistics)

    def _pvalue(self, observed: Floats) -> PValue | None:
        return sequential_pvalue(
            observed, np.array(self._resampled), self._alpha, self._n_resamples
        )


def _memories(n_rows: int) -> list[int]:
    return [_MEMORIES[0], *(one for one in _MEMORIES[1:] if _ROWS_PER_MEMORY * one <= n_rows)]


def _starts(rows: Floats, length: int) -> Floats:
    """Directions (k, m): the leading eigenvectors of the sum of A[s] A[t] over the pairs of rows in
    a block, where A[t] is the outer product of row t, less the mean one."""
    rank = rows.shape[1]
    rows = rows[: len(rows) // length * length]
    blocks = rows.reshape(-1, length, rank)
    # Both sums are over all pairs, a row with itself included.
    if length < rank:
        pairs = rows.T @ (blocks @ blocks.swapaxes(1, 2) @ blocks).reshape(-1, rank)
    else:
        products = (blocks.swapaxes(1, 2) @ blocks).reshape(-1, rank)
        pairs = products.T @ products
    pairs -= (rows.T * squared_lengths(rows)) @ rows
    total = rows.T @ rows
    pairs -= (length - 1) * total @ total / len(rows)
    return np.linalg.eigh(pairs)[1].T[-_N_STARTS:]
