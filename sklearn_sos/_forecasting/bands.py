"""Bands of neighbouring steps, which share their regressions, and the cases to fit those on.

An *origin* is the last row that a forecast has seen, and its *target* lies some *steps* later.
"""

from typing import NamedTuple

import numpy as np

from .._utils.types import Ints

_GROWTH = 1.7  # From the end of one band to that of the next.
_N_VALUES = 10_000  # Enough for a regression that all columns share.
_FEWEST_CASES = 400  # Enough for what each column has of its own.
_MOST_CASES = 4000  # More would only overlap.


class Cases(NamedTuple):
    """Some k forecasts within one band, the earliest origin first."""

    origins: Ints
    steps: Ints

    @classmethod
    def after(cls, n_rows: int, horizon: int) -> "Cases":
        """All the steps from the last row."""
        return cls(np.full(horizon, n_rows - 1), np.arange(1, horizon + 1))

    @property
    def targets(self) -> Ints:
        return self.origins + self.steps

    @property
    def n_effective(self) -> float:
        """The effective number of independent errors. Those of neighbouring origins overlap."""
        n_origins = np.ptp(self.origins) + 1
        return float(min(n_origins / np.sqrt(self.steps.mean()), len(self.origins)))


def band_ends(horizon: int, n_single: int = 1) -> Ints:
    """The last step of each band. At least the first ``n_single`` steps have one each."""
    ends = [1]
    while ends[-1] < horizon:
        ends.append(ends[-1] + 1 if ends[-1] < n_single else round(_GROWTH * ends[-1]))
    return np.minimum(ends, horizon)


def n_cases(n_columns: int) -> int:
    """How many cases of a band are worth their time."""
    return min(max(_N_VALUES // n_columns, _FEWEST_CASES), _MOST_CASES)


def sample_cases(ends: Ints, first_origin: int, n_rows: int, most: int) -> list[Cases]:
    """For each band that has any, all cases whose target is among the rows, or ``most`` of them."""
    # Any regular choice could fall into step with a season. The fixed seed keeps fits repeatable.
    rng = np.random.default_rng(0)
    ends = np.unique(np.minimum(ends, n_rows - 1 - first_origin))
    bands = []
    for first, last in zip([1, *(ends[:-1] + 1).tolist()], ends.tolist(), strict=True):
        counts = n_rows - first_origin - np.arange(first, last + 1)  # Of origins, for each step.
        numbers = np.arange(counts.sum())
        if len(numbers) > most:
            numbers = rng.choice(len(numbers), most, replace=False)
        starts = np.cumsum(counts) - counts
        places = np.searchsorted(starts, numbers, side="right") - 1
        origins = first_origin + numbers - starts[places]
        order = np.argsort(origins, kind="stable")
        bands.append(Cases(origins[order], first + places[order]))
    return bands


def every_case(origins: Ints, horizon: int) -> list[Cases]:
    """A band for each step, with all the origins."""
    return [Cases(origins, np.broadcast_to(step, len(origins))) for step in range(1, horizon + 1)]
