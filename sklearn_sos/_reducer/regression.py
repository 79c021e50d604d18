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

from .._linalg import TINY, leading_signs
from .._moments.series import Window, sum_over_windows
from .._preparation.whitened import Whitened
from .._types import Bools, Floats, Ints

# Gives the standardised targets (n, m) of the rows that a window holds, with NaN where unknown.
TargetReader: TypeAlias = Callable[[Window], Floats]

_N_BLOCKS = 8
_PENALTIES = np.logspace(-6, 3, 28)  # Beside columns of unit variance: from none to all shrinkage.
_CLEAR_GAIN = 3  # In standard errors. The gains of the blocks are correlated, so 2 is no rarity.
_TABLE_SHARE = 0.005  # Of the table's own future beside y. It orders the directions that y leaves.
_LEAST_PRIOR = 1e-6  # Of a column, beside a mean of 1, so that no direction is lost to rounding.


@dataclass(frozen=True)
class Directions:
    """The result, with the most important direction first."""

    weights: Floats  # (p, r), on the standardised columns
    shares: Floats  # (r,), of the predicted variance
    is_clear: bool  # Whether held-out rows were predicted better than by their mean.


def find_directions(data: Whitened, targets: TargetReader | None) -> Directions:
    whitening = data.whitening
    loadings = whitening.axes * np.sqrt(whitening.variances)
    sums = _sum_in_blocks(data, targets)
    ridge = partial(_Ridge.of, loadings=loadings, prior=1.0 * ~whitening.constant)
    if targets is None:
        _weigh_later_rows(sums, whitening.variances)
    else:
        first_penalty, _ = _validate(sums, ridge)
        ridge = partial(_adaptive_ridge, first=ridge, penalty=first_penalty, loadings=loadings)
    penalty, is_clear = _validate(sums, ridge)

    total = sums.sum(axis=0)
    covariance, cross = _covariances(total, total)
    model = ridge(covariance, cross)
    # With C the covariance and G that with the future, this is the SVD of (C + penalty)^-1/2 G.
    root = model.weights / np.sqrt(model.variances + penalty)
    whitened_root = loadings.T @ root
    if targets is not None:
        table = whitening.autocovariances[0] * np.sqrt(whitening.variances)
        sizes = [np.linalg.norm(whitened_root.T @ part) + TINY for part in (cross, table)]
        cross = np.hstack([cross, np.sqrt(_TABLE_SHARE) * sizes[0] / sizes[1] * table])
    vectors, values, _ = np.linalg.svd(whitened_root.T @ cross, full_matrices=False)

    # Nearest neighbours and penalised models see scale. So each feature gets the standard deviation
    # of what it predicts, relative to the first one's.
    features = whitened_root @ vectors
    deviations = np.linalg.norm(features, axis=0)
    importances = np.linalg.norm(features.T @ cross, axis=1) / deviations + TINY
    weights = root @ vectors * (importances / importances[0] / deviations)
    squares = values**2 + TINY
    return Directions(weights * leading_signs(weights), squares / squares.sum(), is_clear)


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
    prior = np.maximum(squares / squares.mean(), _LEAST_PRIOR) * loadings.any(axis=1)
    return _Ridge.of(covariance, cross, loadings, prior)


def _validate(sums: Floats, fit: _Fit) -> tuple[float, bool]:
    """The largest penalty within a standard error of the best, and whether any clearly gains.

    Each block is held out in turn. Its gain is the fall of its mean squared error, from that of
    the other blocks' mean.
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
    losses = gains[:, [gains.mean(axis=0).argmax()]] - gains
    is_near_best = losses.mean(axis=0) <= _standard_errors(losses)
    is_clear = gains.mean(axis=0) > _CLEAR_GAIN * _standard_errors(gains)
    return float(_PENALTIES[is_near_best].max()), bool(is_clear.any())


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


def _weigh_later_rows(sums: Floats, variances: Floats) -> None:
    """Turn the whitened future into standardised columns without their white noise, in place.

    Loud directions matter most. But the chance correlations of a loud noise would outweigh a quiet
    signal. So each direction of the future is damped by the share of its predictability that
    chance explains. Where the rows are too few to tell, nothing is damped.
    """
    rank = len(variances)
    total = sums.sum(axis=0)
    cross = _covariances(total, total)[1].reshape(-1, rank)
    strengths, directions = np.linalg.eigh(cross.T @ cross)
    # The largest squared singular value of a matrix of that shape, if it holds only noise.
    chance = (np.sqrt(len(cross)) + np.sqrt(rank)) ** 2 / total[rank, rank]
    damping = np.maximum(1 - chance / np.maximum(strengths, TINY), min(chance, 1) ** 2)
    matrix = directions * damping @ directions.T * np.sqrt(variances)
    for future in sums[:, :, rank + 1 :]:
        future[:] = (future.reshape(-1, rank) @ matrix).reshape(future.shape)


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
        add=_add_by_block,
    )
    return np.array([by_block.pop(block) for block in sorted(by_block)])


def _block_edges(data: Whitened, targets: TargetReader | None) -> Ints:
    """Row numbers that give each block about as many rows that are complete, also in y."""
    n_rows = data.moments.n_rows
    step = max(data.moments.n_complete // 2**12, 1)

    def some_usable(window: Window) -> list[Ints]:
        usable = window.present & _future_of(window, targets)[1]
        return [window.start + np.flatnonzero(usable)[::step]]

    mean = data.whitening.mean
    nothing = np.empty((len(mean), 0))
    parts = sum_over_windows(data.series, some_usable, mean=mean, matrix=nothing, overlap=0)
    numbers = np.concatenate(parts)
    if len(numbers) < _N_BLOCKS:
        raise ValueError(
            f"Too few rows are free of NaN{' in both X and y' if targets else ''} to validate a "
            f"regression on {_N_BLOCKS} blocks of them. X has n_samples={n_rows}. Pass more rows, "
            "or drop the columns with the most NaN."
        )
    return np.append(numbers[np.arange(_N_BLOCKS) * len(numbers) // _N_BLOCKS], n_rows)


def _future_of(window: Window, targets: TargetReader | None) -> tuple[Floats, Bools]:
    """The series to predict, with zeros where it is unknown, and where it is known."""
    if targets is None:
        return window.values, window.present
    values = targets(window)
    is_known = ~np.isnan(values).any(axis=1)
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


def _add_by_block(earlier: dict[int, Floats], later: dict[int, Floats]) -> dict[int, Floats]:
    return earlier | {block: earlier.get(block, 0) + sums for block, sums in later.items()}
