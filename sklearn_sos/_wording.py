"""Naming columns and rows in messages."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

Names: TypeAlias = Sequence[Any]
_MOST_LISTED = 10


def listing(noun: str, items: Iterable[Any]) -> str:
    """``columns 'a', 'b'``, cut short when there are many."""
    words = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    more = f" and {len(words) - _MOST_LISTED} more" if len(words) > _MOST_LISTED else ""
    return f"{noun}{'s' * (len(words) > 1)} {', '.join(words[:_MOST_LISTED])}{more}"


def columns_named(names: Names, positions: Iterable[int]) -> str:
    return listing("column", [names[int(position)] for position in positions])
