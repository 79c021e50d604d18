"""What a criterion is given, what it answers, and the searches over q that the tests share.

Each test is of a hypothesis "there are only q signals". A search (the paper's section 2) takes the
rank and a test that is run on demand. Its answer is the rank if all that it visits are rejected.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import chdtrc
from sklearn.base import BaseEstimator

from .._findings import Finding, doubt
from .._moments.moments import Moments
from .._parameters import check_integer, make_generator
from .._separation.noise import NoiseModel
from .._separation.rotation import Solver
from .._separation.sources import Separation
from .._separation.whitening import Whitened, Whitening
from .._types import Floats, Ints, Seed

Rejects: TypeAlias = Callable[[int], bool]


def forward(rank: int, rejects: Rejects) -> int:
    return next((q for q in range(rank) if not rejects(q)), rank)


def backward(rank: int, rejects: Rejects) -> int:
    return next((q + 1 for q in reversed(range(rank)) if rejects(q)), 0)


def divide_and_conquer(rank: int, rejects: Rejects) -> int:
    low = 0
    high = rank
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rejects(middle) else (low, middle)
    return low


STRATEGIES = {"forward": forward, "backward": backward, "divide_and_conquer": divide_and_conquer}


ROWS_PER_AXIS = 10  # Under max_rank="auto": the usual rule of thumb for estimating a covariance.


@dataclass(frozen=True)
class Settings:
    """An estimator's parameters, checked and frozen at the time of a fit."""

    lags: Sequence[int]
    n_components: int | float | None  # None stands for "auto".
    min_components: int
    noise: type[NoiseModel]
    criterion: "Criterion"
    strategy: str
    alpha: float
    refine: bool
    warm_start: bool
    max_rank: int | str | None
    rank_tol: float
    solver: Solver
    n_jobs: int | None
    random_state: Seed
    verbose: bool

    def most_axes(self, n_complete: int) -> int | None:
        """What ``max_rank`` allows for so many complete rows."""
        if isinstance(self.max_rank, str):
            return max(n_complete // ROWS_PER_AXIS, 1, self.least_rank)
        return self.max_rank

    @property
    def required_count(self) -> dict[str, int]:
        """The parameter that the rank must not fall short of, if there is one."""
        if self.n_components is None:
            return {"min_components": self.min_components}
        return {"n_components": self.n_components} if isinstance(self.n_components, int) else {}

    @property
    def least_rank(self) -> int:
        return max(self.required_count.values(), default=0)


@dataclass(frozen=True)
class Problem:
    """The data and settings of one fit. The sources are found when a criterion first asks."""

    whitened: Whitened
    settings: Settings

    @property
    def moments(self) -> Moments:
        return self.whitened.moments

    @property
    def whitening(self) -> Whitening:
        return self.whitened.whitening

    @cached_property
    def noise(self) -> NoiseModel:
        solver = self.settings.solver
        is_only_a_start = self.settings.criterion._finds_the_sources
        return self.settings.noise(self.whitened, solver.roughly() if is_only_a_start else solver)

    @property
    def separation(self) -> Separation:
        return self.noise.separation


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
class Estimate:
    """A criterion's answer."""

    dimension: int
    results: dict[Result, np.ndarray]
    doubts: tuple[Finding, ...] = ()  # About the count, and so only where that decides anything.
    separation: Separation | None = None  # If the criterion found the sources itself.
    # By q, for p-values that are not exact: "<=" for a bound, "~" for a rough estimate.
    pvalue_marks: dict[int, str] = field(default_factory=dict)
    n_axes: int | None = None  # If all signals were found among so many leading principal axes.
    findings: tuple[Finding, ...] = ()  # About the sources.


class Criterion(BaseEstimator):
    """A rule for the number of signals. Its members are private, as some subclasses are public."""

    _name: ClassVar[str]
    _results: ClassVar[tuple[Result, ...]]
    _rereads_rows: ClassVar[bool] = True  # A stream cannot offer that.
    _needs_rows_in_memory: ClassVar[bool] = False  # A Dask array cannot offer that.
    _assumes_steady_variance: ClassVar[bool] = True
    _allows_shared_noise: ClassVar[bool] = False
    _finds_the_sources: ClassVar[bool] = False  # Then a rough rotation is enough to find the noise.
    _ignored_findings: ClassVar[tuple[str, ...]] = ()  # Their kinds.

    def _check(self, settings: Settings) -> None:
        """Refuse bad parameters, before any data is read."""

    def _needs_blocks(self, n_rows: int, rank: int) -> bool:
        """Whether it is sure to measure the rows in blocks, even if the noise is white."""
        return False

    def _dask_refusal(self) -> str:
        return (
            f"The {self._name} resamples X in memory, and X is a Dask array. Use "
            "criterion='asymptotic' or 'robust' or 'sign_flip', or pass X.compute()."
        )

    def _decide(self, problem: Problem) -> Estimate:
        raise NotImplementedError

    def _describe(self, settings: Settings) -> str:
        """A few words for the heading of the summary."""
        return f"{self._name} test, {settings.strategy}, alpha={settings.alpha:g}"


def trailing_sums(terms: Floats, n_lags: int) -> tuple[Floats, Ints, Floats]:
    """For each q, the sum of ``terms[q:, q:]``, its degrees of freedom and its p-value."""
    # Summing from the far corner keeps the small statistics free of the large ones' rounding.
    statistics = terms[::-1, ::-1].cumsum(axis=0).cumsum(axis=1).diagonal()[::-1].copy()
    n_noises = np.arange(len(terms), 0, -1)
    dof = n_lags * n_noises * (n_noises + 1) // 2
    return statistics, dof, chdtrc(dof, statistics)


def search(
    statistics: Floats, dof: Ints, pvalues: Floats, settings: Settings, advice: str
) -> Estimate:
    """Run the strategy. ``advice`` is given if the forward search would disagree."""
    rejected = (pvalues < settings.alpha).tolist()
    dimension = STRATEGIES[settings.strategy](len(pvalues), rejected.__getitem__)
    results: dict[Result, np.ndarray] = {STATISTICS: statistics, DOF: dof, PVALUES: pvalues}
    first = forward(len(pvalues), rejected.__getitem__)
    if first == dimension:
        return Estimate(dimension, results)
    text = (
        f"strategy={settings.strategy!r} finds {dimension} signals, but the forward search stops "
        f"at {first} (p = {pvalues[first]:.2g})."
    )
    return Estimate(dimension, results, (doubt("strategies disagree", text, advice),))


def check_resamples(n_resamples: int, alpha: float) -> None:
    if 1 / (1 + check_integer("n_resamples", n_resamples, 1)) >= alpha:
        raise ValueError(
            f"With n_resamples={n_resamples} no p-value can fall below alpha={alpha}, so no "
            f"signal could be found. Use at least {np.floor(1 / alpha + 1e-9):.0f} resamples."
        )


def draw_seed(settings: Settings) -> int:
    return int(make_generator(settings.random_state).integers(2**63))
