"""What users read: the class of our warnings, lists of columns, and progress."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from .types import Ints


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


EMPTY_ROWS = (
    "Whole rows are empty, so check the index of X and its frequency. asfreq leaves such rows if "
    "its frequency is finer than that of the times, falls on other days, or misses times that "
    "jitter; so do dates that were read with day and month swapped. Imputing does not mend that: "
    "parse the dates with their format, round them, and resample at their own frequency."
)
# The reducer and VolatilityDimension give this advice too, and cannot impute themselves.
IMPUTING = (
    "estimate each cell from the rest of its row: with nan_policy='impute' if the estimator has "
    "that, and else with an imputer before it"
)
SHUFFLED_ROWS = (
    "Unless X has an index of times, check that its rows were not shuffled: ShuffleSplit, "
    "train_test_split and HalvingGridSearchCV shuffle them, while TimeSeriesSplit does not."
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


def rows_named(numbers: Ints) -> str:
    """Rising row numbers, with neighbours joined as a slice."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return abridged([f"{run[0]}:{run[-1] + 1}" if len(run) > 1 else str(run[0]) for run in runs])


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
    done = 0
    span = total or 100

    def advance(count: int) -> None:
        nonlocal done
        before = done
        done += count
        if 10 * done // span > 10 * before // span:
            of_total = f"/{total}" if total else ""
            print(f"{title}: {done}{of_total} {unit}s", file=sys.stderr, flush=True)

    return advance
