"""A few hundred evenly spread rows, each with its successor, to show what is ordinary."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats, Ints, Rows
from .kernels import autocovariances, offset_of_mean, window_rows
from .precision import complete_rows
from .series import Origin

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


RIDGE = 1e-10
_WILD = 6
_FEW_CELLS = 2**11
_MASKING_LEVERAGE = 0.1  # Above this, a row hides the others that lie in its direction.


@dataclass(frozen=True)
class Suspects:
    """Rows of high leverage, and their row numbers."""

    values: Floats
    positions: Ints

    def followed_by(self, later: "Suspects", n_rows: int) -> "Suspects":
        return Suspects(
            np.concatenate([self.values, later.values]),
            np.concatenate([self.positions, later.positions + n_rows]),
        )

    def pruned(self, sums: Floats, origin: Origin) -> "Suspects":
        """Shorten the list, but only once it is long, so that small chunks rarely pay."""
        if len(self.values) <= 4 * list_length(len(origin.shift)) or self.values.size <= _FEW_CELLS:
            return self
        spread = _Spread(sums, origin)
        plain = spread.whitener()
        found = spread.farthest(self, plain)
        if spread.leverage(found.values, plain).max() < _MASKING_LEVERAGE:
            return found
        return spread.farthest(self, plain, spread.whitener(found))


def list_length(n_columns: int) -> int:
    return 2 * n_columns + 32


def find_suspects(rows: Rows, sums: Floats, origin: Origin) -> Suspects:
    """The rows of highest leverage, or none if two small samples show that none can matter."""
    n_rows, n_columns = rows.shape
    sample_size = 20 * n_columns + 200
    if n_rows <= 4 * sample_size:
        return _stretch(rows, slice(0, n_rows)).pruned(sums, origin)
    spread, step = _Spread(sums, origin), n_rows // sample_size
    samples = (complete_rows(rows, slice(first, n_rows, step)) for first in (0, step // 2))
    if all(spread.resembles(sample) for sample in samples):
        return _stretch(rows, slice(0, 0))
    plain = spread.whitener()
    found = _scan(rows, spread, plain)
    if spread.leverage(found.values, plain).max(initial=0) < _MASKING_LEVERAGE:
        return found
    return _scan(rows, spread, plain, spread.whitener(found))


def _stretch(rows: Rows, which: slice) -> Suspects:
    values = np.asarray(rows[which], dtype=np.float64)
    complete = np.flatnonzero(np.isfinite(values).all(axis=1))
    return Suspects(values[complete], complete)


def _scan(rows: Rows, spread: "_Spread", *whiteners: Floats) -> Suspects:
    found, step = _stretch(rows, slice(0, 0)), window_rows(rows.shape[1])
    for start in range(0, rows.shape[0], step):
        more = _stretch(rows, slice(start, start + step))
        found = spread.farthest(found.followed_by(more, start), *whiteners)
    return found


class _Spread:
    """The mean and correlation of one stretch, as a yardstick for its rows."""

    def __init__(self, sums: Floats, origin: Origin) -> None:
        covariance = autocovariances(sums[:1])[0]
        variance = covariance.diagonal()
        deviation = np.sqrt(np.where(variance > 0, variance, 1))
        self._count = max(sums[0, -1, -1], 1)
        self._mean = origin.shift + offset_of_mean(sums) * origin.unit
        self._scale = deviation * origin.unit
        self._correlation = covariance / np.outer(deviation, deviation)

    def resembles(self, sample: Floats) -> bool:
        """Whether the sample has between half and twice the variance in every direction."""
        standard = (sample - self._mean) / self._scale
        if np.abs(standard).max(initial=0) > _WILD:  # It may hold its share of wild rows by luck.
            return False
        scatter = standard.T @ standard / max(len(sample), 1)
        margins = np.array([2 * scatter - self._correlation, 2 * self._correlation - scatter])
        try:
            np.linalg.cholesky(margins + RIDGE * np.eye(len(scatter)))
        except np.linalg.LinAlgError:
            return False
        return True

    def whitener(self, without: Suspects | None = None) -> Floats:
        correlation = self._correlation
        if without is not None:
            standard = (without.values - self._mean) / self._scale
            correlation = correlation - standard.T @ standard / self._count
        values, vectors = np.linalg.eigh(correlation)
        return vectors / np.sqrt(np.maximum(values, RIDGE)) / self._scale[:, None]

    def leverage(self, values: Floats, whitener: Floats) -> Floats:
        whitened = (values - self._mean) @ whitener
        return np.einsum("ij,ij->i", whitened, whitened) / self._count

    def farthest(self, suspects: Suspects, *whiteners: Floats) -> Suspects:
        length = list_length(len(self._mean))
        if len(suspects.values) <= length:
            return suspects
        chosen = np.zeros(len(suspects.values), dtype=bool)
        for whitener in whiteners:
            chosen[np.argpartition(self.leverage(suspects.values, whitener), -length)[-length:]] = 1
        return Suspects(suspects.values[chosen], suspects.positions[chosen])
