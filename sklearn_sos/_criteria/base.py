"""What every criterion is given, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._moments.moments import Moments, Recording
from .._separation.sources import Separation
from .._types import Seed


@dataclass(frozen=True)
class Options:
    """The estimator's parameters that a criterion may need."""

    alpha: float
    strategy: str
    tol: float
    max_iter: int
    n_jobs: int | None
    random_state: Seed
    verbose: bool


@dataclass(frozen=True)
class Evidence:
    moments: Moments
    separation: Separation
    options: Options
    recording: Recording | None  # None in a stream, whose rows are gone.


@dataclass(frozen=True)
class Verdict:
    dimension: int
    attributes: dict[str, np.ndarray]  # Keyed by the estimator's attribute names.


@dataclass(frozen=True)
class Criterion:
    name: str
    needs: Literal["moments", "further passes", "rows in memory"]
    decide: Callable[[Evidence], Verdict]
