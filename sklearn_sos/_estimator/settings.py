"""An estimator's parameters, checked and frozen at the time of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._criteria.criterion import STRATEGIES, Criterion, Options
from .._criteria.table import CRITERIA, resolve_criterion
from .._parameters import (
    check_choice,
    check_fraction,
    check_integer,
    check_n_components,
    check_verbose,
    is_integer,
)
from .._separation.rotation import Solver

ROWS_PER_AXIS = 10  # The usual rule of thumb for estimating a covariance.


@dataclass(frozen=True)
class Settings:
    lags: Sequence[int]
    n_components: int | float | None  # None stands for "auto".
    rank_tol: float
    max_rank: int | str | None
    refine: bool
    criterion: Criterion
    options: Options

    def most_axes(self, n_complete: int) -> int | None:
        if isinstance(self.max_rank, str):
            return max(n_complete // ROWS_PER_AXIS, 1, *self.required_count.values())
        return self.max_rank

    @property
    def required_count(self) -> dict[str, int]:
        """The parameter that the rank must not fall short of, if there is one."""
        if self.n_components is None:
            return {"min_components": self.options.min_components}
        return {"n_components": self.n_components} if isinstance(self.n_components, int) else {}


def read_settings(estimator: Any, lags: Sequence[int], solver: Solver | None = None) -> Settings:
    n_components, verbose = (
        check_n_components(estimator.n_components),
        check_verbose(estimator.verbose),
    )
    criterion = resolve_criterion(estimator.criterion)
    options = Options(
        alpha=check_fraction("alpha", estimator.alpha),
        strategy=check_choice("strategy", estimator.strategy, STRATEGIES),
        shared_noise=check_choice("noise", estimator.noise, ("white", "shared")) == "shared",
        sets_the_cut=n_components is None,
        min_components=check_integer("min_components", estimator.min_components, 0),
        solver=(solver or Solver())._replace(verbose=verbose),
        is_rough=criterion._finds_the_sources,
        n_jobs=_check_n_jobs(estimator.n_jobs),
        random_state=_check_random_state(estimator.random_state),
        verbose=verbose,
    )
    criterion._check(options)
    if options.shared_noise and not criterion._allows_shared_noise:
        able = " or ".join(
            repr(name) for name, kind in CRITERIA.items() if kind._allows_shared_noise
        )
        raise ValueError(
            f"criterion={criterion._name!r} assumes white noise. With noise='shared', use "
            f"criterion={able}."
        )
    return Settings(
        lags=lags,
        n_components=n_components,
        rank_tol=check_fraction("rank_tol", estimator.rank_tol, allow_zero=True),
        max_rank=_check_max_rank(estimator.max_rank),
        refine=_check_refine(estimator.refine),
        criterion=criterion,
        options=options,
    )


def omits_nan(estimator: Any) -> bool:
    return check_choice("nan_policy", estimator.nan_policy, ("raise", "omit")) == "omit"


def _check_max_rank(value: Any) -> int | str | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    if is_integer(value) and value > 0:
        return int(value)
    raise ValueError(f"max_rank must be None, 'auto' or a positive integer; got {value!r}.")


def _check_n_jobs(value: Any) -> int | None:
    if value is None or (is_integer(value) and value != 0):
        return value
    raise ValueError(f"n_jobs must be None, a count, or -1 for all cores; got {value!r}.")


def _check_random_state(value: Any) -> Any:
    if value is None or isinstance(value, np.random.RandomState | np.random.Generator):
        return value
    if is_integer(value) and 0 <= value < 2**32:
        return value
    raise ValueError(
        "random_state must be None, an integer from 0 to 2**32 - 1, a RandomState or a "
        f"Generator; got {value!r}."
    )


def _check_refine(value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ValueError(f"refine must be True or False, got {value!r}.")
