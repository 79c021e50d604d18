"""Times that run backwards, or repeat."""

import numpy as np

from .._input.times import PLAIN_NUMBERS, Times
from .._types import Bools, Ints
from .._warnings import warn

_DROP_REPEATS = "Drop the repeats with X[~X.index.duplicated()]."
_BY_UNIT = (
    "If X is a panel, group its rows by unit and pass the unit as segments=. For an index of "
    "(time, unit): X = X.swaplevel().sort_index(), and segments=X.index.get_level_values(0)."
)


def check_time_order(times: Times, borders: Ints, step_in: int | None, direction: int) -> int:
    """Warn if need be, and return the direction of time: 1, -1, or 0 if it is not known.

    ``step_in`` is the sign of the step from the last chunk, and ``direction`` that of time so far.
    """
    values = times.values
    rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
    repeats = values[1:] == values[:-1]
    if len(borders):
        crossing = np.diff(np.searchsorted(borders, times.rows, side="right")) > 0
        rises[crossing] = falls[crossing] = repeats[crossing] = False
    directions = {direction, step_in or 0, int(rises.any()), -int(falls.any())} - {0}
    if times.unit == PLAIN_NUMBERS:
        # Numbers may be row labels that start anew, or the labels of groups, and prove less.
        if (rises.any() and falls.any()) or 2 * repeats.sum() > len(values) or len(values) == 1:
            return 0
        directions, step_in = set(), step_in if values[0] else None
    if len(directions) > 1:
        also = f" Some times also repeat. {_DROP_REPEATS}" if times.index.has_duplicates else ""
        warn(
            f"The time index of X is out of order{_first_turn(rises, falls, times.rows)}, and "
            "rows are taken as consecutive in time. Pass segments= if X stacks separate runs or "
            f"units. Otherwise sort it with X.sort_index().{also}"
        )
    elif repeats.any():
        is_panel = times.index.nlevels > 1 and not times.index.has_duplicates
        warn(
            f"Times repeat in the index of X, first at row {times.rows[repeats.argmax() + 1]}. "
            "Rows are taken as consecutive in time, so this can make noise look like signal. "
            + (_BY_UNIT if is_panel else f"{_DROP_REPEATS} {_BY_UNIT}")
        )
    elif step_in == 0:
        warn(
            "Times repeat from one chunk to the next, which can make noise look like signal. "
            "X.loc[a:b] includes both ends: drop each later chunk's first row with .iloc[1:]."
        )
    return sum(directions)


def _first_turn(rises: Bools, falls: Bools, rows: Ints) -> str:
    if not (rises.any() and falls.any()):
        return " from one chunk to the next"
    return f" at row {rows[max(rises.argmax(), falls.argmax()) + 1]}"
