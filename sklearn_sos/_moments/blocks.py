"""Lagged sums of consecutive blocks of rows, whose spread shows the error of their total."""

from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from .._types import Floats, Ints
from .conditioning import Conditioning
from .kernels import symmetrised
from .recording import Recording
from .timeline import Stretch

_MOST_NUMBERS = 2**24
_FEWEST_BLOCKS = 32
_Sums: TypeAlias = dict[int, Floats]


@dataclass(frozen=True)
class Blocks:
    """Terms that add up to the identity at lag 0, and to whitened autocovariances after it."""

    terms: Floats  # (n_blocks, 1 + n_lags, r, r)
    n_pairs: Floats  # (n_lags,)
    whitener: Floats  # (r, r), of the conditioned rows


def measure_blocks(
    recording: Recording, conditioning: Conditioning, n_rows: int, n_blocks: int
) -> Blocks:
    """A pair belongs to the block of its later row."""
    lags, rank = recording.lags, len(conditioning.centre)
    affordable = max(_MOST_NUMBERS // (len(lags) * rank**2), _FEWEST_BLOCKS)
    count = min(n_blocks, affordable, n_rows)
    measure = partial(_measure, conditioning, lags, np.arange(count + 1) * n_rows // count)
    sums = recording.sweep(measure, _merge, int(lags[-1]) + len(conditioning.prefilter) - 1)
    counts = np.maximum(sum(block[:, -1, -1] for block in sums.values()), 1)
    total = sum(block[0] for block in sums.values()) / counts[0]
    mean = total[-1, :-1]
    whitener = inverse_root(total[:-1, :-1] - np.outer(mean, mean))
    centring = np.vstack([whitener, -mean @ whitener])
    terms = np.empty((count, len(counts), rank, rank))
    for number in range(count):
        terms[number] = symmetrised(centring.T @ sums.pop(number) @ centring)
    terms /= counts[:, None, None]
    return Blocks(terms, counts[1:], whitener)


def inverse_root(covariance: Floats) -> Floats:
    """A direction that the rows miss altogether is left small, not blown up."""
    variances, axes = np.linalg.eigh(covariance)
    return axes / np.sqrt(np.maximum(variances, 1e-12 * variances[-1] or 1)) @ axes.T


def _measure(conditioning: Conditioning, lags: Ints, cuts: Ints, stretch: Stretch) -> _Sums:
    window, sums = conditioning.apply(stretch.values(), stretch.borders), {}
    segments = np.searchsorted(stretch.borders, np.arange(len(window)), side="right")
    cuts = np.clip(cuts - stretch.offset, stretch.lead, len(window))
    for number in np.flatnonzero(np.diff(cuts)).tolist():
        start, stop = cuts[number : number + 2].tolist()
        sums[number] = np.zeros((1 + len(lags), window.shape[1], window.shape[1]))
        for total, lag in zip(sums[number], [0, *lags.tolist()], strict=True):
            if lag < stop:
                later, earlier = (
                    slice(max(start, lag), stop),
                    slice(max(start - lag, 0), stop - lag),
                )
                rows = window[later]
                if segments[earlier.start] != segments[stop - 1]:
                    rows = rows * (segments[earlier] == segments[later])[:, None]
                np.dot(window[earlier].T, rows, out=total)
    return sums


def _merge(earlier: _Sums, later: _Sums) -> _Sums:
    shared = {number: earlier[number] + later[number] for number in earlier.keys() & later.keys()}
    return earlier | later | shared
