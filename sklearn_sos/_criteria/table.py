"""The criteria by the names that users give them."""

from typing import Any

from .._core.criterion import Criterion
from .._utils.parameters import check_choice
from .asymptotic import Asymptotic
from .bootstrap import Bootstrap
from .ladle import Ladle
from .robust import Robust
from .sign_flip import SignFlip

CRITERIA: dict[str, type[Criterion]] = {
    kind._name: kind for kind in (Robust, Asymptotic, SignFlip, Bootstrap, Ladle)
}


def resolve_criterion(value: Any) -> Criterion:
    if isinstance(value, Criterion):
        return value
    return CRITERIA[check_choice("criterion", value, CRITERIA, ", or an instance like Ladle()")]()
