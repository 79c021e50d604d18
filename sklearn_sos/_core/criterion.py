"""What a criterion is given, what it answers, and the searches over q that the tests share.

Each test is of a hypothesis "there are only q signals". A search (the paper's section 2) takes the
rank and a test that is run on demand. Its answer is the rank if all that it visits are rejected.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator

from .._utils.findings import Finding
from .._utils.parameters import check_integer
from .separation.noise import NoiseModel
from .separation.sources import Separation
from .settings import Settings

# The fitted attributes that have an entry for each number q of signals. Each criterion gives some
# of them. Beside each are the title and the format of its column in the summary.
RESULTS = {
    "statistics_": ("statistic", ".5g"),
    "dof_": ("dof", "d"),
    "pvalues_": ("p-value", ".3g"),
    "ladle_curve_": ("ladle", ".4f"),
}

Rejects: TypeAlias = Callable[[int], bool]


@dataclass(frozen=True)
class Estimate:
    """A criterion's answer."""

    dimension: int
    results: dict[str, np.ndarray]  # Some of the `RESULTS`.
    doubts: tuple[Finding, ...] = ()  # About the count, and so only where that decides anything.
    # By q, for p-values that are not exact: "<=" for a bound, "~" for a rough estimate.
    pvalue_marks: dict[int, str] = field(default_factory=dict)
    n_axes: int | None = None  # If all signals were found among so many leading principal axes.
    # (r, dimension): where the test has found the signals, if it looked for them itself. The basis
    # is orthonormal in the coordinates of the prepared series.
    span: np.ndarray | None = None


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


class Criterion(BaseEstimator):
    """A rule for the number of signals. Its members are private, as some subclasses are public."""

    _name: ClassVar[str]

    def _check(self, settings: Settings) -> None:
        """Refuse bad parameters, before any data is read."""

    def _decide(self, noise: NoiseModel, sobi: Separation, settings: Settings) -> Estimate:
        """Judge SOBI's sources. The model of the noise holds the data behind them."""
        raise NotImplementedError

    def _describe(self, settings: Settings) -> str:
        """A few words for the heading of the summary."""
        return f"{self._name} test, {settings.strategy}, alpha={settings.alpha:g}"


def check_resamples(n_resamples: int, alpha: float) -> None:
    if 1 / (1 + check_integer("n_resamples", n_resamples, 1)) >= alpha:
        raise ValueError(
            f"With n_resamples={n_resamples} no p-value can fall below alpha={alpha}, so no "
            f"signal could be found. Use at least {np.floor(1 / alpha + 1e-9):.0f} resamples."
        )
