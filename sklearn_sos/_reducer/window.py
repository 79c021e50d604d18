"""A row's *inputs*: the row itself, and the means of its past over ever longer *spans*.

The spans are the row before, rows 2 to 3 before it, rows 4 to 7, and so on. So a window of 64 rows
has 7 inputs for each column. Where an earlier row is missing, or lies before the start of its
segment, the next later one stands in. So the inputs depend on nothing outside the window.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._input.columns import FiniteCheck
from .._input.containers import read_table
from .._input.dask import is_dask_array
from .._input.series import history_of, starts_between
from .._utils.linalg import output_dtype, window_rows
from .._utils.types import Floats, Ints, Numbers


def spans_of(window: int) -> list[range]:
    """The delays of each span. Their numbers are powers of two, so the last span may overlap."""
    spans = [range(1)]
    while spans[-1].stop < window:
        first = spans[-1].stop
        length = min(first, 1 << (window - first - 1).bit_length())
        stop = min(first + length, window)
        spans.append(range(stop - length, stop))
    return spans


def means_of_past(rows: Floats, segment_starts: Ints, window: int) -> Iterator[Floats]:
    """For each span but the row's own, the means (n, p) of some rows that have NaN in their gaps.

    A running sum of 2k rows is that of the last k, plus the same k rows earlier. Unlike a
    difference of cumulative sums, that cannot carry a huge value's rounding error past the window.
    """
    numbers = np.arange(len(rows))
    is_present = ~np.isnan(rows[:, 0])
    following = np.minimum.accumulate(np.where(is_present, numbers, len(rows) - 1)[::-1])[::-1]
    places = history_of(np.ones(len(rows), dtype=bool), segment_starts)
    means = {1: rows[following]}
    for span in spans_of(window)[1:]:
        half = len(span) // 2
        if len(span) not in means:
            means[len(span)] = (means[half] + means[half][numbers - np.minimum(half, places)]) / 2
        yield means[len(span)][numbers - np.minimum(span.start, places)]


def weights_by_row(weights: Floats, window: int) -> Floats:
    """From weights (spans, p, k) on the inputs, to those (k, window * p) on the rows."""
    shares = [np.isin(np.arange(window), span) / len(span) for span in spans_of(window)]
    return np.einsum("sd,spk->kdp", shares, weights).reshape(weights.shape[2], -1)


def apply_weights(
    rows: Any,
    segment_starts: Ints,
    check: FiniteCheck | None,
    mean: Floats,
    weights: Floats,
    window: int,
) -> Any:
    """The features (n, k) of a series, one stretch at a time. For a Dask array they are lazy."""
    n_rows = rows.shape[0]
    length = max(window_rows(len(mean)), 4 * window)
    starts = np.cumsum([0, *rows.chunks[0]]) if is_dask_array(rows) else range(0, n_rows, length)

    def features_of(first: int, start: int, stretch: Any) -> Numbers:
        values = read_table(stretch)
        if check:
            check(values, first)
        centred = np.subtract(values, mean, dtype=np.float64)
        centred[np.isnan(centred).any(axis=1)] = np.nan
        own_starts = starts_between(segment_starts, first, first + len(values))
        features = centred @ weights[0]
        for means, own in zip(means_of_past(centred, own_starts, window), weights[1:], strict=True):
            features += means @ own
        return features[start - first :].astype(output_dtype(rows.dtype))

    parts = []
    for start, stop in pairwise(np.union1d(starts, n_rows).tolist()):
        first = max(start - window + 1, 0)
        stretch = rows[first:stop]
        function = partial(features_of, first, start)
        if is_dask_array(rows):
            meta = np.empty((0, 0), output_dtype(rows.dtype))
            shape = (stop - start, weights.shape[2])
            parts.append(stretch.rechunk(-1).map_blocks(function, chunks=shape, meta=meta))
        else:
            parts.append(function(stretch))
    return np.concatenate(parts)
