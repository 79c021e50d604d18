"""Lagged sums of consecutive blocks of prepared rows, whose spread shows the error of the total."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._linalg import inverse_root, symmetrised
from .._moments.moments import Moments
from .._moments.series import Series, Window, sum_over_windows
from .._types import Floats, Ints
from .prefilter import Prefilter
from .whitening import Whitening

_MOST_NUMBERS = 2**24  # 128 MB of terms, beyond which there are fewer blocks,
_FEWEST_BLOCKS = 32  # but no fewer than give a usable variance.
_NEIGHBOURS = 3  # The colour that the prefilter leaves correlates blocks up to this far apart.


@dataclass(frozen=True)
class Blocks:
    """Terms that add up to the identity at lag 0, and to whitened autocovariances after it."""

    terms: Floats  # (n_blocks, 1 + L, r, r)
    n_pairs: Floats  # (L,)
    directions: Floats  # (r, r): each coordinate of the terms, among the whitened columns


def measure_blocks(
    series: Series, moments: Moments, whitening: Whitening, prefilter: Prefilter, n_blocks: int
) -> Blocks:
    """One pass over the rows. A pair belongs to the block of its later row."""
    lags, rank = series.lags, whitening.rank
    affordable = max(_MOST_NUMBERS // (len(lags) * rank**2), _FEWEST_BLOCKS)
    count = min(n_blocks, affordable, moments.n_rows)
    sums = sum_over_windows(
        series,
        partial(_block_sums, prefilter, lags, np.arange(count + 1) * moments.n_rows // count),
        mean=whitening.mean,
        matrix=whitening.whitener @ prefilter.basis,
        overlap=int(lags[-1]) + prefilter.order,
        add=_add_by_block,
    )
    counts = np.maximum(sum(block[:, -1, -1] for block in sums.values()), 1)
    total = sum(block[0] for block in sums.values()) / counts[0]
    mean = total[-1, :-1]
    whitener = inverse_root(total[:-1, :-1] - np.outer(mean, mean))
    centring = np.vstack([whitener, -mean @ whitener])
    terms = np.empty((count, len(counts), rank, rank))
    for number in range(count):
        terms[number] = symmetrised(centring.T @ sums.pop(number) @ centring)
    terms /= counts[:, None, None]
    return Blocks(terms, counts[1:], prefilter.basis @ whitener)


def _block_sums(prefilter: Prefilter, lags: Ints, cuts: Ints, window: Window) -> dict[int, Floats]:
    """The lagged sums (1 + L, r + 1, r + 1) of each block that the window meets."""
    window, sums = prefilter.apply(window), {}
    n_rows, width = window.values.shape
    cuts = np.clip(cuts - window.start, 0, n_rows - window.overlap)
    for number in np.flatnonzero(np.diff(cuts)).tolist():
        sums[number] = np.empty((1 + len(lags), width, width))
        for total, lag in zip(sums[number], [0, *lags.tolist()], strict=True):
            earlier, later = window.pairs(lag, *cuts[number : number + 2].tolist())
            np.dot(earlier.T, later, out=total)
    return sums


def _add_by_block(earlier: dict[int, Floats], later: dict[int, Floats]) -> dict[int, Floats]:
    shared = {number: earlier[number] + later[number] for number in earlier.keys() & later.keys()}
    return earlier | later | shared


class CovarianceOfTotal:
    """Estimates the covariance across lags of a sum over blocks, from how the blocks differ.

    It is the sum of the products of the centred terms of neighbouring blocks. ``shares``
    (n_blocks,) is the part of the total that each block is expected to hold.
    """

    def __init__(self, shares: Floats) -> None:
        numbers = np.arange(len(shares))
        # Each neighbour costs degrees of freedom, so few blocks can afford none.
        near = np.abs(numbers - numbers[:, None]) <= min(_NEIGHBOURS, len(shares) // 20)
        centring = np.eye(len(shares)) - shares[:, None]
        form = centring.T @ near @ centring
        self._form = form / max(form.diagonal() @ shares, 1e-3)  # Unbiased, despite centring.
        # The estimate's own error spreads a statistic, as an F is wider than a chi-square.
        self.inflation = min(1 + np.sum((self._form * shares) ** 2), 1.5)

    def __call__(self, entries: Floats) -> Floats:
        """From (n_blocks, n_lags, n_entries) to (n_lags, n_lags), added up over the entries."""
        return np.tensordot(entries, np.tensordot(self._form, entries, 1), axes=([0, 2], [0, 2]))
