"""Separation where the noises share one autocorrelation function, and signals differ from it."""

from collections.abc import Iterator

import numpy as np

from ..._utils.findings import Finding, Severity
from ..._utils.linalg import squared_lengths
from ..._utils.messages import DimensionWarning
from ..._utils.types import Floats
from ..whitening.principal_axes import Whitened
from .colour import Colour, without_mean_diagonal
from .noise import NoiseModel
from .prefilter import shrink_directions
from .rotation import Rotation, Solver, diagonals_in, find_rotation, largest_by_chance
from .sources import Separation, unit_columns


class SharedNoise(NoiseModel):
    """It works on the prefiltered series throughout.

    The noises' common autocorrelations show only among sources, so fitting this model already takes
    the rotation that `diagonalize` returns.
    """

    colour: Colour

    is_coloured = True
    fewest_noises = 1
    without_signals = "all sources of X look alike"
    without_noises = "No two of the {rank} sources are alike, so only one is noise."

    def __init__(self, data: Whitened, solver: Solver) -> None:
        super().__init__(data, solver)
        matrices = self.prepared.matrices
        # A multiple of the identity changes no optimum, but would spoil the solver's start.
        rotation = find_rotation(without_mean_diagonal(matrices), solver)
        diagonals = diagonals_in(matrices, rotation.vectors)
        autocorrelations = _mode(diagonals, self.prepared.n_pairs)
        order = np.argsort(-squared_lengths(diagonals.T - autocorrelations), kind="stable")
        self._rotation = rotation._replace(vectors=rotation.vectors[:, order])

        # The weaker half of the sources stands for the noise.
        weaker = self.prepared.directions @ self._rotation.vectors[:, (len(order) - 1) // 2 :]
        noises = self.prefilter.excerpt @ np.linalg.solve(self.prefilter.basis, weaker)
        self.colour = Colour.of(autocorrelations, noises, data.moments.lags)

    def findings(self) -> Iterator[Finding]:
        is_reading = self.prefilter.is_reading
        interval = int(np.median(np.diff(np.flatnonzero(is_reading), append=len(is_reading))))
        max_lag = self.data.moments.lags[-1]
        if interval > max_lag:
            text = (
                f"X has a new reading only about every {interval} rows, and the rows between "
                f"repeat or interpolate it. At lags up to {max_lag} all its sources look alike, so "
                "signals are missed."
            )
            advice = f"Keep one row for each reading, as in X[::{interval}], or add lag {interval}."
            yield Finding("held rows", text, advice, Severity.SOURCES, DimensionWarning)

    @property
    def n_effective(self) -> float:
        return self.data.moments.n_complete / self.colour.redundancy

    @property
    def prefiltered(self) -> tuple[Floats, Floats]:
        return self.prepared.directions, self.prepared.matrices

    def distances(self, directions: Floats) -> Floats:
        return self._distances(unit_columns(np.linalg.solve(self.prepared.directions, directions)))

    def _distances(self, vectors: Floats) -> Floats:
        diagonals = diagonals_in(self.prepared.matrices, vectors)
        return squared_lengths(diagonals.T - self.colour.autocorrelations)

    def _sources(self, rotation: Rotation) -> Separation:
        vectors, n_iter, converged = rotation
        directions = self.prepared.directions @ vectors
        directions = shrink_directions(directions, self.data.moments.n_complete)
        distances = self._distances(vectors)
        return Separation(self.data.whitening, directions, n_iter, converged, distances)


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
