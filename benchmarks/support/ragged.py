"""Mixtures of three signals with missing cells, in the patterns that real tables have."""

import numpy as np
from numpy.random import Generator

from sklearn_sos.datasets import make_mixture


def scattered(n_rows: int, n_columns: int, rng: Generator) -> np.ndarray:
    return rng.random((n_rows, n_columns)) < 0.1


def outages(n_rows: int, n_columns: int, rng: Generator) -> np.ndarray:
    """Each column is out for 24 rows at a time, in about a tenth of all rows."""
    missing = np.zeros((n_rows, n_columns), dtype=bool)
    for column in missing.T:
        for start in rng.integers(n_rows - 24, size=n_rows // 240):
            column[start : start + 24] = True
    return missing


def late_together(n_rows: int, n_columns: int, rng: Generator) -> np.ndarray:
    """Half of the columns start halfway."""
    return (np.arange(n_rows)[:, None] < n_rows // 2) & (np.arange(n_columns) < n_columns // 2)


def late_in_turn(n_rows: int, n_columns: int, rng: Generator) -> np.ndarray:
    """Half of the columns start at random, within the first 70% of the rows."""
    starts = rng.integers(0.7 * n_rows, size=n_columns) * (np.arange(n_columns) < n_columns // 2)
    return np.arange(n_rows)[:, None] < starts


HOLES = {
    "1,000 x 20, a tenth of the cells": (scattered, 1000, 20),
    "1,000 x 20, outages": (outages, 1000, 20),
    "2,000 x 8, outages": (outages, 2000, 8),
    "2,000 x 8, half of the columns start halfway": (late_together, 2000, 8),
    "1,000 x 20, half of the columns start at random": (late_in_turn, 1000, 20),
}


def ragged_mixture(case: str, rng: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The table with its NaN, the same without them, and its signals."""
    holes, n_rows, n_columns = HOLES[case]
    whole, sources, _ = make_mixture(n_rows, 3, n_columns - 3, random_state=rng)
    return np.where(holes(n_rows, n_columns, rng), np.nan, whole), whole, sources[:, :3]
