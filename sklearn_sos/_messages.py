"""What users read: warnings that point at their line, lists of columns, and progress."""

import inspect
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from enum import IntEnum
from typing import Any, TypeAlias

_OWN_MODULES = (f"{__package__}.", "sklearn.", "joblib.")
_wrapper: ContextVar["tuple[str, str, Harm] | None"] = ContextVar("wrapper", default=None)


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


class Harm(IntEnum):
    """How far a fault in the data reaches. A wrapper warns only of those that reach its output."""

    SOURCES = 1  # It distorts the sources, and so a denoised table.
    COMPONENTS = 2  # It also spoils the series that the augmenter adds.
    FORECASTS = 3  # It spoils even the columns' own forecasts.


def warn(message: str, category: type[Warning] = UserWarning, harm: Harm = Harm.COMPONENTS) -> None:
    """Warn from the first frame outside this package and scikit-learn's wrappers.

    One call of the user's gives each warning once, however many fits it makes, as a search does.
    Doubts about the dimension that differ only in their figures count as the same.
    """
    if wrapper := _wrapper.get():
        name, path, least = wrapper
        if category is DimensionWarning or harm < least:
            return
        # The forecaster has the one setting that such a warning advises.
        message = message if least is Harm.FORECASTS else _with_outer_remedy(message, name, path)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(_OWN_MODULES):
        if not frame.f_globals["__name__"].startswith("joblib."):  # Its workers outlive a call.
            outermost = frame
        frame, level = frame.f_back, level + 1
    # Python's own record of warnings is of no use, since scikit-learn resets it for every fit.
    given = outermost.f_locals.setdefault("__sklearn_sos_warnings__", set())
    gist = re.sub(r"[\d.,e-]+", "", message) if category is DimensionWarning else message
    if gist not in given:
        warnings.warn(message, category, stacklevel=level)
        given.add(gist)


@contextmanager
def as_inner_fit(
    wrapper: object, path: str = "decomposition__", *, least: Harm = Harm.SOURCES
) -> Iterator[None]:
    """For the decomposition inside a wrapper, in this thread only.

    It gives no DimensionWarning, since its count is not what the user asked for. Its messages say
    that its parameters are reached by ``path``. If wrappers are nested, the outermost speaks.
    Warnings of less harm than ``least`` are dropped.
    """
    if _wrapper.get():
        yield
        return
    token = _wrapper.set((type(wrapper).__name__, path, least))
    try:
        yield
    except ValueError as error:
        error.args = (_with_outer_remedy(str(error), type(wrapper).__name__, path),)
        raise
    finally:
        _wrapper.reset(token)


def _with_outer_remedy(message: str, wrapper: str, path: str) -> str:
    """Spell out the first setting that a message advises, for a wrapper."""
    if advised := re.search(r"(nan_policy|rank_tol|max_rank)=('\w+'|[\d.]+e-\d+)", message):
        return f"{message} On a {wrapper}, that is .set_params({path}{advised[0]})."
    return message


EMPTY_ROWS = (
    "Whole rows are empty, so check the index of X and its frequency. asfreq leaves such rows if "
    "its frequency is finer than that of the times, falls on other days, or misses times that "
    "jitter; so do dates that were read with day and month swapped. Imputing does not mend that: "
    "parse the dates with their format, round them, and resample at their own frequency."
)
Names: TypeAlias = Sequence[Any]
Advance: TypeAlias = Callable[[int], object]  # Tells a progress bar how many more units are done.
_MOST_LISTED = 10  # About one line.


def listing(noun: str, items: Iterable[Any]) -> str:
    """``columns 'a', 'b'``, cut short when there are many."""
    words = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    return f"{noun}{'s' * (len(words) > 1)} {abridged(words)}"


def abridged(words: Sequence[str]) -> str:
    more = f" and {len(words) - _MOST_LISTED} more" if len(words) > _MOST_LISTED else ""
    return ", ".join(words[:_MOST_LISTED]) + more


def columns_named(names: Names, positions: Iterable[int]) -> str:
    return listing("column", [names[int(position)] for position in positions])


@contextmanager
def progress(title: str, total: int | None, unit: str, verbose: bool) -> Iterator[Advance]:
    """Yield a function to call with each count of finished units. The total may be unknown."""
    if not verbose:
        yield lambda count: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError:
        tqdm = None
    if tqdm is None:
        yield _line_printer(title, total, unit)
    else:
        with tqdm(total=total, desc=title, unit=unit) as bar:
            yield bar.update


def _line_printer(title: str, total: int | None, unit: str) -> Callable[[int], None]:
    done, span = 0, total or 100

    def advance(count: int) -> None:
        nonlocal done
        before, done = done, done + count
        if 10 * done // span > 10 * before // span:
            of_total = f"/{total}" if total else ""
            print(f"{title}: {done}{of_total} {unit}s", file=sys.stderr, flush=True)

    return advance
