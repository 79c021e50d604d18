"""A reduced-rank ridge regression of the future on the present row.

The *future* of a row is y at that row and at each lag after it, or without y, the rows at those
lags. One pass sums the products of the whitened rows with themselves and with their future, in
each of some *blocks* of consecutive rows. All else, the validation included, works on those sums.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from .._core.whitening.principal_axes import Whitened
from .._input.series import Window, add_by_block, sum_over_windows
from .._utils.linalg import TINY, leading_signs
from .._utils.types import Bools, Floats, Ints

# Gives the standardised targets (n, m) of the rows that a window holds, with NaN where unknown.
TargetReader: TypeAlias = Callable[[Window], Floats]

_N_BLOCKS = 8
_PENALTIES = np.logspace(-9, 3, 37)  # For standardised columns: from no shrinkage to all.
_CLEAR_GAIN = 4  # In standard errors. The blocks' gains are correlated, so chance often reaches 3.
_LARGE_GAIN = 0.1  # As a share of the future's variance.
# Without y, so much of the gain is given up for louder directions, which drift less in new rows.
_TOLERANCE = 0.1
# The weight of the table's own next row, if that of y is 1. It adds the table's main signals, from
# which trees and neighbours predict what a linear model cannot.
_TABLE_SHARE = 0.2
_LEAST_PRIOR = 1e-6  # The columns' priors have the mean 1. With less, rounding would lose one.
_FAIR_PART = 0.25


@dataclass(frozen=True)
class Directions:
    """The result, with the most important direction first."""

    weights: Floats  # (p, r), on the standardised columns
    shares: Floats  # (r,), of the predicted variance
    is_clear: bool  # Whether held-out rows were predicted better than by their mean.
    most_useful: int  # Any further directions only predict chance.


def find_directions(data: Whitened, targets: TargetReader | None) -> Directions:
    whitening = data.whitening
    loadings = whitening.loadings
    sums = _sum_in_blocks(data, targets)
    ridge = partial(_Ridge.of, loadings=loadings, prior=np.where(whitening.constant, 0.0, 1.0))
    if targets is None:
        most_useful = _damp_later_rows(sums, data)
        gains = _held_out_gains(sums, ridge)
        penalty = _choose_penalty(gains, _TOLERANCE)
        is_clear = _gains_clearly(gains, len(data.series.lags) * whitening.variances.sum())
    else:
        most_useful = whitening.rank
        first_penalty = _choose_penalty(_held_out_gains(sums, ridge))
        ridge = partial(_adaptive_ridge, first=ridge, penalty=first_penalty, loadings=loadings)
        gains = _held_out_gains(sums, ridge)
        penalty = _choose_penalty(gains)
        # The row's own targets have a total variance of 1, and so have the later ones.
        is_clear = _gains_clearly(gains, 2)

    total = sums.sum(axis=0)
    covariance, cross = _covariances(total, total)
    model = ridge(covariance, cross)
    # With C the covariance and G that with the future, this is the SVD of (C + penalty)^-1/2 G.
    inverse_root = model.weights / np.sqrt(model.variances + penalty)  # For standardised rows.
    whitened_root = loadings.T @ inverse_root  # The same for whitened rows, as the sums are of.
    if targets is not None:
        at_first_lag = whitening.autocovariances[0]
        with_next_row = at_first_lag @ _damping(at_first_lag, data)[0]
        share = _TABLE_SHARE * np.sum((whitened_root.T @ cross) ** 2) + TINY
        cross = np.hstack([cross, np.sqrt(share / whitening.variances.sum()) * with_next_row])
    vectors, values, _ = np.linalg.svd(whitened_root.T @ cross, full_matrices=False)

    # Nearest neighbours and penalised models see scale. So each feature gets the standard deviation
    # of what it predicts, relative to the first one's.
    features = whitened_root @ vectors
    deviations = np.linalg.norm(features, axis=0)
    importances = np.linalg.norm(features.T @ cross, axis=1) / deviations + TINY
    weights = inverse_root @ vectors * (importances / importances[0] / deviations)
    squares = values**2 + TINY
    weights *= leading_signs(weights)
    return Directions(weights, squares / squares.sum(), is_clear, most_useful)


@dataclass(frozen=True)
class _Ridge:
    """Uncorrelated features, in which a ridge regression is a division for any penalty."""

    weights: Floats  # (p, r), on the standardised columns
    whitened: Floats  # (r, r): the same features, from the whitened rows
    variances: Floats  # (r,)

    @classmethod
    def of(cls, covariance: Floats, _: Floats, loadings: Floats, prior: Floats) -> "_Ridge":
        """Each column's penalty is divided by its ``prior`` (p,), the variance of its slope."""
        scales = np.sqrt(prior)[:, None]
        # The slopes lie in the span of the rows, which in a wide table is far below the columns'.
        basis, triangle = np.linalg.qr(scales * loadings)
        variances, axes = np.linalg.eigh(triangle @ covariance @ triangle.T)
        return cls(scales * basis @ axes, triangle.T @ axes, np.maximum(variances, 0))


_Fit: TypeAlias = Callable[[Floats, Floats], _Ridge]


def _adaptive_ridge(
    covariance: Floats, cross: Floats, first: _Fit, penalty: float, loadings: Floats
) -> _Ridge:
    """Penalise each column by the inverse of its squared slopes in a ``first`` regression.

    A plain ridge spreads the weight of a decisive column, such as the target's own, over all that
    correlate with it. That blurs the feature, and fails when those columns drift apart.
    """
    plain = first(covariance, cross)
    slopes = plain.weights / (plain.variances + penalty) @ (plain.whitened.T @ cross)
    squares = np.sum(slopes**2, axis=1) + TINY
    varies = loadings.any(axis=1)
    prior = np.maximum(squares / squares[varies].mean(), _LEAST_PRIOR) * varies
    return _Ridge.of(covariance, cross, loadings, prior)


def _held_out_gains(sums: Floats, fit: _Fit) -> Floats:
    """For each block and penalty, how far a fit to the other blocks lowers the mean squared error.

    That is measured from the error of the other blocks' mean.
    """
    total = sums.sum(axis=0)
    gains = np.empty((len(sums), len(_PENALTIES)))
    for gain, block in zip(gains, sums, strict=True):
        others = total - block
        covariance, cross = _covariances(others, others)
        model = fit(covariance, cross)
        fitted = model.whitened.T @ cross
        covariance, cross = _covariances(block, others)
        agreement = np.sum(fitted * (model.whitened.T @ cross), axis=1)
        spread = (model.whitened.T @ covariance @ model.whitened) * (fitted @ fitted.T)
        factors = 1 / (model.variances + _PENALTIES[:, None])
        gain[:] = 2 * factors @ agreement - np.sum(factors @ spread * factors, axis=1)
    return gains


def _choose_penalty(gains: Floats, tolerance: float = 0) -> float:
    """The largest within a standard error of the best, and a ``tolerance`` of the best's gain."""
    best = gains[:, [gains.mean(axis=0).argmax()]]
    losses = best - gains
    is_near = losses.mean(axis=0) <= _standard_errors(losses) + tolerance * abs(best.mean())
    return float(_PENALTIES[is_near].max())


def _gains_clearly(gains: Floats, variance: float) -> bool:
    """Whether any penalty does, for a future of that total variance.

    Where the gain comes from a few events, such as traffic jams, it differs widely between the
    blocks. So their roots are compared, and a large gain needs only half as many standard errors.
    """
    roots = np.sign(gains) * np.sqrt(np.abs(gains))
    is_large = gains.mean(axis=0) > _LARGE_GAIN * variance
    bars = np.where(is_large, _CLEAR_GAIN / 2, _CLEAR_GAIN) * _standard_errors(roots)
    return bool(np.any(roots.mean(axis=0) > bars))


def _standard_errors(values: Floats) -> Floats:
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


def _covariances(sums: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """Those of some rows with themselves and with their future, about the means of others."""
    rank = len(sums) - 1
    means = reference[rank] / reference[rank, rank]
    own = sums[rank] / sums[rank, rank]
    centred = sums[:rank] / sums[rank, rank]
    centred -= np.outer(own[:rank], means)
    centred -= np.outer(means[:rank], own - means)
    return centred[:, :rank], centred[:, rank + 1 :]


def _damp_later_rows(sums: Floats, data: Whitened) -> int:
    """Apply the `_damping` to the future at each lag, in place. Return the directions it spares."""
    rank = data.whitening.rank
    total = sums.sum(axis=0)
    matrix, n_spared = _damping(_covariances(total, total)[1].reshape(-1, rank), data)
    for future in sums[:, :, rank + 1 :]:
        future[:] = (future.reshape(-1, rank) @ matrix).reshape(future.shape)
    return max(n_spared, 1)


def _damping(cross: Floats, data: Whitened) -> tuple[Floats, int]:
    """The map (r, r) from a whitened row to its principal components, with white noise damped.

    Loud directions matter most. But the chance correlations of a loud noise would outweigh a quiet
    signal. So each direction is damped by the share of its covariances with earlier rows (L r, r)
    that chance explains. The fewer the rows are, the less can be told and the less is damped. The
    number is that of the directions which keep a fair part of their size.
    """
    strengths, directions = np.linalg.eigh(cross.T @ cross)
    # The largest squared singular value of a matrix of that shape, if it holds only noise.
    chance = np.sqrt(cross.shape).sum() ** 2 / data.moments.n_complete
    least_kept = min(chance, 1) ** 2  # It is 1 once chance could explain even a strong signal.
    kept = np.maximum(1 - chance / np.maximum(strengths, TINY), least_kept)
    matrix = directions * kept @ directions.T * np.sqrt(data.whitening.variances)
    return matrix, int(np.count_nonzero(kept > _FAIR_PART))


def _sum_in_blocks(data: Whitened, targets: TargetReader | None) -> Floats:
    """For each block, the sum of the outer products of (row, 1) and (row, 1, future)."""
    lags = data.series.lags
    function = partial(_window_sums, edges=_block_edges(data, targets), lags=lags, targets=targets)
    by_block = sum_over_windows(
        data.series,
        function,
        mean=data.whitening.mean,
        matrix=data.whitening.whitener,
        overlap=int(lags[-1]),
        add=add_by_block,
    )
    return np.array([by_block.pop(block) for block in sorted(by_block)])


def _block_edges(data: Whitened, targets: TargetReader | None) -> Ints:
    """Row numbers that give each block about as many rows that are complete, also in y."""
    n_rows = data.moments.n_rows
    if targets is None and data.moments.n_complete == n_rows >= _N_BLOCKS:  # It saves a pass.
        return np.arange(_N_BLOCKS + 1) * n_rows // _N_BLOCKS
    step = max(data.moments.n_complete // 2**12, 1)

    def some_usable(window: Window) -> list[Ints]:
        usable = window.present & _future_of(window, targets)[1]
        return [window.start + np.flatnonzero(usable)[::step]]

    mean = data.whitening.mean
    no_columns = np.empty((len(mean), 0))  # Only which rows are present matters.
    parts = sum_over_windows(data.series, some_usable, mean=mean, matrix=no_columns, overlap=0)
    numbers = np.concatenate(parts)
    if len(numbers) < _N_BLOCKS:
        raise ValueError(
            f"Too few rows of X are free of NaN{' and have a target' if targets else ''} to "
            f"validate a regression on {_N_BLOCKS} blocks of them. X has n_samples={n_rows}. Pass "
            "more rows, or drop the columns with the most NaN."
        )
    return np.append(numbers[np.arange(_N_BLOCKS) * len(numbers) // _N_BLOCKS], n_rows)


def _future_of(window: Window, targets: TargetReader | None) -> tuple[Floats, Bools]:
    """The series to predict, with zeros where it is unknown, and where it is known."""
    if targets is None:
        return window.values, window.present
    values = targets(window)
    is_known = ~np.isnan(values.sum(axis=1))
    values[~is_known] = 0
    return values, is_known


def _window_sums(
    window: Window, edges: Ints, lags: Ints, targets: TargetReader | None
) -> dict[int, Floats]:
    """The sums of the pairs that end in a window. A pair is in the block of its earlier row."""
    future, is_known = _future_of(window, targets)
    rows = np.column_stack([window.values, window.present])
    rows[~is_known] = 0
    overlap = window.overlap
    own = slice(overlap, None)
    n_rows = len(rows) - overlap
    first, last = np.searchsorted(edges, [window.start - overlap, window.start + n_rows], "right")
    parts: dict[int, list[Floats]] = {
        block: [] for block in range(max(first - 1, 0), min(last, _N_BLOCKS))
    }

    def add_products(later: Floats, lag: int) -> None:
        cuts = np.clip(edges - window.start + lag, 0, len(later))
        for block, products in parts.items():
            span = slice(cuts[block], cuts[block + 1])
            products.append(rows[overlap - lag :][span].T @ later[span])

    add_products(rows[own], 0)
    if targets is None:
        for lag in lags.tolist():
            add_products(window.pairs(lag)[1], lag)
        return {block: np.hstack(products) for block, products in parts.items()}
    # Where a later target is unknown or in another segment, the row's own stands in, which is far
    # closer to it than the mean. So the changes are summed, and the own target is added to each.
    add_products(future[own], 0)
    for lag in lags.tolist():
        is_paired = is_known[own] & (window.place_in_segment[own] >= lag)
        add_products((future[own] - future[overlap - lag : -lag]) * is_paired[:, None], lag)
    weight = 1 / np.sqrt(len(lags))  # The own target counts as much as the later ones together.
    return {
        block: np.hstack([gram, target, *(weight * (target + change) for change in changes)])
        for block, (gram, target, *changes) in parts.items()
    }
