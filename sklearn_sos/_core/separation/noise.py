"""The model of the noise: what the sources that are no signals have in common.

A model owns its prefilter, the colour that is left after it, and its measure of a source's
strength, so that the criteria and the refinement need not ask which one they have. The plain model
is here, and the other in `shared_noise`.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._utils.findings import Finding
from ..._utils.linalg import squared_lengths
from ..._utils.types import Floats
from ..whitening.principal_axes import Whitened
from .colour import Colour
from .prefilter import Prefilter, fit_prefilter
from .prepared import Prepared, prepare
from .rotation import Rotation, Solver, find_rotation
from .sources import Separation

_LEAST_SHARE = 0.5  # Of its variance, for a source to lie in a span.


class NoiseModel:
    """White noise, as a model of one table. There is nothing to filter or to subtract."""

    is_coloured = False  # If so, the rows are read again, filtered and clipped.
    fewest_noises = 0  # So many sources meet the model whatever they are.
    # For messages: what a table without signals is like, and what it means if
    # there are only the fewest noises among {rank} sources.
    without_signals = "X looks like white noise"
    without_noises = (
        "Nothing was dropped: all {rank} sources count as signals. If X was filtered, averaged, "
        "differenced or resampled, use noise='shared'."
    )

    colour: Colour | None = None

    def __init__(self, data: Whitened, solver: Solver) -> None:
        self.data = data
        self.solver = solver

    @cached_property
    def prefilter(self) -> Prefilter:
        return fit_prefilter(self.data, coloured=self.is_coloured)

    @cached_property
    def prepared(self) -> Prepared:
        """The series that the robust test judges."""
        data = self.data
        return prepare(data, self.prefilter) if data.source else Prepared.of_stream(data)

    @cached_property
    def _rotation(self) -> Rotation:
        """SOBI's, of the `prefiltered` directions."""
        return find_rotation(self.data.whitening.autocovariances, self.solver)

    def findings(self) -> Iterator[Finding]:
        """The reasons why the model may not suit the table."""
        yield from ()

    @property
    def n_effective(self) -> float:
        """The rows of white noise that would be as informative."""
        return self.data.moments.n_complete

    def diagonalize(self) -> Separation:
        """The sources by SOBI, strongest first."""
        return self._sources(self._rotation)

    def signals_first(self, sobi: Separation, span: Floats, are_loud: bool) -> Separation:
        """The sources, led by those of the signals that a test has found; see `Estimate.span`.

        As a rule they are SOBI's strongest, and nothing changes. But a wild noise can outrank a
        weak signal, and among nearly as many columns as rows, SOBI's sources are mostly chance. So
        SOBI's are kept only if they lie in the span, and the others are found within it.
        """
        coordinates, matrices = self.prefiltered
        rank, count = span.shape
        # The test's coordinates are white for the clipped rows. Their polar factor is the nearest
        # basis that is white for the rows which SOBI has.
        left, _, right = np.linalg.svd(np.linalg.solve(coordinates, self.prepared.directions))
        span = left @ right @ span
        vectors = self._rotation.vectors
        lies_inside = squared_lengths(vectors.T @ span) > _LEAST_SHARE
        kept = np.flatnonzero(lies_inside)[: 0 if are_loud else count]
        if np.array_equal(kept, np.arange(count)):
            return sobi

        others = np.delete(vectors, kept, axis=1)
        n_missing = count - len(kept)
        if n_missing:
            others = others @ np.linalg.svd(others.T @ span)[0]
        groups = np.split(others, [n_missing], axis=1)
        matrices = self.colour.subtracted_from(matrices) if self.colour else matrices
        rotations = [self._rotation._replace(vectors=vectors[:, kept])]
        rotations += [_rotation_within(group, matrices, self.solver) for group in groups]
        rotation = Rotation(
            vectors=np.hstack([part.vectors for part in rotations]),
            n_iter=max(part.n_iter for part in rotations),
            converged=all(part.converged for part in rotations),
        )
        separation = self._sources(rotation)
        return separation.in_order(np.lexsort((-separation.strengths, np.arange(rank) >= count)))

    @property
    def prefiltered(self) -> tuple[Floats, Floats]:
        """Directions (r, r) that are white after the filter, and their matrices H (L, r, r)."""
        return np.eye(self.data.whitening.rank), self.data.whitening.autocovariances

    def distances(self, directions: Floats) -> Floats | None:
        """For any whitened directions (r, r), what `Separation.distances` should be."""
        return None

    def _sources(self, rotation: Rotation) -> Separation:
        """Those that a rotation of the `prefiltered` directions gives."""
        return Separation(self.data.whitening, *rotation)


def _rotation_within(space: Floats, matrices: Floats, solver: Solver) -> Rotation:
    if not space.size:
        return Rotation(space, 0, True)
    rotation = find_rotation(space.T @ matrices @ space, solver)
    return rotation._replace(vectors=space @ rotation.vectors)
