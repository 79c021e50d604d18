"""What a criterion is, what it is given, and what it answers."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from .._moments.moments import Moments
from .._moments.recording import Recording
from .._separation.rotation import Solver
from .._separation.shared_noise import SharedNoise, separate_shared
from .._separation.sources import Separation, separate
from .._separation.whitening import Whitening
from .._types import Seed


@dataclass(frozen=True)
class Options:
    """The estimator's parameters that a criterion may need."""

    alpha: float
    strategy: str
    shared_noise: bool
    sets_the_cut: bool  # Whether n_components is "auto".
    solver: Solver
    n_jobs: int | None
    random_state: Seed
    verbose: bool


@dataclass(frozen=True)
class Evidence:
    moments: Moments
    whitening: Whitening
    options: Options
    recording: Recording | None  # None in a stream, whose rows are gone.

    @cached_property
    def shared_noise(self) -> SharedNoise:
        assert self.recording is not None
        return separate_shared(
            self.recording, self.moments, self.whitening, self.options.solver, self.options.verbose
        )

    @cached_property
    def separation(self) -> Separation:
        if self.options.shared_noise:
            return self.shared_noise.separation
        return separate(self.whitening, self.options.solver, self.options.verbose)


class Result(NamedTuple):
    """An array with an entry for each q, and how to present it."""

    attribute: str  # Its name on the fitted estimator.
    title: str  # Its column in the summary.
    format: str
    drawn_as: Literal["pvalues", "curve"] | None = None


STATISTICS = Result("statistics_", "statistic", ".5g")
DOF = Result("dof_", "dof", "d")
PVALUES = Result("pvalues_", "p-value", ".3g", "pvalues")


@dataclass(frozen=True)
class Verdict:
    dimension: int
    results: dict[Result, np.ndarray]
    doubts: tuple[str, ...] = ()  # Sentences for a DimensionWarning.
    separation: Separation | None = None  # If the criterion found the sources itself.


class Criterion(BaseEstimator):
    """A rule for the number of signals. Its members are private, as some subclasses are public."""

    _name: ClassVar[str]
    _results: ClassVar[tuple[Result, ...]]
    _rereads_rows: ClassVar[bool] = True  # A stream cannot offer that.
    _needs_rows_in_memory: ClassVar[bool] = False  # A Dask array cannot offer that.
    _allows_shared_noise: ClassVar[bool] = False

    def _check(self, options: Options) -> None:
        """Refuse bad parameters, before any data is read."""

    def _decide(self, evidence: Evidence) -> Verdict:
        raise NotImplementedError

    def _describe(self, options: Options) -> str:
        """A few words for the heading of the summary."""
        return f"{self._name} test, {options.strategy}, alpha={options.alpha:g}"
