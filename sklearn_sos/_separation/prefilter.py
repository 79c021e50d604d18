"""Fitting a `Conditioning` to an excerpt of the rows, whose size does not grow with the series."""

from itertools import islice, pairwise

import numpy as np

from .._moments.blocks import inverse_root
from .._moments.conditioning import Conditioning, lengths_of, shrinkage
from .._moments.lattice import burg, history_of, innovation_filter, levinson
from .._moments.moments import Moments
from .._moments.precision import decimal_grid
from .._moments.recording import Recording
from .._types import Floats, Ints
from .whitening import Whitening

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
