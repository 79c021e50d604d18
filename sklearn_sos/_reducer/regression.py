"""The reduced-rank regression: from ridge fits to a few features, in the order of importance.

The future has up to three *parts*: the row's own targets, the later ones, and the table's own
series. Each gets its own penalty. The first features hold all that is predicted of the first part,
and the others add what the other parts need.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.linalg import TINY, leading_signs, squared_lengths
from .._utils.types import Floats
from .blocks import Blocks
from .ridge import Ridge, Validation, centred, fit_folds, validate

# Without y, so much of the gain is given up for louder directions, which drift less in new rows.
_TOLERANCE = 0.1
_FAINT = 1e-6  # A prior, a gain or a feature's size, beside 1. With less, rounding would lose it.
_NEGLIGIBLE = 0.005  # What may be dropped, as a share of what is predicted, and of the error.
_HARMLESS = 0.01  # What further features may add to the held-out error of least squares.


class Part(NamedTuple):
    columns: slice  # Of the future.
    weight: float  # Of its predicted variance, beside that of the first part.


class Directions(NamedTuple):
    """The features, with the most important first."""

    weights: Floats  # (d, k), on the standardised inputs
    shares: Floats  # (k,), of the predicted variance
    n_needed: int
    is_clear: bool  # Whether held-out rows were predicted better than by their mean.


def find_directions(
    blocks: Blocks, n_inputs: int, parts: list[Part], has_target: bool, n_wanted: int
) -> Directions:
    """They are as many as are needed, and at least as many as are wanted."""
    slices = [part.columns for part in parts]
    fits = fit_folds(blocks, [np.ones(n_inputs)] * (len(blocks) + 1))
    ranking = _Ranking(parts, validate(fits, blocks, slices, _TOLERANCE * (not has_target)))
    if has_target:
        priors = list(map(ranking.adapted_prior, fits))
        fits.clear()  # In a wide table they are large.
        fits += fit_folds(blocks, priors)
        ranking = _Ranking(parts, validate(fits, blocks, slices))

    fit = fits[-1]
    vectors, squares, n_first = ranking.features(fit)
    n_needed = max(_count_needed(squares, _NEGLIGIBLE * squares.sum()), n_first)
    if has_target and n_needed > n_first:
        n_needed = ranking.harmless_count(fits, blocks, range(n_first, n_needed + 1))
    if n_wanted > len(fit.variances):
        raise ValueError(
            f"n_components={n_wanted} exceeds {len(fit.variances)}, the rank of the rows that can "
            "be used, with their window. Use that many or fewer."
        )

    # If more features are wanted than predict anything, the loudest other directions follow.
    count = max(n_needed, n_wanted)
    loudest = np.eye(len(vectors), count)[::-1]
    vectors, triangle = np.linalg.qr(np.hstack([vectors, loudest])[:, :count])
    vectors *= np.where(triangle.diagonal() < 0, -1, 1)
    shares = np.append(squares / squares.sum(), np.zeros(count))[:count]
    # Nearest neighbours and penalised models see scale. So each feature gets the standard deviation
    # of what it predicts, relative to the first one's.
    sizes = np.maximum(np.sqrt(shares / shares[0]), _FAINT)
    weights = fit.weights @ (vectors / np.sqrt(fit.variances)[:, None]) * sizes
    is_clear = any(one.is_clear for one in ranking.validations[:2])
    return Directions(weights, shares, n_needed, is_clear)


@dataclass(frozen=True)
class _Ranking:
    """Turns any fit into features, as orthonormal vectors among its own whitened ones."""

    parts: list[Part]
    validations: list[Validation]

    def predictions(self, fit: Ridge) -> list[Floats]:
        """What each whitened feature adds to the prediction of each part (r, m)."""
        predictions = []
        for part, found in zip(self.parts, self.validations, strict=True):
            factors = np.sqrt(fit.variances) / (fit.variances + found.penalty)
            prediction = factors[:, None] * fit.cross[:, part.columns]
            # The training rows flatter a prediction, so its size is what the held-out rows gained.
            size = np.sqrt(part.weight * max(1 - found.left, _FAINT**0.5) * found.variance)
            predictions.append(prediction * size / (np.linalg.norm(prediction) + TINY))
        return predictions

    def adapted_prior(self, fit: Ridge) -> Floats:
        """Each input's squared slopes for the targets, with the mean 1.

        A plain ridge spreads the weight of a decisive column, such as the target's own, over all
        that correlate with it. That blurs the feature, and fails when those columns drift apart.
        """
        predictions = np.hstack(self.predictions(fit)[:2]) / np.sqrt(fit.variances)[:, None]
        squares = squared_lengths(fit.weights @ predictions) + TINY
        return np.maximum(squares / squares.mean(), _FAINT)

    def features(self, fit: Ridge) -> tuple[Floats, Floats, int]:
        """The vectors (r, k), the variance that each predicts, and how many the first part has."""
        predictions = self.predictions(fit)
        vectors, squares = _principal(predictions[0])
        error = self.validations[0].left * self.validations[0].variance
        n_first = _count_needed(squares, _NEGLIGIBLE * min(squares.sum(), error))
        vectors = vectors[:, :n_first]
        squares = squares[:n_first]

        rest = np.hstack(predictions)
        later, later_squares = _principal(rest - vectors @ (vectors.T @ rest))
        is_real = later_squares > _FAINT**2 * squares[0]
        squares = np.append(squares, np.minimum(later_squares[is_real], squares[-1]))
        return np.hstack([vectors, later[:, is_real]]), squares + TINY, n_first

    def harmless_count(self, fits: Sequence[Ridge], blocks: Blocks, counts: range) -> int:
        """The most features on which least squares predicts the first part nearly as well as any.

        In a short, wide table, further ones would let a later model undo the ridge's shrinkage.
        """
        logs = np.zeros(len(counts))
        for fit, block in zip(fits, blocks, strict=False):
            vectors = self.features(fit)[0][:, : counts[-1]] / np.sqrt(fit.variances)[:, None]
            inputs, future = np.hsplit(centred(block, fit.means), [len(fit.weights)])
            features = inputs @ (fit.weights @ vectors)
            slopes = vectors.T @ fit.cross[:, self.parts[0].columns]
            own = future[:, self.parts[0].columns]
            errors = [np.sum((own - features[:, :k] @ slopes[:k]) ** 2) for k in counts]
            logs += np.log(np.add(errors, TINY)) / len(blocks)
        return counts[np.flatnonzero(logs <= logs.min() + _HARMLESS)[-1]]


def _principal(predictions: Floats) -> tuple[Floats, Floats]:
    """The directions that predict most, and how much. Each rises with what it predicts most."""
    vectors, values, targets = np.linalg.svd(predictions, full_matrices=False)
    return vectors * leading_signs(targets.T), values**2


def _count_needed(squares: Floats, negligible: float) -> int:
    """The fewest of some falling values whose others add up to no more than is negligible."""
    return max(int(np.count_nonzero(squares[::-1].cumsum() > negligible)), 1)
