"""What a criterion is given, what it answers, and the searches over q that the tests share.

Each test is of a hypothesis "there are only q signals". A search (the paper's section 2) takes the
rank and a test that is run on demand. Its answer is the rank if all that it visits are rejected.
"""

from collections.abc import Callable
from typing import ClassVar, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator

from .._utils.parameters import check_integer
from .estimate import Estimate
from .separation.noise import NoiseModel
from .separation.sources import Separation
from .settings import Settings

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
