"""Warnings that point at the user's line."""

import inspect
import warnings

_OWN_MODULES = ("sklearn_sos.", "sklearn.", "joblib.")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside this package and scikit-learn's wrappers."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(_OWN_MODULES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
