"""Checks of single parameters."""

import numbers
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from sklearn.utils import check_random_state, check_scalar

from .types import Ints, Seed

MOST_NUMBERS = 10**8  # 0.8 GB in float64, of which a fit holds several copies.
DEFAULT_RANK_TOL = 1e-10


def is_integer(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool | np.timedelta64)


def check_integer(name: str, value: Any, least: int) -> int:
    return int(check_scalar(value, name, numbers.Integral, min_val=least))


def check_fraction(name: str, value: Any, *, allow_zero: bool = False) -> float:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_real or not (0 < value < 1 or (allow_zero and value == 0)):
        interval = "[0, 1)" if allow_zero else "(0, 1)"
        raise ValueError(f"{name} must be a number in {interval}, got {value!r}.")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[str], also: str = "") -> str:
    if not isinstance(value, str) or value not in choices:
        options = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {options}{also}; got {value!r}.")
    return value


def check_flag(name: str, value: Any) -> bool:
    """An integer counts too, as for scikit-learn's ``verbose``."""
    return bool(check_scalar(value, name, (numbers.Integral, np.bool_)) > 0)


def check_no_weights(sample_weight: Any, reason: str) -> None:
    if sample_weight is not None:
        raise ValueError(
            f"score cannot weight rows, as {reason}. Pass no sample_weight; to leave rows out, set "
            "them to NaN and use nan_policy='omit'."
        )


def check_n_jobs(value: Any) -> int | None:
    if value is None or (is_integer(value) and value != 0):
        return value
    raise ValueError(f"n_jobs must be None, a count, or -1 for all cores; got {value!r}.")


def check_count_or(name: str, value: Any, least: int, *rules: str | None) -> Any:
    """An integer from ``least`` on, or one of some rules for finding it, such as "auto"."""
    if is_integer(value) and value >= least:
        return int(value)
    if isinstance(value, str | None) and value in rules:
        return value
    listed = ", ".join(map(repr, rules))
    raise ValueError(f"{name} must be {listed} or an integer of at least {least}; got {value!r}.")


def check_auto(name: str, value: Any, least: int) -> int | None:
    """An integer, or None for "auto"."""
    return None if check_count_or(name, value, least, "auto") == "auto" else int(value)


def check_n_components(value: Any) -> int | float | None:
    """None stands for "auto"."""
    if isinstance(value, str) and value == "auto":
        return None
    if is_integer(value) and value >= 0:
        return int(value)
    if isinstance(value, float | np.floating) and 0 < value < 1:
        return float(value)
    raise ValueError(
        "n_components must be 'auto', an integer that is not negative, or a share between 0 and "
        f"1 (both excluded); got {value!r}."
    )


def check_lags(lags: Any, also: str = "") -> Sequence[int]:
    """Distinct lags in rising order. A range stays one, since it may be absurdly long."""
    if isinstance(lags, np.ndarray):
        lags = lags.tolist()
    if is_integer(lags) and lags >= 1:
        return range(1, int(lags) + 1)
    if isinstance(lags, range):
        if lags and min(lags[0], lags[-1]) >= 1:
            return lags if lags.step > 0 else lags[::-1]
    elif _is_list(lags) and all(is_integer(lag) and lag >= 1 for lag in lags):
        return sorted({int(lag) for lag in lags})
    raise ValueError(
        f"lags must be {also}a positive integer k, for lags 1 to k, or a list of positive "
        f"integers, counted in rows; got {lags!r}."
    )


def _is_list(value: Any) -> bool:
    is_collection = isinstance(value, Collection) and not isinstance(value, str | bytes | dict)
    return is_collection and len(value) > 0


def check_sources(sources: Any, rank: int) -> Ints:
    """The numbers of some sources, from one number or a collection."""
    if isinstance(sources, range) and len(sources) > rank:  # It may be absurdly long.
        raise _unknown_sources(sources, rank)
    numbers = np.array(list(sources) if isinstance(sources, set) else sources, object, ndmin=1)
    if all(is_integer(number) and 0 <= number < rank for number in numbers):
        return numbers.astype(np.int64)
    raise _unknown_sources(sources, rank)


def _unknown_sources(sources: Any, rank: int) -> ValueError:
    return ValueError(
        f"sources must list numbers from 0 to {rank - 1}, as in the first column of summary(); "
        f"got {sources!r}. For a mask, pass np.flatnonzero(mask)."
    )


def exceeds_limits(lags: Sequence[int], n_columns: int) -> bool:
    return lags[-1] * n_columns > MOST_NUMBERS or len(lags) * n_columns**2 > MOST_NUMBERS


def lags_within_limits(lags: Sequence[int], n_columns: int) -> Ints:
    """The lags as an array, unless their matrices or their windows would be too large."""
    if lags[-1] * n_columns > MOST_NUMBERS:
        raise ValueError(
            f"The largest lag times the columns ({lags[-1]:,} x {n_columns:,}) exceeds the limit "
            f"of {MOST_NUMBERS:,}. Lags count rows: use smaller ones, or downsample X."
        )
    if len(lags) * n_columns**2 > MOST_NUMBERS:
        raise ValueError(
            f"The number of lags times the columns squared ({len(lags):,} x {n_columns:,}^2) "
            f"exceeds the limit of {MOST_NUMBERS:,}. Use fewer lags or columns. An estimator "
            "with max_rank can instead reduce X, if that is in memory."
        )
    return np.array(lags, dtype=np.int64)


def make_generator(random_state: Seed) -> np.random.Generator:
    """Follow scikit-learn's rules for None, ints and RandomState; pass a Generator through."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1, size=4))


def check_seed(value: Any) -> Seed:
    if value is None or isinstance(value, np.random.RandomState | np.random.Generator):
        return value
    if is_integer(value) and 0 <= value < 2**32:
        return value
    raise ValueError(
        "random_state must be None, an integer from 0 to 2**32 - 1, a RandomState or a "
        f"Generator; got {value!r}."
    )


def draw_seed(random_state: Seed) -> int:
    return int(make_generator(random_state).integers(2**63))
