"""Telling one volatility that several sources share from volatilities of their own.

Any rotation of such sources is as volatile as they are. Rows that are scaled to one length have
lost a shared volatility, and keep any other. So sources share one if they clearly grow loud
together, and their scaled rows do not cluster. Sources (n, m) are errors of unit variance.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._utils.linalg import inverse_root, squared_lengths
from .._utils.types import Floats
from .clustering import ShuffleTest, clustering, standard_sizes, strongest

_CLEARLY = 3  # In standard errors.
_BLOCK_ROWS = 10
_QUIET = 0.05  # A row's squared length, over the mean one.
_N_WHITENINGS = 10
_RIDGE = 1e-9  # The loud rows may be too few to span all directions.
_LEVEL_SHARE = 1 / 5  # Of alpha. A chance rejection would present an arbitrary direction.


def n_distinct(sources: Floats, most: int, alpha: float, generator: np.random.Generator) -> int:
    """The first q below ``most`` from which all sources share one volatility, or else ``most``."""
    level = _LEVEL_SHARE * alpha
    test = ShuffleTest(level, generator)
    loudness = _loudness(sources)
    firsts = range(min(most, sources.shape[1] - 1))
    rising = [q for q in firsts if _rise_together(loudness[q], loudness[q + 1 :].sum(axis=0))]
    # The first sources were picked for being loud at times when, by chance, the others were not.
    # That can hide their common volatility, so it is enough that a later source shows it.
    for first in range(max(rising, default=-1) + 1):
        scaled = _evenly_spread(sources[:, first:])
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


def own_clustering(sources: Floats) -> Floats:
    """That of each source (m,), without a volatility that all share."""
    return clustering(_scaled_to_one_length(sources) * np.sqrt(sources.shape[1]))


def _scaled_to_one_length(rows: Floats) -> Floats:
    """Without very quiet rows, which all point one way, since the error of the mean rules them."""
    lengths = squared_lengths(rows)
    is_kept = lengths > _QUIET * lengths.mean()
    return rows[is_kept] / np.sqrt(lengths[is_kept])[:, None]


def _evenly_spread(rows: Floats) -> Floats:
    """By Tyler's iteration. Plain whitening would suit the loud spells, and leave clusters."""
    for _ in range(_N_WHITENINGS):
        rows = _scaled_to_one_length(rows)
        rows = rows @ inverse_root(rows.T @ rows / len(rows) + _RIDGE * np.eye(rows.shape[1]))
    return rows


def _loudness(sources: Floats) -> Floats:
    """Each source's sizes, summed in blocks: (m, n_blocks)."""
    starts = np.arange(0, len(sources), _BLOCK_ROWS)
    return np.add.reduceat(standard_sizes(sources.T), starts, axis=1)


def _rise_together(first: Floats, second: Floats) -> bool:
    """Whether two series of sizes correlate. `n_distinct` rules out that this is by chance."""
    chance = np.sqrt(np.sum(first**2) * np.sum(second**2) / len(first))
    return bool(first @ second > _CLEARLY * chance)
