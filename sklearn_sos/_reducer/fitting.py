"""From a table and its targets to the weights of the features: the steps in their order.

A row's inputs are its standardised columns and, with a window, their means over rows 1, 2 to 3,
4 to 7 and so on before it. The features come from a reduced-rank ridge regression on those.

1. What is predicted has three parts: the row's own targets, those at the lags, and with a small
   weight the leading principal components of the next row. Without y, it is the later values of
   the signals that the robust test finds among the leading principal axes.
2. Each part has its own penalty, the largest whose error on held-out blocks of rows is near the
   best. With y, the fit is repeated with each input penalised by the inverse of its squared slopes,
   so that a decisive column keeps its weight.
3. The first features span the predictions of the first part. The others are the leading singular
   vectors of what is left of all predictions, as long as they hardly add to the held-out error.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.separation.noise import NoiseModel
from .._core.separation.rotation import Solver
from .._core.whitening.principal_axes import Whitened
from .._criteria.robust import signal_directions
from .._input.series import CompleteRows, spread_evenly
from .._input.table import Table
from .._utils.linalg import squared_lengths
from .._utils.parameters import lags_within_limits
from .._utils.types import Floats
from .blocks import Blocks, Design, gather
from .regression import Part, find_directions
from .ridge import centred, fit_folds, means_of, validate
from .targets import N_BLOCKS, Target, block_numbers, usable_rows
from .window import apply_weights, spans_of

_LARGEST_MATRIX = 3000  # Its side. A fit then takes about a minute.
_WINDOWS = (1, 4, 16, 64)
_ROWS_PER_WINDOW = 8  # The table must hold so many windows.
_STEP_PRICE = 0.02  # Of the error, for each step to a longer window.
_MOST_AXES = 32  # Of the past while the window is chosen, and of the table's own future.
_EXCERPT_ROWS = 10_000  # Enough to choose the window, and to tell classes from counts.
# The weight of the table's own next row, if that of y is 1. It adds the table's main signals, from
# which trees and neighbours predict what a linear model cannot.
_TABLE_SHARE = 0.2
_N_TABLE_AXES = 8  # Those of that row. More gain nothing.


class Reduction(NamedTuple):
    window: int
    weights: Floats  # (spans, p, k), in the columns' units
    shares: Floats  # (k,)
    loadings: Floats  # (p, k): the least-squares map from standardised features to such columns
    feature_deviations: Floats  # (k,)
    is_clear: bool


@dataclass(frozen=True)
class _Rows:
    """The training rows, of which each design takes those that suit it."""

    table: Table
    complete: CompleteRows
    values: Floats  # (n, m), of the targets

    def blocks(self, design: Design, most: int | None = None) -> Blocks:
        numbers = self.complete.numbers(np.arange(self.complete.count))
        numbers = usable_rows(numbers, self.values)
        # One row that stands in for a long past is unlike any true mean, and would rule the fit.
        starts = np.append(0, self.table.segment_starts)
        is_settled = (
            numbers - starts[np.searchsorted(starts, numbers, "right") - 1] >= design.window - 1
        )
        if is_settled.sum() >= max(len(numbers) / 2, N_BLOCKS):
            numbers = numbers[is_settled]
        numbers = numbers[spread_evenly(len(numbers), most or len(numbers))]
        beside = np.column_stack([np.full(len(self.values), np.nan), self.values])
        beside[numbers, 0] = block_numbers(self.values[numbers], design.targets)
        return gather(self.table.with_beside(beside), design)

    def excerpt(self, design: Design) -> Blocks:
        """The blocks of some of the rows, with only the first part of their future."""
        design = replace(design, lags=[], table_lags=[]) if design.targets else design
        return self.blocks(design, _EXCERPT_ROWS)


def check_cost(shape: tuple[int, int], window: int, is_lazy: bool) -> None:
    """Before any row is read. The regression decomposes a matrix of the rows or of the inputs."""
    n_rows, n_columns = shape
    n_inputs = n_columns * len(spans_of(window))
    if min(n_rows, n_inputs) > _LARGEST_MATRIX or (is_lazy and n_columns > _LARGEST_MATRIX):
        raise ValueError(
            f"SignalReducer takes up to {_LARGEST_MATRIX:,} inputs, or any number in as many rows "
            f"in memory. X has {n_rows:,} rows, and its {n_columns:,} columns give {n_inputs:,} "
            f"inputs with window={window}. Select fewer columns or rows, or put a PCA before it."
        )


def reduce_table(
    table: Table,
    data: Whitened,
    values: Floats,
    targets: list[Target],
    lags: list[int],
    window: int | None,
    count: int | None,
) -> Reduction:
    """``values`` (n, m) are those of the targets, if any. None stands for "auto"."""
    whitening = data.whitening
    n_columns = len(whitening.mean)
    values = _with_estimates(table, data, values, targets, window)
    rows = _Rows(table, data.complete_rows, values)
    scale = np.where(whitening.constant, np.inf, whitening.deviation)
    loud_axes = whitening.axes[:, ::-1][:, :_MOST_AXES]

    n_signals = 0
    if targets:
        main_axes = loud_axes[:, :_N_TABLE_AXES]
        design = Design(whitening.mean, scale, 1, targets, lags, main_axes, lags[:1])
        design = _as_numbers_or_classes(rows, design)
    else:
        signal_axes = _signal_axes(data, lags)
        n_signals = signal_axes.shape[1]
        n_lacking = max((count or 1) - n_signals, 0)
        axes = np.hstack([signal_axes[:, :_MOST_AXES], loud_axes[:, :n_lacking]])
        axes = axes if n_signals < 2 * _MOST_AXES else loud_axes  # Then nearly all are signals.
        design = Design(whitening.mean, scale, 1, [], [], axes, lags)
    if window is None:
        past_axes = loud_axes if n_columns > _MOST_AXES else None
        window = _choose_window(rows, replace(design, past_axes=past_axes))
    design = replace(design, window=window)

    blocks = rows.blocks(design)
    n_inputs = design.n_inputs(window)
    directions = find_directions(blocks, n_inputs, _parts(design), bool(targets), count or 1)
    is_clear = directions.is_clear or n_signals > 0
    n_needed = directions.n_needed if is_clear else 1
    if not targets:  # The past can add a direction to each signal, as a speed does to a position.
        n_needed = min(n_needed, max(n_signals * min(window, 2), 1))
    weights = directions.weights[:, : count or n_needed]

    ones = np.concatenate([block[:, :1] for block in blocks])
    features = np.hstack(
        [ones, np.vstack([block[:, 1 : 1 + n_inputs] @ weights for block in blocks])]
    )
    features = centred(features, means_of(features))
    deviations = np.sqrt(squared_lengths(features.T))
    # The features are uncorrelated, so their least-squares slopes are covariances.
    present = np.vstack([block[:, 1 : 1 + n_columns] for block in blocks])
    loadings = present.T @ features / (deviations * np.linalg.norm(ones))
    weights = weights.reshape(len(spans_of(window)), n_columns, -1) / scale[:, None]
    shares = directions.shares[: len(deviations)]
    return Reduction(window, weights, shares, loadings, deviations, is_clear)


def _with_estimates(
    table: Table, data: Whitened, values: Floats, targets: list[Target], window: int | None
) -> Floats:
    """The targets (n, m), with holes filled by a fit to each alone if most rows lack some of them.

    Leaving those rows out would waste the other targets, and a mean would bend the slopes.
    """
    is_known = ~np.isnan(values)
    has_any = is_known.any(axis=1)
    if 2 * is_known.all(axis=1).sum() >= has_any.sum():
        return values
    filled = values.copy()
    for column, target in enumerate(targets):
        known = is_known[:, column]
        if target.is_labels or known[has_any].all() or known.sum() < 2 * N_BLOCKS:
            continue
        number = target.weighted(0)
        alone = reduce_table(table, data, values[:, [column]], [number], [1], window, count=1)
        arguments = table.segment_starts, None, data.whitening.mean, alone.weights, alone.window
        feature = np.asarray(apply_weights(table.rows, *arguments), dtype=np.float64)[:, 0]
        both = known & ~np.isnan(feature)
        line = np.polynomial.Polynomial.fit(feature[both], values[both, column], deg=1)
        filled[has_any & ~known, column] = line(feature[has_any & ~known])
    return filled


def _parts(design: Design) -> list[Part]:
    """The row's own targets count as much as the later ones together."""
    if not design.targets:
        return [Part(slice(None), 1)]
    n_own = design.n_targets
    n_all = n_own * (1 + len(design.lags))
    # Each target has the variance 1, and the table that of its columns.
    share = _TABLE_SHARE * len(design.targets) / len(design.mean)
    later = Part(slice(n_own, n_all), 1 / len(design.lags))
    return [Part(slice(n_own), 1), later, Part(slice(n_all, None), share)]


def _signal_axes(data: Whitened, lags: list[int]) -> Floats:
    """The map (p, k) from a standardised row to the principal components of its signals alone."""
    whitening = data.whitening
    n_tested = min(max(data.moments.n_complete // 4, 1), 4 * _MOST_AXES)
    leading = whitening.keeping(np.arange(whitening.rank) >= whitening.rank - n_tested)
    # The test sums the lagged products itself, so that no others than these axes' are formed.
    series = replace(data.series, lags=lags_within_limits(lags, n_tested))
    noise = NoiseModel(Whitened(series, data.moments, leading), Solver())
    span = np.linalg.qr(signal_directions(noise, most=2 * _MOST_AXES))[0]
    variances, vectors = np.linalg.eigh(span.T * leading.variances @ span)
    axes = leading.axes / np.sqrt(leading.variances) @ span @ vectors * np.sqrt(variances)
    return axes[:, ::-1]


def _as_numbers_or_classes(rows: _Rows, design: Design) -> Design:
    """Weigh the two readings of each number that has few levels by what they predict.

    Standardised indicators have one predictable direction if the levels are counts or grades, and
    gain no more than the number does. They have several if the levels are classes.
    """
    if all(target.is_labels or not len(target.levels) for target in design.targets):
        return design
    blocks = rows.excerpt(design)
    fits = fit_folds(blocks, [np.ones(len(design.mean))] * len(blocks))
    targets = []
    first = 0
    for target in design.targets:
        stop = first + len(target.weights)
        if len(target.levels) and not target.is_labels:
            parts = [slice(first, first + 1), slice(first + 1, stop)]
            of_number, of_classes = (
                max(1 - one.left, 1e-3) for one in validate(fits, blocks, parts)
            )
            # The indicators span so many directions, in which they share their gain.
            n_directions = 1 / float(target.shares @ target.shares) - 1
            target = target.weighted(min(max(of_classes * n_directions / of_number - 1, 0), 1))
        targets.append(target)
        first = stop
    return replace(design, targets=targets)


def _choose_window(rows: _Rows, design: Design) -> int:
    """The one with the least held-out error, if each step to a longer one pays its price."""
    windows = [one for one in _WINDOWS if one == 1 or _ROWS_PER_WINDOW * one <= rows.complete.count]
    blocks = rows.excerpt(replace(design, window=windows[-1]))
    future = np.arange(1 + design.n_inputs(windows[-1]), blocks[0].shape[1])
    costs = []
    for step, window in enumerate(windows):
        n_inputs = design.n_inputs(window)
        own = [block[:, np.append(np.arange(1 + n_inputs), future)] for block in blocks]
        fits = fit_folds(own, [np.ones(n_inputs)] * len(own))
        left = validate(fits, own, [slice(None)])[0].left
        costs.append(min(left, 1) * (1 + _STEP_PRICE) ** step)
    return windows[int(np.argmin(costs))]
