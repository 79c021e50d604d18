"""What changed between the formats for every estimator."""

from typing import Any

import numpy as np

from .._utils import stored
from .._utils.stored import Plain


def upgrade_estimator(kind: type, old: Plain) -> tuple[Plain, int]:
    """The attributes of a pickled estimator with today's parameters, and their format."""
    attributes = _default_parameters(kind) | old  # For those that are newer than the pickle.
    version = attributes.pop("_format", 2)  # Augmenters of format 2 had no number.
    if version > stored.FORMAT:
        raise ValueError(
            f"This estimator was stored in format {version}, and this release of sklearn_sos "
            f"reads formats up to {stored.FORMAT}. Upgrade sklearn_sos."
        )
    container = attributes.get("_sklearn_output_config", {}).get("transform")
    if version <= 2 and container:  # scikit-learn wrapped the output then.
        attributes["_container"] = container
    return attributes, version


def upgrade_denoiser(attributes: Plain) -> None:
    """Before format 7 it dropped all discarded sources, and before 5 all outside their axes too."""
    if "decomposition_" in attributes:
        attributes.setdefault("_subtracted", None)
        attributes.setdefault("_is_passed", np.zeros(attributes["n_features_in_"], dtype=bool))
        attributes.setdefault("_keeps_the_rest", False)


def upgrade_reducer(attributes: Plain) -> None:
    """Before format 7, it had no window, and did not store how the columns go with its features."""
    if "components_" in attributes:
        attributes.setdefault("window_", 1)
        attributes.setdefault("_details", None)


def _default_parameters(kind: type) -> dict[str, Any]:
    """Those that are passed by keyword only, also in a user's subclass."""
    defaults: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        defaults.update(getattr(vars(base).get("__init__"), "__kwdefaults__", None) or {})
    return defaults
