"""The order in which the hypotheses "there are q signals" are tested (the paper's section 2).

Each search takes the rank and a test that is run on demand, and returns a dimension. It is the
rank if every hypothesis that the search visits is rejected.
"""

from collections.abc import Callable
from typing import TypeAlias

Rejects: TypeAlias = Callable[[int], bool]


def forward(rank: int, rejects: Rejects) -> int:
    return next((q for q in range(rank) if not rejects(q)), rank)


def backward(rank: int, rejects: Rejects) -> int:
    return next((q + 1 for q in reversed(range(rank)) if rejects(q)), 0)


def divide_and_conquer(rank: int, rejects: Rejects) -> int:
    low, high = 0, rank
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rejects(middle) else (low, middle)
    return low


STRATEGIES = {"forward": forward, "backward": backward, "divide_and_conquer": divide_and_conquer}
