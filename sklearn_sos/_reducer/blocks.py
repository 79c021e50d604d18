"""One pass over the rows, which gathers what the regression needs in a few *blocks* of them.

A block is a matrix whose columns are a 1, the inputs and the future of its rows. A tall block is
replaced by a square one with the same sums of products. So a long table costs little memory, a
wide one needs no matrix of its columns squared, and both are regressed alike.
"""

from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from .._input.series import ArraySeries, Series, starts_between
from .._utils.linalg import ROUNDING, TINY, squared_lengths, window_rows
from .._utils.types import Floats, Ints, Numbers
from .targets import N_BLOCKS, Target
from .window import means_of_past, spans_of

Blocks: TypeAlias = list[Floats]

_TALL = 2  # Rows for each input, from which a square block is worth its cost.


@dataclass(frozen=True)
class Design:
    """How a row's inputs and its future follow from the table.

    The *future* is the row's own targets and those at each lag, and then the table's own series at
    each of ``table_lags``.
    """

    mean: Floats  # (p,)
    scale: Floats  # (p,), which is infinite for a constant column
    window: int
    targets: list[Target]
    lags: list[int]
    table_axes: Floats  # (p, m), which map a standardised row to the table's own series
    table_lags: list[int]
    past_axes: Floats | None = None  # (p, a): if given, only these directions of the past count

    def n_inputs(self, window: int) -> int:
        width = len(self.mean) if self.past_axes is None else self.past_axes.shape[1]
        return len(self.mean) + width * (len(spans_of(window)) - 1)

    @property
    def n_targets(self) -> int:
        return sum(len(target.weights) for target in self.targets)

    @property
    def reach(self) -> int:
        return max([0, *self.lags, *self.table_lags])

    def rows(self, values: Numbers, codes: Floats, segment_starts: Ints, chosen: Ints) -> Floats:
        """The rows of a block for the ``chosen`` ones of a stretch, which must not be gaps."""
        standard = np.subtract(values, self.mean, dtype=np.float64) / self.scale
        standard[np.isnan(standard @ np.ones(len(self.mean)))] = np.nan
        parts = [np.ones((len(chosen), 1)), standard[chosen]]
        if self.window > 1:
            past = standard if self.past_axes is None else standard @ self.past_axes
            parts += [means[chosen] for means in means_of_past(past, segment_starts, self.window)]

        # How many later rows of its segment the stretch has, after each chosen one.
        stops = np.append(segment_starts, len(values))
        n_later = stops[np.searchsorted(segment_starts, chosen, side="right")] - chosen - 1

        def later(series: Floats, lag: int, stand_in: Floats | float) -> Floats:
            found = series.take(chosen + lag, axis=0, mode="clip")
            found[n_later < lag] = np.nan
            np.copyto(found, stand_in, where=np.isnan(found))
            return found

        if self.targets:
            pairs = zip(self.targets, codes.T, strict=True)
            targets = np.hstack([target.columns(own) for target, own in pairs])
            # An unknown target counts as its mean, and an unknown later one as the row's own.
            own = np.nan_to_num(targets[chosen])
            parts += [own, *(later(targets, lag, own) for lag in self.lags)]
        series = standard @ self.table_axes
        return np.hstack([*parts, *(later(series, lag, 0) for lag in self.table_lags)])


def gather(series: Series, design: Design) -> Blocks:
    """Sort the rows into blocks, in one pass.

    Beside each row, the series must have its block's number or NaN, and then its targets' values.
    """
    measure = partial(_blocks_of_piece, design, series.shape[0])
    add = partial(_joined, design.n_inputs(design.window))
    return series.reduce(measure, add, overlap=design.reach + design.window - 1)


def _blocks_of_piece(design: Design, n_rows: int, piece: ArraySeries) -> Blocks:
    """A row belongs to the piece in which its future ends."""
    assert piece.beside is not None
    n_inputs = design.n_inputs(design.window)
    n_own = piece.shape[0]
    end = n_own if piece.offset + n_own == n_rows else n_own - design.reach
    length = max(2 * window_rows(n_inputs), 4 * (design.reach + design.window), 4 * n_inputs)
    blocks: Blocks = [np.empty((0, 0))] * N_BLOCKS
    for start in range(max(piece.overlap - design.reach, 0), end, length):
        first = max(start - design.window + 1, 0)
        stop = min(start + length, end)
        stretch = slice(first, stop + design.reach)
        beside = piece.beside[stretch]
        chosen = start - first + np.flatnonzero(beside[start - first : stop - first, 0] >= 0)
        segment_starts = starts_between(piece.segment_starts, first, stretch.stop)
        rows = design.rows(piece.rows[stretch], beside[:, 1:], segment_starts, chosen)
        numbers = beside[chosen, 0]
        more = [rows[numbers == number] for number in range(N_BLOCKS)]
        blocks = _joined(n_inputs, blocks, more)
    return blocks


def _joined(n_inputs: int, earlier: Blocks, later: Blocks) -> Blocks:
    pairs = zip(earlier, later, strict=True)
    stacks = [np.vstack(pair) if all(map(len, pair)) else max(pair, key=len) for pair in pairs]
    return [
        _squared(one, 1 + n_inputs) if len(one) > _TALL * n_inputs + 2 else one for one in stacks
    ]


def _squared(block: Floats, width: int) -> Floats:
    """Rows whose first columns have the same products with all, as the R of a QR decomposition.

    A last row holds what they leave of each other column's sum of squares.
    """
    inputs, future = np.hsplit(block, [width])
    gram = inputs.T @ inputs
    # The small addition keeps a copied column from failing.
    root = np.linalg.cholesky(gram + np.diag(ROUNDING * gram.diagonal() + TINY))
    fitted = np.linalg.solve(root, inputs.T @ future)  # SciPy's solver would fight for the threads.
    left = np.maximum(squared_lengths(future.T) - squared_lengths(fitted.T), 0)
    return np.block([[root.T, fitted], [np.zeros(width), np.sqrt(left)]])
