"""A regression that predicts forecast errors, and is built to do no harm.

It is a ridge regression whose penalty and overall size are validated on blocks of rows. Its
predictions fade for inputs unlike those of the training rows, and for columns that have gone quiet.
"""

from dataclasses import dataclass

import numpy as np

from .._utils.autoregression import pair_correlation
from .._utils.linalg import LEAST_VARIANCE, inverse_root, squared_lengths
from .._utils.types import Floats

FEWEST_ERRORS = 8  # Fewer rows leave too little in the folds.
_N_FOLDS = 5  # Blocks of consecutive rows: few, so that hardly any overlapping errors are split.
_PENALTIES = np.logspace(-4, 2, 13)  # Per row: from least squares to the prior alone.
# The share of the training inputs that count as unusual: if the errors are independent, and at
# most. Errors that overlap come in few episodes, which say little about the largest ones.
_UNUSUAL = 0.0075
_MOST_UNUSUAL = 0.1
_DISTANCE_RIDGE = 0.01  # So that no direction of the inputs is magnified over tenfold.
_MOST_ROWS = 20_000  # Enough for that quantile.

# The latest residuals that are used. Estimating m slopes from them adds a share of m / 200,000 to
# the squared error, so more would only cost time.
_MOST_RESIDUALS = 200_000


@dataclass(frozen=True)
class Correction:
    """A fitted regression of the errors of p columns on m inputs."""

    slopes: Floats  # (m, p)
    metric: Floats  # (m, m): inputs times this have a length of 1 where they start to be unusual

    @classmethod
    def fit(
        cls, inputs: Floats, errors: Floats, whitener: Floats, prior: Floats, caution: float = 0
    ) -> "Correction":
        """From inputs (n, m) and errors (n, p), oldest first.

        The ridge acts on ``inputs @ whitener`` and on errors of unit variance, and shrinks the
        slopes between those towards ``prior`` (m, p). See `_validated_slopes` for ``caution``.
        """
        sizes = error_sizes(errors)
        errors = errors / sizes
        whitened = inputs @ whitener
        slopes = whitener @ _validated_slopes(whitened, errors, prior, caution)
        # Inputs that are only rounding error, beside the scale of the whitener, must not count.
        floor = 1e-8 / squared_lengths(whitener)
        return cls(slopes * sizes * _recent_sizes(errors), _novelty_metric(inputs, errors, floor))

    def novelty(self, inputs: Floats) -> Floats:
        """Each row's squared Mahalanobis distance, over the largest that is usual in training."""
        return squared_lengths(inputs @ self.metric)

    def __call__(self, inputs: Floats) -> Floats:
        """What to add to the forecasts: (n, p) from (n, m).

        A regression on nearly collinear inputs is only good near its data. After a shift in the
        series it can multiply the error by hundreds. So beyond the usual distance, the slopes are
        divided by the cube of the distance, and the correction itself falls with its square.
        """
        return inputs @ self.slopes / np.maximum(self.novelty(inputs), 1)[:, None] ** 1.5


def error_sizes(errors: Floats) -> Floats:
    """The root mean square of each column, kept above zero."""
    return np.sqrt(np.maximum(squared_lengths(errors.T) / len(errors), LEAST_VARIANCE))


def _validated_slopes(inputs: Floats, targets: Floats, prior: Floats, caution: float) -> Floats:
    """Ridge regression towards ``prior`` (m, p), times a factor from 0 to 1.

    Each block of rows is predicted from the others. With y the targets and f those predictions, the
    penalty maximises the gain 2 <y, f> - <f, f>, and the best factor is <y, f> / <f, f>. Before
    that, <y, f> is lowered by ``caution`` standard errors, taken from its spread over the blocks.
    """
    folds = list(zip(*(np.array_split(rows, _N_FOLDS) for rows in (inputs, targets)), strict=True))
    grams = [x.T @ x for x, _ in folds]
    crosses = [x.T @ y for x, y in folds]
    gram = np.sum(grams, axis=0)
    cross = np.sum(crosses, axis=0)

    def ridge(gram: Floats, cross: Floats) -> tuple[Floats, Floats, Floats]:
        """V, G and R, for which the slopes under penalty k are prior + (V * G[k]) @ R."""
        values, vectors = np.linalg.eigh(gram)
        gains = 1 / (np.maximum(values, 0) + len(inputs) * _PENALTIES[:, None])
        return vectors, gains, vectors.T @ (cross - gram @ prior)

    hits, sizes = np.empty((2, _N_FOLDS, len(_PENALTIES)))
    for fold, (own_gram, own_cross) in enumerate(zip(grams, crosses, strict=True)):
        vectors, gains, rest = ridge(gram - own_gram, cross - own_cross)
        # Expanded in the eigenvectors, no penalty needs its own matrix of slopes.
        pull = own_gram @ prior
        quadratic = (vectors.T @ own_gram @ vectors) * (rest @ rest.T)
        hits[fold] = np.vdot(prior, own_cross) + gains @ np.sum(vectors.T @ own_cross * rest, 1)
        sizes[fold] = np.vdot(prior, pull) + 2 * gains @ np.sum(vectors.T @ pull * rest, axis=1)
        sizes[fold] += np.sum(gains @ quadratic * gains, axis=1)
    hit = hits.sum(axis=0) - caution * np.sqrt(_N_FOLDS) * hits.std(axis=0, ddof=1)
    size = sizes.sum(axis=0)
    best = np.argmax(2 * hits.sum(axis=0) - size)
    penalised = gram + len(inputs) * _PENALTIES[best] * np.eye(len(gram))
    slopes = prior + np.linalg.solve(penalised, cross - gram @ prior)
    return np.clip(hit[best] / (size[best] or 1), 0, 1) * slopes


def _novelty_metric(inputs: Floats, errors: Floats, floor: Floats) -> Floats:
    """A whitener (m, m) of the inputs, scaled so that only unusual rows are longer than 1."""
    seen = inputs[:: len(inputs) // _MOST_ROWS + 1]
    latest = errors[-_MOST_ROWS:]
    scale = np.sqrt(np.mean(seen**2, axis=0) + floor)
    correlation = seen.T @ seen / len(seen) / np.outer(scale, scale)
    metric = inverse_root(correlation + _DISTANCE_RIDGE * np.eye(len(scale))) / scale[:, None]
    # Errors with the autocorrelation c come in episodes of about (1 + c) / (1 - c) rows.
    overlap = max(pair_correlation(latest[1:], latest[:-1]), 0)
    unusual = min(_UNUSUAL * (1 + overlap) / (1 - overlap), _MOST_UNUSUAL)
    return metric / np.sqrt(np.quantile(squared_lengths(seen @ metric), 1 - unusual) or 1)


def _recent_sizes(errors: Floats) -> Floats:
    """For each column of unit size, how large its latest errors may be, up to 1.

    A series that has stopped or shrunk must not get corrections of its old size. The allowance for
    chance is wide, since errors come in clusters.
    """
    sizes = np.ones(errors.shape[1])
    for share in (6, 12, 24):  # Short spans see a late change, and long ones a small one.
        latest = errors[-max(len(errors) // share, FEWEST_ERRORS) :]
        sizes = np.minimum(sizes, error_sizes(latest) * (1.5 + 6 / np.sqrt(len(latest))))
    return sizes


def fit_correction(residuals: Floats, weights: Floats, caution: float = 0) -> Correction:
    """The regression of the columns' errors on the components' discrepancies, at one horizon.

    A *discrepancy* is the forecast of a component that the columns' forecasts imply, less its own
    forecast. On the training rows it follows from the residuals (n, p + m). The m components have
    the ``weights`` (m, p) on the standardised columns.

    If all errors were independent, with variances V for the columns and U for the components, the
    discrepancies would have the covariance S = W V W' + U. The best correction would then be the
    projection of FLAP, -V W' S^-1 d. The regression shrinks towards that, so the data must earn
    any departure from it.
    """
    errors, added = np.hsplit(residuals[-_MOST_RESIDUALS:], [weights.shape[1]])
    scaled = weights * error_sizes(errors)
    covariance = scaled @ scaled.T + np.diag(error_sizes(added) ** 2)
    deviations = np.sqrt(covariance.diagonal())
    whitener = inverse_root(covariance / np.outer(deviations, deviations)) / deviations[:, None]
    discrepancies = added - errors @ weights.T
    return Correction.fit(discrepancies, errors, whitener, -whitener.T @ scaled, caution)
