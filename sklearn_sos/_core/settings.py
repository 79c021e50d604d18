"""An estimator's checked parameters, and the table of the options that do not go together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from .._utils.parameters import (
    check_count_or,
    check_fraction,
    check_integer,
    check_n_components,
)
from .._utils.types import Seed

ROWS_PER_AXIS = 10  # The usual rule of thumb for a covariance, as under max_rank="auto".

# What a fit may meet besides its parameters.
STREAM = "partial_fit"
DASK = "a Dask array"
FILLED_CELLS = "cells to impute"


class Conflict(NamedTuple):
    """Any of some ``options`` is refused together with the ``situation``."""

    situation: str
    options: tuple[str, ...]  # As they are typed.
    message: str  # The option goes in its braces.


# docs/data.md shows this table, and a test compares the two.
CONFLICTS = (
    Conflict(
        STREAM,
        (
            "refine=True",
            "nan_policy='impute'",
            "noise='shared'",
            "criterion='sign_flip'",
            "criterion='bootstrap'",
            "criterion='ladle'",
        ),
        "{} needs the rows a second time, and partial_fit does not keep them. Call fit, or use "
        "criterion='robust', noise='white', refine=False and nan_policy='omit'.",
    ),
    Conflict(
        STREAM,
        ("lags='auto'", "max_rank='factors'"),
        "{} takes its own pass over the rows, and partial_fit does not keep them. Call fit on the "
        "first rows, and then go on with set_params(lags=model.lags_, max_rank=model.rank_).",
    ),
    Conflict(
        DASK,
        ("criterion='bootstrap'", "criterion='ladle'"),
        "{} resamples X in memory, and X is a Dask array. Use criterion='robust', or "
        "pass X.compute().",
    ),
    Conflict(
        DASK,
        ("nan_policy='impute'",),
        "{} fits on X in memory, and X is a Dask array. Pass X.compute(), or a stretch of it, or "
        "use nan_policy='omit'.",
    ),
    Conflict(
        "noise='shared'",
        ("criterion='bootstrap'", "criterion='ladle'"),
        "{} assumes white noise. With noise='shared', use criterion='robust'.",
    ),
    Conflict(
        "noise='shared'",
        ("max_rank='factors'",),
        "{} leaves out the noises, from which noise='shared' would learn their autocorrelation, so "
        "a factor would be discarded in their place. Use noise='white'.",
    ),
    Conflict(
        FILLED_CELLS,
        ("noise='shared'",),
        "{} cannot use nan_policy='impute': a filled cell has not gone through the filter that "
        "the others have. Use nan_policy='omit', or noise='white'.",
    ),
)


@dataclass(frozen=True)
class SourceLimits:
    """The parameters that say how many sources a fit may have, and how many it keeps."""

    n_components: int | float | None  # None stands for "auto".
    min_components: int
    max_rank: int | str | None
    rank_tol: float
    are_factors: bool = False  # Whether ``max_rank`` is the number that "factors" has found.

    @classmethod
    def of(cls, estimator: Any, rank_rules: Sequence[str] = ("auto",)) -> "SourceLimits":
        return cls(
            n_components=check_n_components(estimator.n_components),
            min_components=check_integer("min_components", estimator.min_components, 0),
            max_rank=check_count_or("max_rank", estimator.max_rank, 1, None, *rank_rules),
            rank_tol=check_fraction("rank_tol", estimator.rank_tol, allow_zero=True),
        )

    def most_axes(self, n_complete: int) -> int | None:
        """What ``max_rank`` allows for so many complete rows."""
        if self.max_rank == "factors":  # Until they are counted, all axes that the rows allow.
            # Centred rows span one axis fewer than their number. Whitened on all of those, any
            # table would look the same.
            return max(n_complete - 2, 1)
        if isinstance(self.max_rank, str):
            return max(n_complete // ROWS_PER_AXIS, 1, self.least_rank)
        return self.max_rank

    @property
    def required_count(self) -> dict[str, int]:
        """The name and value of the parameter that the rank must reach, or nothing."""
        if self.n_components is None:
            return {"min_components": self.min_components}
        return {"n_components": self.n_components} if isinstance(self.n_components, int) else {}

    @property
    def least_rank(self) -> int:
        return max(self.required_count.values(), default=0)


@dataclass(frozen=True)
class Settings:
    """The parameters of SOBIDimension or AMUSEDimension, frozen at the time of a fit."""

    lags: Sequence[int]
    adds_lags: bool  # Under lags="auto". Then `lags` holds those to start with.
    limits: SourceLimits
    noise: str
    criterion: str  # Its name, also if it was given as an object.
    strategy: str
    alpha: float
    refine: bool
    nan_policy: str
    warm_start: bool
    tol: float
    max_iter: int
    n_jobs: int | None
    random_state: Seed
    verbose: bool

    def __post_init__(self) -> None:
        for option in self._options:  # One option can be the situation that rules out another.
            self.check_allowed(option)

    def check_allowed(self, situation: str) -> None:
        """Refuse the options that cannot work in a situation of `CONFLICTS`."""
        for conflict in CONFLICTS:
            for option in self._options if conflict.situation == situation else ():
                if option in conflict.options:
                    raise ValueError(conflict.message.format(option))

    @cached_property
    def _options(self) -> list[str]:
        names = ("refine", "nan_policy", "noise", "criterion")
        options = [f"{name}={getattr(self, name)!r}" for name in names]
        options.append(f"max_rank={self.limits.max_rank!r}")
        return [*options, "lags='auto'"] if self.adds_lags else options

    @property
    def is_robust(self) -> bool:
        """False for the paper's criteria, which take every row as it is, and variance as steady."""
        return self.criterion in ("robust", "sign_flip")
