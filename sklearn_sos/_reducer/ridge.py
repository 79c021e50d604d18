"""A ridge regression of a row's future on its inputs, validated on blocks of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.linalg import TINY, squared_lengths
from .._utils.parallel import map_in_threads
from .._utils.parameters import DEFAULT_RANK_TOL
from .._utils.types import Floats
from .blocks import Blocks

_PENALTIES = np.logspace(-9, 3, 25)  # For standardised columns: from no shrinkage to all.
_ROUNDING = 1e-14  # Of a variance, beside the largest.
_MOST_GIVEN_UP = 0.02  # Of the held-out error, for more shrinkage.
_CLEAR_GAIN = 4  # In standard errors. The blocks' gains are correlated, so chance often reaches 3.
# Between so many inputs, each fit gets a thread. Fewer are too quick for that, and more too large.
_WORTH_THREADS = range(100, 1200)
_LARGE_GAIN = 0.1  # As a share of the future's variance.


@dataclass(frozen=True)
class Ridge:
    """Uncorrelated features of the inputs, in which a regression with any penalty is a division."""

    means: Floats  # (d + f,), of the inputs and the future
    weights: Floats  # (d, r)
    variances: Floats  # (r,)
    cross: Floats  # (r, f): the features' covariances with the future

    @classmethod
    def of_products(cls, products: Floats, prior: Floats) -> "Ridge":
        """From the sums (1 + d, 1 + d + f) of a block's first columns times all of them.

        They are overwritten, since with thousands of inputs each copy counts.
        """
        products /= products[0, 0]
        means = products[0, 1:].copy()
        products[1:, 1:] -= np.outer(means[: len(prior)], means)
        covariance, cross = np.hsplit(products[1:, 1:], [len(prior)])
        scales = np.sqrt(prior)
        covariance *= np.outer(scales, scales)
        variances, weights = np.linalg.eigh(covariance)
        weights *= scales[:, None]
        floors = _ROUNDING * variances[-1] + DEFAULT_RANK_TOL * squared_lengths(weights.T)
        weights = weights.compress(variances > floors, axis=1)
        return cls(means, weights, variances[variances > floors], weights.T @ cross)

    @classmethod
    def of_rows(cls, rows: Floats, prior: Floats) -> "Ridge":
        """The same from fewer rows than inputs, whose Gram matrix has the same eigenvalues."""
        means = means_of(rows)
        inputs, future = np.hsplit(centred(rows, means), [len(prior)])
        variances, vectors = np.linalg.eigh(inputs * prior @ inputs.T)
        is_real = variances > _ROUNDING * variances[-1]
        roots = np.sqrt(variances[is_real])
        vectors = vectors[:, is_real]
        weights = prior[:, None] * (inputs.T @ vectors) / roots
        return cls(means, weights, roots**2, (vectors * roots).T @ future)

    def factors(self, part: slice, penalties: Floats) -> Floats:
        """What turns the covariances with a part of the future into slopes (penalties, r).

        A later model will fit its own slope to each feature, and so undo the shrinkage of its size.
        That is done here too, so that only the shrinkage of its direction is judged.
        """
        factors = 1 / (self.variances + penalties[:, None])
        squares = squared_lengths(self.cross[:, part])
        sizes = factors @ squares / (factors**2 @ (squares * self.variances) + TINY)
        return factors * sizes[:, None]

    def errors(self, block: Floats, parts: Sequence[slice]) -> Floats:
        """The mean squared errors (parts, 1 + penalties): of the mean, and under each penalty."""
        inputs, future = np.hsplit(centred(block, self.means), [len(self.weights)])
        features = inputs @ self.weights
        gram = features.T @ features
        errors = []
        for part in parts:
            cross = self.cross[:, part]
            factors = np.vstack([0 * self.variances, self.factors(part, _PENALTIES)])
            agreement = np.sum(features.T @ future[:, part] * cross, axis=1)
            spread = np.sum(factors @ (cross @ cross.T * gram) * factors, axis=1)
            total = np.sum(future[:, part] ** 2)
            errors.append(np.maximum(total - 2 * factors @ agreement + spread, _ROUNDING * total))
        return np.array(errors) + TINY


def means_of(rows: Floats) -> Floats:
    """Those of the inputs and the future of a block."""
    return rows[:, 0] @ rows[:, 1:] / (rows[:, 0] @ rows[:, 0])


def centred(rows: Floats, means: Floats) -> Floats:
    """The inputs and the future of a block less their means, scaled so that products are means."""
    return (rows[:, 1:] - rows[:, :1] * means) / np.linalg.norm(rows[:, 0])


def fit_folds(blocks: Blocks, priors: Sequence[Floats]) -> list[Ridge]:
    """A fit without each block in turn, and then one to all, for as many as have a prior (d,).

    An input's penalty is divided by its prior, which is the variance of its slope.
    """
    width = 1 + len(priors[0])
    is_wide = sum(map(len, blocks)) < width
    total = 0 if is_wide else sum(block[:, :width].T @ block for block in blocks)

    def fit(number: int) -> Ridge:
        if is_wide:
            return Ridge.of_rows(np.vstack(blocks[:number] + blocks[number + 1 :]), priors[number])
        block = [*blocks, blocks[0][:0]][number]
        return Ridge.of_products(total - block[:, :width].T @ block, priors[number])

    # An eigendecomposition makes poor use of several threads, so each gets one.
    mapped = map_in_threads if width in _WORTH_THREADS else map
    return list(mapped(fit, range(len(priors))))


class Validation(NamedTuple):
    """What the held-out blocks say of one part of the future."""

    penalty: float
    variance: float  # The error of the mean.
    left: float  # The share of that which the best penalty leaves.
    is_clear: bool  # Whether any penalty clearly beats the mean.


def validate(
    fits: Sequence[Ridge], blocks: Blocks, parts: Sequence[slice], tolerance: float = 0
) -> list[Validation]:
    """Of the fits from `fit_folds`. A ``tolerance`` of the gain is given up for more shrinkage."""
    errors = [fit.errors(block, parts) for fit, block in zip(fits, blocks, strict=False)]
    return [_validation(own, tolerance) for own in np.swapaxes(errors, 0, 1)]


def _validation(errors: Floats, tolerance: float) -> Validation:
    """The penalty is the largest whose errors (blocks,) are within a standard error of the best.

    Their logarithms are compared, since in a wandering table one block can dwarf all others.
    """
    logs = np.log(errors[:, 1:] / errors[:, :1])
    best = logs[:, [logs.mean(axis=0).argmin()]]
    left = float(np.exp(best.mean()))
    allowed = np.minimum(_standard_errors(logs - best), _MOST_GIVEN_UP)
    allowed += np.log1p(tolerance * max(1 / left - 1, 0))
    penalty = _PENALTIES[np.mean(logs - best, axis=0) <= allowed][-1]
    return Validation(penalty, errors[:, 0].mean(), left, _gains_clearly(errors))


def _gains_clearly(errors: Floats) -> bool:
    """Where the gain comes from a few events, such as traffic jams, the blocks differ widely.

    So the roots of their gains are compared, and a large gain needs half as many standard errors.
    """
    gains = errors[:, :1] - errors[:, 1:]
    roots = np.sign(gains) * np.sqrt(np.abs(gains))
    is_large = gains.mean(axis=0) > _LARGE_GAIN * errors[:, 0].mean()
    bars = np.where(is_large, _CLEAR_GAIN / 2, _CLEAR_GAIN) * _standard_errors(roots)
    return bool(np.any(roots.mean(axis=0) > bars + np.sqrt(_ROUNDING)))


def _standard_errors(values: Floats) -> Floats:
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))
