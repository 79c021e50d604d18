"""The criteria that decide how many sources are signals."""

from typing import Any

from .._parameters import check_choice
from .asymptotic import ASYMPTOTIC
from .base import Criterion
from .bootstrap import Bootstrap, bootstrap_criterion
from .ladle import Ladle, ladle_criterion
from .robust import ROBUST

__all__ = ["Bootstrap", "Ladle", "resolve_criterion"]


def resolve_criterion(value: Any, alpha: float) -> Criterion:
    """Check the ``criterion`` parameter, and whatever parameters it has of its own."""
    if isinstance(value, Bootstrap):
        return bootstrap_criterion(value, alpha)
    if isinstance(value, Ladle):
        return ladle_criterion(value)
    names = ("asymptotic", "robust", "bootstrap", "ladle")
    name = check_choice("criterion", value, names, ", or a Bootstrap() or Ladle() instance")
    if name in ("bootstrap", "ladle"):
        return resolve_criterion(Bootstrap() if name == "bootstrap" else Ladle(), alpha)
    return ROBUST if name == "robust" else ASYMPTOTIC
