"""The lagged sums of consecutive blocks of prefiltered rows.

Their total gives the autocovariances, and their spread shows the error of that total without any
model of the noise. *Colour* is the autocorrelation that the noise still has after the prefilter.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._autoregression import correlogram
from .._linalg import inverse_root
from .._moments.series import Window, add_by_block, sum_over_windows
from .._types import Floats, Ints
from .prefilter import Prefilter
from .whitening import Whitened

_MOST_NUMBERS = 2**24  # In the terms of all blocks: 128 MB. Beyond it there are fewer blocks.
_MOST_DOUBLE_PRODUCTS = 10**9  # About a tenth of a second.
_FEWEST_BLOCKS = 32  # Fewer would give no usable variance.
_LARGEST_BLOCK = 2 * 10**7  # Numbers. Even in single precision, the fewest blocks then take 2.6 GB.
_NEIGHBOURS = 3  # The colour that the prefilter leaves correlates blocks up to this far apart.
_STANDS_OUT = 3  # In standard errors. Smaller autocorrelations of the noise are taken for zero.


@dataclass(frozen=True)
class Blocks:
    """Each block's part of the whitened covariance (first) and of each autocovariance."""

    terms: Floats  # (n_blocks, 1 + L, r, r)
    n_pairs: Floats  # (L,)
    directions: Floats  # (r, r): each coordinate of the terms, among the whitened columns
    # (r, r): the rows are clipped, so each is `v @ bound` for some v of length 1 or less
    bound: Floats


def exceeds_memory(n_rows: int, rank: int) -> bool:
    """Whether the rows are too many to hold, so that only their blocks can be."""
    return n_rows * rank > _MOST_NUMBERS


def fits_in_blocks(n_lags: int, rank: int) -> bool:
    return n_lags * rank**2 <= _LARGEST_BLOCK


def check_block_size(n_lags: int, rank: int) -> None:
    if not fits_in_blocks(n_lags, rank):
        gigabytes = n_lags * rank**2 * _FEWEST_BLOCKS * 4e-9
        raise ValueError(
            f"Sign flips and shared noise need over {gigabytes:.0f} GB for {n_lags:,} lags of "
            f"{rank:,} sources. Use fewer lags, or a smaller max_rank, so that the lags times the "
            f"rank squared are at most {_LARGEST_BLOCK:,}."
        )


def measure_blocks(data: Whitened, prefilter: Prefilter, n_blocks: int) -> Blocks:
    """One pass. Blocks have equally many complete rows, and a pair is in that of its later row."""
    lags = data.series.lags
    whitening = data.whitening
    n_complete = data.moments.n_complete
    check_block_size(len(lags), whitening.rank)
    size = len(lags) * whitening.rank**2
    count = min(n_blocks, max(_MOST_NUMBERS // size, _FEWEST_BLOCKS), n_complete)
    # Large or long sums are in single precision, which halves their memory and their time.
    is_large = count * size > _MOST_NUMBERS // 2 or n_complete * size > _MOST_DOUBLE_PRODUCTS
    dtype = np.float32 if is_large else np.float64
    starts = data.complete_rows.numbers(np.arange(count) * n_complete // count)
    sums = sum_over_windows(
        data.series,
        partial(_block_sums, prefilter, lags, np.append(starts, data.moments.n_rows), dtype),
        mean=whitening.mean,
        matrix=whitening.whitener @ prefilter.basis,
        overlap=int(lags[-1]) + prefilter.order,
        add=add_by_block,
    )
    counts = np.maximum(sum(block[:, -1, -1].astype(float) for block in sums.values()), 1)
    total = sum(block[0].astype(float) for block in sums.values()) / counts[0]
    mean = total[-1, :-1]
    whitener = inverse_root(total[:-1, :-1] - np.outer(mean, mean))
    centring: Floats = np.vstack([whitener, -mean @ whitener]).astype(dtype)
    terms = np.empty((count, len(counts), *whitener.shape), dtype)
    for number, term in enumerate(terms):
        half = centring.T @ sums.pop(number) @ centring
        np.add(half, half.swapaxes(1, 2), out=term)
    terms /= 2 * counts[:, None, None].astype(dtype)
    return Blocks(terms, counts[1:], prefilter.basis @ whitener, prefilter.radius * whitener)


def _block_sums(
    prefilter: Prefilter, lags: Ints, cuts: Ints, dtype: Any, window: Window
) -> dict[int, Floats]:
    """The lagged sums (1 + L, r + 1, r + 1) of each block that the window meets."""
    window = prefilter.apply(window)
    sums = {}
    window = replace(window, values=window.values.astype(dtype, copy=False))
    n_rows, width = window.values.shape
    cuts = np.clip(cuts - window.start, 0, n_rows - window.overlap)
    for number in np.flatnonzero(np.diff(cuts)).tolist():
        sums[number] = np.empty((1 + len(lags), width, width), dtype)
        for total, lag in zip(sums[number], [0, *lags.tolist()], strict=True):
            earlier, later = window.pairs(lag, *cuts[number : number + 2].tolist())
            np.dot(earlier.T, later, out=total)
    return sums


def colour_factors(
    noises: Floats, segment_starts: Ints, n_rows: int, n_blocks: int
) -> tuple[float, float]:
    """Two factors by which colour raises the variance of a sample autocovariance.

    By Bartlett's formula the first is 1 + 2 times the sum of the noise's squared autocorrelations,
    here those of an excerpt (n, m) of noises. The second is the part of it that neighbouring blocks
    cannot show, since it comes from long lags, as after a seasonal difference.
    """
    sums = correlogram(noises, segment_starts, len(noises) // 2).sum(axis=1)
    lags = np.arange(1, len(sums))
    squares = (sums[1:] / (sums[0] or 1)) ** 2
    chance = (1 + 2 * squares[squares > _STANDS_OUT**2 / noises.size].sum()) / noises.size
    squares = np.where(squares > _STANDS_OUT**2 * chance, squares / (1 - lags / len(noises)), 0)
    # The share of the pairs of rows at each lag that lie in one block, or in neighbouring ones.
    covered = np.clip(_n_neighbours(n_blocks) + 1 - lags * n_blocks / n_rows, 0, 1)
    total = float(1 + 2 * squares.sum())
    return total, total / (1 + 2 * squares @ covered)


def _n_neighbours(n_blocks: int) -> int:
    """Each costs degrees of freedom, so there is one for every 20 blocks, and the first from 10."""
    return min(max(n_blocks // 20, 1), _NEIGHBOURS) if n_blocks >= 10 else 0


class CovarianceOfTotal:
    """Estimates the covariance across lags of a sum over blocks, from how the blocks differ.

    It is a truncated-kernel (HAC) estimate: the sum of the products of the centred terms of blocks
    that are neighbours, times the factor ``distant`` for all others. That is a quadratic form in
    the terms, whose matrix (n_blocks, n_blocks) is ``form``.
    """

    def __init__(self, terms: Floats, distant: float) -> None:
        shares = np.einsum("bii->b", terms[:, 0], dtype=np.float64) / terms.shape[-1]
        numbers = np.arange(len(shares))
        near = np.abs(numbers - numbers[:, None]) <= _n_neighbours(len(shares))
        centring = np.eye(len(shares)) - shares[:, None]
        form = centring.T @ near @ centring
        self.form = form / max(form.diagonal() @ shares, 1e-3)  # Unbiased, despite centring.
        # The estimate's own error spreads a statistic, as an F is wider than a chi-square.
        self.inflation = min(1 + np.sum((self.form * shares) ** 2), 1.5)
        # Centring takes a share of the distant covariance out of the near one.
        leak = min(float(shares @ near @ shares), 0.5 / distant)
        self.form *= distant * (1 - leak) / (1 - leak * distant)

    def __call__(self, entries: Floats) -> Floats:
        """From (n_blocks, n_lags, n_entries) to (n_lags, n_lags), added up over the entries."""
        return np.tensordot(entries, np.tensordot(self.form, entries, 1), axes=([0, 2], [0, 2]))
