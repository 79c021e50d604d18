"""Telling one volatility that several sources share from volatilities of their own.

Any rotation of such sources is as volatile as they are. Rows that are scaled to one length have
lost a shared volatility, and keep any other. So sources share one if they clearly grow loud
together, and their scaled rows do not cluster. Sources (n, m) are errors of unit variance.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._linalg import TINY, inverse_root, squared_lengths
from .._types import Floats
from .clustering import ShuffleTest, standard_sizes, strongest

_CLEARLY = 3  # In standard errors.
_BLOCK_ROWS = 10
_LEVEL_SHARE = 1 / 5  # Of alpha. A chance rejection would present an arbitrary direction.


def n_distinct(sources: Floats, most: int, alpha: float, generator: np.random.Generator) -> int:
    """The first q below ``most`` from which all sources share one volatility, or else ``most``."""
    level = _LEVEL_SHARE * alpha
    test = ShuffleTest(level, generator)
    loudness = _loudness(sources)
    for first in range(min(most, sources.shape[1] - 1)):
        if _rise_together(loudness[first], loudness[first + 1 :].sum(axis=0)):
            rows = sources[:, first:]
            scaled = rows / np.sqrt(squared_lengths(rows) + TINY)[:, None]
            scaled = scaled @ inverse_root(scaled.T @ scaled / len(scaled))
            if test(scaled, strongest(scaled).statistics).pvalue >= level:
                return first
    return most


def sharing_groups(
    sources: Floats, alpha: float, generator: np.random.Generator
) -> list[list[int]]:
    """The numbers of the sources in each group that shares one volatility."""
    if sources.shape[1] < 2:
        return []
    loudness = _loudness(sources)
    links = [[_rise_together(one, other) for other in loudness] for one in loudness]
    n_groups, labels = connected_components(np.array(links), directed=False)
    groups = []
    for label in range(n_groups):
        members = np.flatnonzero(labels == label)
        groups.append(members[n_distinct(sources[:, members], len(members), alpha, generator) :])
    return [group.tolist() for group in groups if len(group)]


def _loudness(sources: Floats) -> Floats:
    """Each source's sizes, summed in blocks: (m, n_blocks)."""
    starts = np.arange(0, len(sources), _BLOCK_ROWS)
    return np.add.reduceat(standard_sizes(sources.T), starts, axis=1)


def _rise_together(first: Floats, second: Floats) -> bool:
    """Long spells of their own can pass this too, but then the scaled rows cluster clearly."""
    chance = np.sqrt(np.sum(first**2) * np.sum(second**2) / len(first))
    return bool(first @ second > _CLEARLY * chance)
