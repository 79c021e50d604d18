"""What a criterion is given, what it answers, and the searches over q that the tests share.

Each test is of a hypothesis "there are only q signals". A search (the paper's section 2) takes the
rank and a test that is run on demand. Its answer is the rank if all that it visits are rejected.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
from scipy.special import chdtrc
from sklearn.base import BaseEstimator

from .._estimate import DOF, PVALUES, STATISTICS, Estimate, Result
from .._findings import doubt
from .._moments.moments import Moments
from .._parameters import check_integer
from .._separation.noise import NoiseModel
from .._separation.sources import Separation
from .._separation.whitening import Whitened, Whitening
from .._settings import Settings
from .._types import Floats, Ints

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


@dataclass(frozen=True)
class Problem:
    """What a criterion judges: SOBI's sources, with the data and the settings behind them."""

    whitened: Whitened
    noise: NoiseModel
    separation: Separation
    settings: Settings

    @property
    def moments(self) -> Moments:
        return self.whitened.moments

    @property
    def whitening(self) -> Whitening:
        return self.whitened.whitening


class Criterion(BaseEstimator):
    """A rule for the number of signals. Its members are private, as some subclasses are public."""

    _name: ClassVar[str]
    _results: ClassVar[tuple[Result, ...]]

    def _check(self, settings: Settings) -> None:
        """Refuse bad parameters, before any data is read."""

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
