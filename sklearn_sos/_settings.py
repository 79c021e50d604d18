"""Checking an estimator's parameters, and freezing them as `Settings`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._criteria.criterion import STRATEGIES, Settings
from ._criteria.table import CRITERIA, resolve_criterion
from ._parameters import (
    check_choice,
    check_fraction,
    check_integer,
    check_n_components,
    check_n_jobs,
    check_verbose,
    is_integer,
)
from ._separation.noise import NoiseModel, WhiteNoise
from ._separation.rotation import Solver
from ._separation.shared_noise import SharedNoise

_NOISE_MODELS: dict[str, type[NoiseModel]] = {"white": WhiteNoise, "shared": SharedNoise}


def read_settings(estimator: Any, lags: Sequence[int], solver: Solver | None = None) -> Settings:
    verbose = check_verbose(estimator.verbose)
    criterion = resolve_criterion(estimator.criterion)
    settings = Settings(
        lags=lags,
        n_components=check_n_components(estimator.n_components),
        min_components=check_integer("min_components", estimator.min_components, 0),
        noise=_NOISE_MODELS[check_choice("noise", estimator.noise, _NOISE_MODELS)],
        criterion=criterion,
        strategy=check_choice("strategy", estimator.strategy, STRATEGIES),
        alpha=check_fraction("alpha", estimator.alpha),
        refine=_check_flag("refine", estimator.refine),
        warm_start=_check_flag("warm_start", estimator.warm_start),
        max_rank=_check_max_rank(estimator.max_rank),
        rank_tol=check_fraction("rank_tol", estimator.rank_tol, allow_zero=True),
        solver=(solver or Solver())._replace(verbose=verbose),
        n_jobs=check_n_jobs(estimator.n_jobs),
        random_state=_check_random_state(estimator.random_state),
        verbose=verbose,
    )
    criterion._check(settings)
    if settings.noise.is_coloured and not criterion._allows_shared_noise:
        able = [repr(name) for name, kind in CRITERIA.items() if kind._allows_shared_noise]
        raise ValueError(
            f"criterion={criterion._name!r} assumes white noise. With noise='shared', use "
            f"criterion={' or '.join(able)}."
        )
    return settings


def nan_policy_of(estimator: Any) -> str:
    return check_choice("nan_policy", estimator.nan_policy, ("raise", "omit", "impute"))


def allows_nan(estimator: Any) -> bool:
    return nan_policy_of(estimator) != "raise"


def _check_max_rank(value: Any) -> int | str | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    if is_integer(value) and value > 0:
        return int(value)
    raise ValueError(f"max_rank must be None, 'auto' or a positive integer; got {value!r}.")


def _check_random_state(value: Any) -> Any:
    if value is None or isinstance(value, np.random.RandomState | np.random.Generator):
        return value
    if is_integer(value) and 0 <= value < 2**32:
        return value
    raise ValueError(
        "random_state must be None, an integer from 0 to 2**32 - 1, a RandomState or a "
        f"Generator; got {value!r}."
    )


def _check_flag(name: str, value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ValueError(f"{name} must be True or False, got {value!r}.")
