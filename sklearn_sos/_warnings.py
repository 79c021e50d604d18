"""Warnings that point at the user's line."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_OWN_MODULES = ("sklearn_sos.", "sklearn.", "joblib.")
_doubts_matter = ContextVar("doubts_matter", default=True)


class DimensionWarning(UserWarning):
    """The fit succeeded, but there is reason to doubt its number of signals.

    The message gives the reason and what to try. Warnings about faults in the data, such as
    fill values, are plain ``UserWarning``.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_sos import DimensionWarning
    >>> warnings.filterwarnings("ignore", category=DimensionWarning)
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside this package and scikit-learn's wrappers."""
    if category is DimensionWarning and not _doubts_matter.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(_OWN_MODULES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def without_doubts() -> Iterator[None]:
    """Give no DimensionWarning in this thread. A warnings filter would reach all threads."""
    token = _doubts_matter.set(False)
    try:
        yield
    finally:
        _doubts_matter.reset(token)
