"""Separation where the noises share one autocorrelation function, and signals differ from it."""

from collections.abc import Iterator

import numpy as np

from .._findings import Finding, Remedy, Severity
from .._linalg import squared_lengths
from .._messages import DimensionWarning
from .._types import Floats
from .blocks import colour_factors, measure_blocks
from .noise import NoiseModel
from .prefilter import shrink_directions
from .rotation import Rotation, Solver, diagonals_in, find_rotation, largest_by_chance
from .sources import Separation, unit_columns
from .whitening import Whitened

_N_BLOCKS = 64  # Enough for a covariance across lags, yet long beside the colour that is left.
_SHORTEST_BLOCK = 8  # In shorter blocks, most pairs would have a row in the block before.


class SharedNoise(NoiseModel):
    """It measures the prefiltered series in blocks.

    The noises' common autocorrelations show only among sources, so fitting this model already takes
    the rotation that `diagonalize` returns.
    """

    is_coloured = True
    fewest_noises = 1
    without_signals = "all sources of X look alike"
    violation = "differ in their autocorrelations"
    without_noises = "No two of the {rank} sources are alike, so only one is noise."

    def __init__(self, data: Whitened, solver: Solver) -> None:
        super().__init__(data, solver)
        n_rows = data.moments.n_complete
        count = min(_N_BLOCKS, max(n_rows // _SHORTEST_BLOCK, 1))
        self.blocks = measure_blocks(data, self.prefilter, count)
        self._matrices = self.blocks.terms[:, 1:].sum(axis=0, dtype=np.float64)
        # A multiple of the identity changes no optimum, but would spoil the solver's start.
        rotation = find_rotation(self.centred(self._matrices), solver)
        diagonals = diagonals_in(self._matrices, rotation.vectors)
        self._autocorrelations = _mode(diagonals, self.blocks.n_pairs)  # (L,), after the prefilter
        order = np.argsort(-squared_lengths(diagonals.T - self._autocorrelations), kind="stable")
        # The sources in the coordinates of the blocks, those least like the noise first.
        self.vectors = rotation.vectors[:, order]
        self._rotation = rotation._replace(vectors=self.vectors)
        # The weaker half of the sources stands for the noise.
        weaker = self.vectors[:, len(order) // 2 :]
        noises = self.prefilter.excerpt @ (self.blocks.bound @ weaker)
        segment_starts = self.prefilter.excerpt_starts
        self._colour, self.distant = colour_factors(
            noises, segment_starts, n_rows, len(self.blocks.terms)
        )

    def findings(self) -> Iterator[Finding]:
        interval = self.prefilter.reading_interval
        max_lag = self.data.moments.lags[-1]
        if interval > max_lag:
            text = (
                f"X has a new reading only about every {interval} rows, and the rows between "
                f"repeat or interpolate it. At lags up to {max_lag} all its sources look alike, so "
                "signals are missed."
            )
            advice = f"Keep one row for each reading, as in X[::{interval}], or add lag {interval}."
            yield Finding("held rows", text, (Remedy(advice),), Severity.SOURCES, DimensionWarning)

    @staticmethod
    def centred(stacks: Floats) -> Floats:
        return without_mean_diagonal(stacks)

    def less_noise(self, stack: Floats) -> Floats:
        return _less_diagonal(stack, self._autocorrelations * np.sqrt(self.blocks.n_pairs))

    @property
    def n_effective(self) -> float:
        return self.data.moments.n_complete / self._colour

    def diagonalize(self) -> Separation:
        matrices = _less_diagonal(self._matrices, self._autocorrelations)
        return self.rotated(self.blocks.directions, matrices, self._rotation)

    @property
    def prefiltered(self) -> tuple[Floats, Floats]:
        return self.blocks.directions, self._matrices

    def distances(self, directions: Floats) -> Floats:
        vectors = unit_columns(np.linalg.solve(self.blocks.directions, directions))
        return squared_lengths(diagonals_in(self._matrices, vectors).T - self._autocorrelations)

    def to_diagonalize(self, directions: Floats, stack: Floats) -> tuple[Floats, Floats]:
        return directions, self.less_noise(stack) / np.sqrt(self.blocks.n_pairs)[:, None, None]

    def rotated(self, basis: Floats, matrices: Floats, rotation: Rotation) -> Separation:
        distances = np.sum(diagonals_in(matrices, rotation.vectors) ** 2, axis=0)
        directions = shrink_directions(basis @ rotation.vectors, self.data.moments.n_complete)
        whitening = self.data.whitening
        return Separation(whitening, directions, rotation.n_iter, rotation.converged, distances)


def _less_diagonal(matrices: Floats, values: Floats) -> Floats:
    """Each matrix (L, m, m) less its value (L,) times the identity."""
    return matrices - values[:, None, None] * np.eye(matrices.shape[-1])


def without_mean_diagonal(matrices: Floats) -> Floats:
    """H - trace(H) / m * I, for each matrix H along the last two axes (m, m)."""
    result = matrices.copy()
    diagonals = np.einsum("...ii->...i", result)
    diagonals -= diagonals.mean(axis=-1, keepdims=True)
    return result


def _mode(diagonals: Floats, n_pairs: Floats) -> Floats:
    """The mode (L,) of the sources' autocorrelations (L, r), which is taken for the noise's.

    Signals would drag a mean along. The mode of a kernel density is found by mean shift, from the
    source with the most neighbours.
    """
    n_lags, rank = diagonals.shape
    # The kernel's width is the squared distance by which chance can set one noise apart.
    width = largest_by_chance(n_lags, rank) ** 2 * np.mean(1 / n_pairs)

    def closeness(centre: Floats) -> Floats:
        return (1 + squared_lengths(diagonals.T - centre) / width) ** -2

    centre = max(diagonals.T, key=lambda source: closeness(source).sum())
    for _ in range(20):  # It settles long before.
        centre = np.average(diagonals, axis=1, weights=closeness(centre))
    return centre
