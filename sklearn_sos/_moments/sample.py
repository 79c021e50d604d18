"""A few hundred evenly spread rows, each with its successor, to show what is ordinary."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats, Ints, Rows

_SIZE = 256


@dataclass(frozen=True)
class Sample:
    pairs: Floats  # (n, 2, p): complete rows, each with the row after it
    positions: Ints

    @property
    def rows(self) -> Floats:
        return self.pairs.reshape(-1, self.pairs.shape[2])

    @property
    def row_numbers(self) -> Ints:
        return (self.positions[:, None] + np.arange(2)).ravel()

    @property
    def steps(self) -> Floats:
        return self.pairs[:, 1] - self.pairs[:, 0]

    def followed_by(self, later: "Sample", n_rows: int) -> "Sample":
        positions = np.concatenate([self.positions, later.positions + n_rows])
        kept = np.arange(len(positions))
        if len(positions) > _SIZE:
            kept = np.unique(np.searchsorted(positions, np.linspace(0, positions[-1], _SIZE)))
        return Sample(np.concatenate([self.pairs, later.pairs])[kept], positions[kept])


def take_sample(rows: Rows) -> Sample:
    n_rows, n_columns = rows.shape
    step = max(n_rows // _SIZE, 2)
    positions = np.arange(0, n_rows - 1, step)
    pairs = np.empty((len(positions), 2, n_columns))
    pairs[:, 0], pairs[:, 1] = rows[0 : n_rows - 1 : step], rows[1:n_rows:step]
    if np.isfinite(np.vdot(pairs, pairs)):
        return Sample(pairs, positions)
    complete = np.isfinite(pairs).all(axis=(1, 2))
    return Sample(pairs[complete], positions[complete])
