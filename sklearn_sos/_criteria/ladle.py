"""The ladle: where weak sources and unstable directions begin together.

Past the true dimension, sources are both weak and unstable. For each k, the ladle adds the strength
of source k + 1 to the variation of the first k sources over resamples in circular blocks, each over
1 plus its total. The lowest point of that ladle-shaped curve is the estimate.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._core.criterion import Criterion, Estimate
from .._core.moments.kernels import whiten_resample
from .._core.moments.moments import Moments
from .._core.separation.noise import NoiseModel
from .._core.separation.rotation import Solver, find_rotation, largest_by_chance
from .._core.separation.sources import Separation
from .._core.settings import Settings
from .._input.series import ArraySeries, segment_numbers
from .._utils.findings import Finding, doubt
from .._utils.messages import progress
from .._utils.parallel import map_resamples
from .._utils.parameters import check_choice, check_integer, draw_seed
from .._utils.types import Floats, Ints

_FAR_ABOVE_CHANCE = 10  # Times the strength that chance gives. Changing variance gives a few times.


class Ladle(Criterion):
    """The ladle estimate, to pass as an estimator's ``criterion``.

    The series is resampled in blocks. For each k, the ladle adds how much the span of the first
    k sources varies between resamples to the strength of source k + 1, and picks the k with the
    least sum. It is no test, so ``alpha`` and ``strategy`` play no part.

    Parameters
    ----------
    blocks : {"stationary", "fixed"}, default="stationary"
        Blocks of geometric length, or all of one length. Both wrap around the end.
    block_length : int, default=20
        The length of a block, or its mean. It should be well above the largest lag.
    n_resamples : int, default=200
        The number of resamples.
    max_dimension : int or None, default=None
        The largest answer, which must be below the rank r. None means r - 1 up to rank 10, and
        ``floor(r / log(r))`` above.

    Examples
    --------
    >>> from sklearn_sos import Ladle, SOBIDimension
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, _, _ = make_mixture(1000, n_signals=2, n_noises=3, random_state=0)
    >>> model = SOBIDimension(criterion=Ladle(block_length=40), random_state=0).fit(X)
    >>> model.n_components_, model.ladle_curve_.shape
    (2, (5,))
    """

    _name = "ladle"

    def __init__(
        self,
        blocks: str = "stationary",
        block_length: int = 20,
        n_resamples: int = 200,
        max_dimension: int | None = None,
    ) -> None:
        self.blocks = blocks
        self.block_length = block_length
        self.n_resamples = n_resamples
        self.max_dimension = max_dimension

    def _check(self, settings: Settings) -> None:
        check_choice("blocks", self.blocks, ("stationary", "fixed"))
        check_integer("block_length", self.block_length, 2)
        check_integer("n_resamples", self.n_resamples, 1)
        if self.max_dimension is not None:
            check_integer("max_dimension", self.max_dimension, 1)

    def _decide(self, noise: NoiseModel, sobi: Separation, settings: Settings) -> Estimate:
        most = _max_dimension(self.max_dimension, sobi.whitening.rank)
        rows, segment_starts = noise.data.rows_in_memory()
        if self.block_length >= len(rows):
            raise ValueError(
                f"block_length={self.block_length} is not below the {len(rows)} rows of X, so "
                "resamples would only repeat the series. Use shorter blocks."
            )
        sources = ArraySeries(rows @ sobi.directions, segment_starts, noise.data.moments.lags)
        solver = Solver(settings.tol, settings.max_iter)
        seed = draw_seed(settings.random_state)
        resample = partial(self._variation, sources, sobi, most, solver, seed)
        count = int(self.n_resamples)
        with progress("Ladle", count, "resample", settings.verbose) as advance:
            variation = map_resamples(resample, range(count), settings.n_jobs, advance).mean(axis=0)
        strengths = sobi.strengths[: most + 1]
        curve = variation / (1 + variation.sum()) + strengths / (1 + strengths.sum())
        dimension = int(curve.argmin())
        doubts = _doubts(dimension, most, self.block_length, sobi, noise.data.moments)
        return Estimate(dimension, {"ladle_curve_": curve}, tuple(doubts))

    def _variation(
        self,
        sources: ArraySeries,
        sobi: Separation,
        most: int,
        solver: Solver,
        seed: int,
        number: int,
    ) -> Floats:
        """How far the first k sources move in one block resample, for each k up to ``most``.

        With U and U* the rotations of the data and of the resample, that is 1 - |det(U_k' U*_k)|.
        """
        generator = np.random.default_rng([seed, number])
        rows = block_indices(sources.n_rows, self.blocks, int(self.block_length), generator)
        segments = segment_numbers(sources.n_rows, sources.segment_starts)[rows]
        segment_starts = np.flatnonzero(np.diff(segments)) + 1
        resample = ArraySeries(sources.rows[:].take(rows, axis=0), segment_starts, sources.lags)
        matrices, colouring = whiten_resample(resample)
        rotation = find_rotation(matrices, solver).vectors
        # Under symmetric whitening, the rotation is the orthogonal factor of the loadings.
        loadings = sobi.directions.T * np.sqrt(sobi.whitening.variances)
        left, _, right = np.linalg.svd(rotation.T @ colouring @ loadings)
        overlap = left[:most] @ right @ sobi.directions[:, :most]
        return np.array([1 - abs(np.linalg.det(overlap[:k, :k])) for k in range(most + 1)])

    def _describe(self, settings: Settings) -> str:
        return self._name


def block_indices(n_rows: int, blocks: str, length: int, generator: np.random.Generator) -> Ints:
    """The row numbers of one circular block resample."""
    places = np.arange(n_rows)
    opens = places % length == 0 if blocks == "fixed" else generator.random(n_rows) < 1 / length
    opens[0] = True
    firsts = np.flatnonzero(opens)
    shifts = generator.integers(n_rows, size=len(firsts)) - firsts
    return (places + np.repeat(shifts, np.diff(firsts, append=n_rows))) % n_rows


def _doubts(
    dimension: int, most: int, block_length: int, sobi: Separation, moments: Moments
) -> Iterator[Finding]:
    largest_lag = moments.lags[-1]
    if block_length <= largest_lag:
        yield doubt(
            "short blocks",
            f"Blocks of length {block_length} break most pairs at lag {largest_lag}, so the "
            "ladle can miss signals that show only there.",
            "Raise the Ladle's block_length.",
        )
    # With more signals than it can answer, the ladle may be least anywhere, even at 0.
    correlations = sobi.autocorrelations
    strongest_noise = largest_by_chance(*correlations.shape) ** 2
    remedy = "Raise max_dimension if the rank allows, or use a test, which can keep every source."
    if dimension == most:
        yield doubt(
            "ladle at its limit",
            f"The ladle's estimate sits at max_dimension={most}, so there may be more signals.",
            remedy,
        )
    elif moments.n_pairs @ correlations[:, most] ** 2 > _FAR_ABOVE_CHANCE * strongest_noise:
        yield doubt(
            "ladle at its limit",
            f"The ladle finds {dimension} signals, but more than max_dimension={most} sources "
            "are clearly autocorrelated.",
            remedy,
        )


def _max_dimension(wanted: int | None, rank: int) -> int:
    if rank == 1:
        raise ValueError("The ladle compares directions, and X has rank 1. Use criterion='robust'.")
    if wanted is None:
        return rank - 1 if rank <= 10 else int(rank / np.log(rank))
    if wanted >= rank:
        raise ValueError(
            f"max_dimension={wanted} must be below the rank of X. Use {rank - 1} or less."
        )
    return int(wanted)
