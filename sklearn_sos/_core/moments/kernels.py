"""Two exact ways to sum the lagged products of a series, and the rule that picks one.

Both return *lagged sums*, of shape (1 + L, p + 1, p + 1): for lag 0 and each lag, the symmetrised
sum over all pairs of rows (a, b) of the outer product of (a, 1) and (b, 1). So the last row holds
the sums of the paired rows, and the corner their count.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.fft import dct

from ..._input.series import ArraySeries, Origin, even_length
from ..._utils.linalg import inverse_root, symmetrised, window_rows
from ..._utils.types import Floats, Ints

# The numbers in this file are where the timings of benchmarks/lagged_sums.py cross, or limits on
# memory. None changes a result.
_MOST_SPECTRUM_NUMBERS = 5 * 2**20  # Held at a time: 40 MB.
_WIDEST_GATHERED = 32  # Up to this width, one large product beats many small ones, despite a copy.
_LONGEST_TABLE = 700  # Beyond this length the fast transform beats a product with a cosine table.


def lagged_sums(
    series: ArraySeries, origin: Origin | None = None, missing: Ints | None = None
) -> Floats:
    """The lagged sums about ``origin``, by whichever kernel is quicker.

    Rows that have about the mean 0 and the variance 1 need no origin.
    """
    origin = origin or Origin(np.zeros(series.shape[1]), np.ones(series.shape[1]))
    with np.errstate(over="ignore", invalid="ignore"):
        sums = (cosine_sums if prefers_cosine(series) else direct_sums)(series, origin, missing)
    sums[:, -1, -1] = np.rint(sums[:, -1, -1])
    return sums


def prefers_cosine(series: ArraySeries) -> bool:
    """Whether `cosine_sums` should be quicker than `direct_sums`, and fit in memory.

    Costs are per row, in units of one lag of the direct kernel. The cosine kernel pays for its
    transform and for adding up its spectrum, but hardly for the number of lags.
    """
    width = series.rows.shape[1] + 1
    max_lag = series.max_lag
    n_lags = len(series.lags)
    length = series.padded_length()
    transform = (80 + 5 * min(max_lag, _LONGEST_TABLE // 3)) / (width + 2)
    accumulation = 1.5 * width / _blocks_per_window(_stride(max_lag), width, length)
    cosine = (transform + accumulation) * length / (series.n_rows + max_lag)
    direct = 2 * n_lags if len(series.segment_starts) else n_lags  # Segments cost a masked copy.
    # The cosine kernel's buffers grow with the largest lag, however few lags are wanted.
    fits_in_memory = max_lag <= 4 * n_lags or max_lag * width**2 <= 2**20
    long_enough = length >= 31 * max_lag and length * width >= 2**14
    return fits_in_memory and long_enough and cosine < direct


def direct_sums(series: ArraySeries, origin: Origin, missing: Ints | None = None) -> Floats:
    """One matrix product per lag and window."""
    width = len(origin.shift) + 1
    max_lag = series.max_lag
    length = even_length(series.n_rows, max(window_rows(width), max_lag))
    sums = np.zeros((1 + len(series.lags), width, width))
    for window in series.windows(origin, length, max_lag, missing=missing):
        for total, lag in zip(sums, [0, *series.lags.tolist()], strict=True):
            earlier, later = window.pairs(lag)
            # Unlike @, dot lets other threads run even when its result is small.
            total += np.dot(earlier.T, later)
    return symmetrised(sums)


def cosine_sums(series: ArraySeries, origin: Origin, missing: Ints | None = None) -> Floats:
    """All lags at once, from the cosine transforms of short overlapping blocks.

    With c[k] the orthonormal DCT-II of a block of n rows, the sum over k of
    ``cos(pi * k * lag / n) * outer(c[k], c[k])`` is the block's symmetrised lagged product, plus
    one term for each end that involves only the ``lag`` rows at that end. Blocks overlap by the
    largest lag. Subtracting the same sum for each overlap removes the pairs that two blocks
    share and, since an overlap begins one block and ends another, the end terms too.
    """
    width = len(origin.shift) + 1
    max_lag = series.max_lag
    stride = _stride(max_lag)
    size = stride + max_lag
    stop = series.padded_length()  # The last block ends in zeros, as the first begins.
    n_blocks = even_length(-(-stop // stride), _blocks_per_window(stride, width, stop))
    coefficients = np.empty((size + max_lag, n_blocks, width))
    # Narrow blocks are worth a copy that turns their many small products into one.
    gathered = np.empty((size, n_blocks, width)) if width <= _WIDEST_GATHERED else None
    frequencies = np.pi * np.concatenate([np.arange(size) / size, np.arange(max_lag) / max_lag])
    signs = np.repeat([1, -1], [size, max_lag])
    lags = np.concatenate([[0], series.lags])
    # A large spectrum is never held whole: each band of it goes straight into the lags.
    # With a single window there is nothing to hold it for, and a small band stays in the cache.
    most = _MOST_SPECTRUM_NUMBERS if n_blocks * stride < stop else _MOST_SPECTRUM_NUMBERS // 16
    band = min(max(most // width**2, 32), size + max_lag)
    spectrum = np.zeros((band, width, width))
    sums = np.zeros((len(lags), width, width))

    def empty_spectrum(first: int) -> None:
        """Add the band from frequency ``first`` to the sums of each lag, and clear it."""
        some = slice(first, first + band)
        flat = spectrum[: len(signs[some])].reshape(-1, width**2)
        for start in range(0, len(lags), 128):  # The cosines of thousands of lags would be large.
            cosines = np.cos(lags[start : start + 128, None] * frequencies[some]) * signs[some]
            sums[start : start + 128] += (cosines @ flat).reshape(-1, width, width)
        spectrum[:] = 0

    for window in series.windows(origin, n_blocks * stride, max_lag, padded=True, missing=missing):
        strides = (stride * window.values.strides[0], *window.values.strides)
        blocks = as_strided(window.values, (n_blocks, size, width), strides, writeable=False)
        by_place = blocks.transpose(1, 0, 2)
        if gathered is not None:
            gathered[:] = by_place
            by_place = gathered
        _transform(by_place, coefficients[:size])
        _transform(by_place[:max_lag], coefficients[size:])
        for first in range(0, size + max_lag, band):
            some = coefficients[first : first + band]
            spectrum[: len(some)] += some.swapaxes(1, 2) @ some
            if band < size + max_lag:
                empty_spectrum(first)
    if band == size + max_lag:
        empty_spectrum(0)
    return symmetrised(sums)


def _stride(max_lag: int) -> int:
    """The distance between blocks: shorter ones overlap more, and longer ones cost more each."""
    return max(2 * max_lag, 16)


def _blocks_per_window(stride: int, width: int, length: int) -> int:
    """How many blocks go into one product: enough for BLAS, yet little beside the data."""
    wanted = max(2**15 // (stride * width), 256)
    return min(wanted, max(length // (40 * stride), 2**15 // (stride * width), 32, min(width, 64)))


def _transform(blocks: Floats, out: Floats) -> None:
    """The orthonormal DCT-II along the first axis of an array (places, blocks, columns)."""
    size = len(blocks)
    if size > _LONGEST_TABLE:
        out[:] = dct(blocks, axis=0, norm="ortho")
    elif blocks.flags.c_contiguous:
        np.matmul(_cosine_table(size), blocks.reshape(size, -1), out=out.reshape(size, -1))
    else:
        np.matmul(_cosine_table(size), blocks.swapaxes(0, 1), out=out.swapaxes(0, 1))


@lru_cache(maxsize=8)
def _cosine_table(size: int) -> Floats:
    return dct(np.eye(size), axis=0, norm="ortho")


def offset_of_mean(sums: Floats) -> Floats:
    """The mean of the rows, measured from the origin of the sums."""
    return sums[0, -1, :-1] / max(sums[0, -1, -1], 1)


def translated(sums: Floats, offset: Floats) -> Floats:
    """The sums that the rows would give with ``offset`` (p,) added to each.

    With d the offset, s the sum of the rows and n their count, each gains sd' + ds' + n dd'.
    """
    offset = np.concatenate([offset, [0]])
    half = (sums[:, -1] + sums[:, -1, -1:] * (offset / 2))[:, :, None] * offset
    result = half + half.transpose(0, 2, 1)
    result += sums
    return result


def moved(sums: Floats, old: Origin, new: Origin) -> Floats:
    """The same sums about another origin."""
    if (old.unit != new.unit).any():
        # A larger old unit belongs to a column of zeros, whose sums are zero in any unit.
        ratio = np.append(np.minimum(old.unit, new.unit) / new.unit, 1)
        sums = sums * np.outer(ratio, ratio)
    return translated(sums, (old.shift - new.shift) / new.unit)


def autocovariances(sums: Floats) -> Floats:
    """The covariance, then each lag's autocovariance, about the overall mean: (1 + L, p, p)."""
    centred = translated(sums, -offset_of_mean(sums))
    return centred[:, :-1, :-1] / np.maximum(sums[:, -1:, -1:], 1)


def whiten_resample(sources: ArraySeries) -> tuple[Floats, Floats]:
    """The whitened autocovariances (L, r, r), and the inverse of the map that whitened them."""
    covariances = autocovariances(lagged_sums(sources))
    whitener = inverse_root(covariances[0])
    return symmetrised(whitener @ covariances[1:] @ whitener), whitener @ covariances[0]
