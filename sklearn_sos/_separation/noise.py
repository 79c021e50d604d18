"""The model of the noise: what the sources that are no signals have in common.

A model owns its prefilter, its centring of the autocorrelations, and its measure of a source's
strength, so that the criteria and the refinement need not ask which one they have. The plain model
is here, and the other in `shared_noise`.

A *stack* (L, m, m) holds the matrices H among m directions, each times the root of its pairs.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._findings import Finding
from .._types import Floats
from .prefilter import Prefilter, fit_prefilter
from .rotation import Rotation, Solver, find_rotation
from .sources import Separation
from .whitening import Whitened


class Span(NamedTuple):
    """Where a test has found the signals, which are not yet separated from each other."""

    directions: Floats  # (r, r), among the whitened columns, with the signals' first
    stack: Floats  # (L, r, r), in that basis
    n_signals: int


class NoiseModel(ABC):
    """The class says what the model assumes. An instance is that model of one table."""

    is_coloured: ClassVar[bool]  # If so, the rows are read again, filtered and clipped.
    fewest_noises: ClassVar[int]  # So many sources meet the model whatever they are.
    # For messages: what a table without signals is like, what noises must not do, and what it
    # means if there are only the fewest noises among {rank} sources.
    without_signals: ClassVar[str]
    violation: ClassVar[str]
    without_noises: ClassVar[str]

    def __init__(self, data: Whitened, solver: Solver) -> None:
        self.data = data
        self.solver = solver

    @cached_property
    def prefilter(self) -> Prefilter:
        return fit_prefilter(self.data, coloured=self.is_coloured)

    def findings(self) -> Iterator[Finding]:
        """The reasons why the model may not suit the table."""
        yield from ()

    @staticmethod
    @abstractmethod
    def centred(stacks: Floats) -> Floats:
        """Stacks (..., L, m, m) less what they would hold if all m directions were noise."""

    @abstractmethod
    def less_noise(self, stack: Floats) -> Floats:
        """A stack less the autocorrelations that the noises of this table have."""

    @property
    @abstractmethod
    def n_effective(self) -> float:
        """The rows of white noise that would be as informative."""

    @abstractmethod
    def diagonalize(self) -> Separation:
        """The sources by SOBI, strongest first."""

    def diagonalize_apart(self, span: Span, solver: Solver, *, keeps_noises: bool) -> Separation:
        """The sources by SOBI among the signals that a test has found, and then among the noises.

        The two groups turn apart, so no signal can lose its place to a wild noise.
        """
        count = span.n_signals
        basis, matrices = self.to_diagonalize(span.directions, span.stack)
        signals = matrices[:, :count, :count].copy()
        noises = matrices[:, count:, count:].copy()
        parts = [find_rotation(signals, solver)] if count else []
        if noises.size and keeps_noises:
            parts.append(find_rotation(noises, solver))
        elif noises.size:  # If every noise is discarded, any basis of them will do.
            rough = solver.roughly()._replace(noise_strength=np.inf)
            parts.append(find_rotation(noises, rough)._replace(converged=True))
        rotation = Rotation(
            vectors=block_diag(*(part.vectors for part in parts)),
            n_iter=max(part.n_iter for part in parts),
            converged=all(part.converged for part in parts),
        )
        return self.rotated(basis, matrices, rotation)

    @property
    @abstractmethod
    def prefiltered(self) -> tuple[Floats, Floats]:
        """Directions (r, r) that are white after the filter, and their matrices H (L, r, r)."""

    @abstractmethod
    def distances(self, directions: Floats) -> Floats | None:
        """For any whitened directions (r, r), what `Separation.distances` should be."""

    @abstractmethod
    def to_diagonalize(self, directions: Floats, stack: Floats) -> tuple[Floats, Floats]:
        """From directions (r, r) that a test found and their stack, a basis and its matrices."""

    @abstractmethod
    def rotated(self, basis: Floats, matrices: Floats, rotation: Rotation) -> Separation:
        """The sources that a rotation of the result of `to_diagonalize` gives."""


class WhiteNoise(NoiseModel):
    """The noises have no autocorrelation, so there is nothing to filter or to subtract."""

    is_coloured = False
    fewest_noises = 0
    without_signals = "X looks like white noise"
    violation = "are autocorrelated"
    without_noises = (
        "Nothing was dropped: all {rank} sources count as signals. If X was filtered, averaged, "
        "differenced or resampled, use noise='shared'."
    )

    @staticmethod
    def centred(stacks: Floats) -> Floats:
        return stacks

    def less_noise(self, stack: Floats) -> Floats:
        return stack

    @property
    def n_effective(self) -> float:
        return self.data.moments.n_complete

    def diagonalize(self) -> Separation:
        whitening = self.data.whitening
        return Separation(whitening, *find_rotation(whitening.autocovariances, self.solver))

    @property
    def prefiltered(self) -> tuple[Floats, Floats]:
        whitening = self.data.whitening
        return np.eye(whitening.rank), whitening.autocovariances

    def distances(self, directions: Floats) -> None:
        return None

    def to_diagonalize(self, directions: Floats, stack: Floats) -> tuple[Floats, Floats]:
        # The directions are orthogonal for the clipped rows. The nearest orthogonal matrix, their
        # polar factor, makes the sources uncorrelated for the rows as given.
        left, _, right = np.linalg.svd(directions)
        basis = left @ right
        return basis, basis.T @ self.data.whitening.autocovariances @ basis

    def rotated(self, basis: Floats, matrices: Floats, rotation: Rotation) -> Separation:
        directions = basis @ rotation.vectors
        return Separation(self.data.whitening, directions, rotation.n_iter, rotation.converged)
