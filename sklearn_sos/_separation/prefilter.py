"""Fitting a `Conditioning` to an excerpt of the rows, whose size does not grow with the series."""

from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise
from typing import TypeAlias

import numpy as np

from .._autoregression import burg, history_of, innovation_filter, levinson
from .._moments.kernels import symmetrised
from .._moments.moments import Moments
from .._moments.precision import decimal_grid
from .._moments.series import Recording, Stretch
from .._types import Floats, Ints
from .whitening import Whitening


@dataclass(frozen=True)
class Conditioning:
    mean: Floats  # (p,)
    whitener: Floats  # (p, r), of the rows as they are
    basis: Floats  # (r, r), which whitens them again once filtered and shortened
    prefilter: Floats  # See `levinson`.
    least_history: int  # Rows with less are dropped.
    centre: Floats  # (r,), of the filtered rows
    radius: float
    skewness: float  # About the greatest that any direction of the result has.

    def apply(self, rows: Floats, borders: Ints) -> Floats:
        """A window: r columns, then one that is 1 on real rows. Other rows are zeros."""
        values = (rows - self.mean) @ (self.whitener @ self.basis)
        gaps = np.isnan(values[:, 0])
        values[gaps] = 0
        if len(self.prefilter) > 1:
            history = history_of(~gaps, borders)
            values = innovation_filter(self.prefilter, history) @ values
            gaps = history < self.least_history
        values -= self.centre
        window = np.empty((len(values), values.shape[1] + 1))
        np.multiply(values, shrinkage(values, self.radius)[:, None], out=window[:, :-1])
        window[:, -1] = 1
        window[gaps] = 0
        return window


def lengths_of(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def shrinkage(rows: Floats, radius: float) -> Floats:
    return radius / np.maximum(lengths_of(rows), radius)


_ORDER = 12
_ROUNDS = 4
_RADIUS = 1.5  # Times the median length of a row.
_LEAST_FLOOR, _GREATEST_FLOOR = 1e-13, 1e-4
_ABOVE_ROUNDING = 100
_EXCERPT_CELLS, _EXCERPT_ROWS_PER_COLUMN, _SPANS = 2**17, 40, 16


def fit_conditioning(
    recording: Recording, moments: Moments, whitening: Whitening, *, prefilter: bool
) -> Conditioning:
    """Alternate between the filter, and Huber's estimate of the filtered rows' mean and scatter."""
    whitened, history = _excerpt(recording, moments.n_rows, whitening)
    floor = _noise_floor(moments, whitening) if prefilter else 0
    basis, weights = np.eye(whitening.rank), (history >= 0).astype(float)
    table, least_history, filtered = np.ones((1, 1)), 0, whitened
    for _ in range(_ROUNDS):
        if prefilter:
            partials = _common_autoregression(whitened @ basis, history, weights, floor)
            table = levinson(partials)
            filtered = innovation_filter(table, history) @ whitened
            # In a wandering series, even distant rows are alike unless they are differenced.
            least_history = int((np.abs(partials[:1]) > 0.9).any())
        usable = history >= least_history
        rows, kept = filtered[usable], weights[usable]
        for _ in range(1 + prefilter):
            centre = np.average(rows, axis=0, weights=kept)
            shrunk = (rows - centre) @ basis * kept[:, None]
            basis = basis @ inverse_root(shrunk.T @ shrunk / len(shrunk))
            standard = (rows - centre) @ basis
            radius = _RADIUS * max(float(np.median(lengths_of(standard))), 1e-3)
            kept = weights[usable] = shrinkage(standard, radius)
    skewness = greatest_skewness(standard * kept[:, None])
    return Conditioning(
        whitening.mean,
        whitening.whitener,
        basis,
        table,
        least_history,
        centre @ basis,
        radius,
        skewness,
    )


def greatest_skewness(rows: Floats) -> float:
    """Among the directions of the longest rows."""
    images = rows @ rows[np.argsort(lengths_of(rows))[-16:]].T
    squares = images * images
    return float(
        np.max(np.abs((squares * images).mean(axis=0)) / (squares.mean(axis=0) ** 1.5 + 1e-300))
    )


def _noise_floor(moments: Moments, whitening: Whitening) -> float:
    """The variance of a white noise that the filter is fitted as if the rows held.

    Without it, the filter would lift a stop band until only rounding error was left there, which
    the noises do not share in equal parts.
    """
    traits = moments.traits
    step = np.maximum(
        traits.relative_rounding * traits.magnitude, decimal_grid(moments.sample.rows)
    )
    rounding = np.sum((step[:, None] * whitening.whitener) ** 2) / 12
    return float(np.clip(_ABOVE_ROUNDING * rounding, _LEAST_FLOOR, _GREATEST_FLOOR))


def _common_autoregression(series: Floats, history: Ints, weights: Floats, floor: float) -> Floats:
    order = min(_ORDER, max(int(np.count_nonzero(history >= 0)) // 10, 1))
    # A lone impulse has the autocorrelations of white noise.
    impulse = np.zeros((2 * order + 1, series.shape[1]))
    impulse[order] = np.sqrt(floor * weights**2 @ series**2)
    stages = burg(
        np.vstack([series, impulse]),
        np.concatenate([history, np.arange(len(impulse))]),
        np.concatenate([weights, np.ones(len(impulse))]),
    )
    return np.array([stage.partial for stage in islice(stages, order)])


def _excerpt(recording: Recording, n_rows: int, whitening: Whitening) -> tuple[Floats, Ints]:
    """Evenly spread spans of whitened rows, with zeros for gaps, and each row's history."""
    wanted = max(_EXCERPT_CELLS // whitening.rank, _EXCERPT_ROWS_PER_COLUMN * whitening.rank)
    length, starts = wanted // _SPANS, np.arange(_SPANS + 1) * n_rows // _SPANS
    while True:
        spans = [
            slice(start, min(start + length, stop)) for start, stop in pairwise(starts.tolist())
        ]
        numbers = np.r_[tuple(spans)]
        whitened = (recording.read(spans) - whitening.mean) @ whitening.whitener
        complete = ~np.isnan(whitened[:, 0])
        if 2 * complete.sum() >= wanted or len(numbers) == n_rows:
            break
        length *= 4
    opens = (np.diff(numbers, prepend=0) > 1) | np.isin(numbers, recording.borders)
    return np.nan_to_num(whitened), history_of(complete, np.flatnonzero(opens))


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
