"""Finding the few rows that dominate the covariance.

More data can only lower a row's leverage, so each stretch keeps a short list of its own
suspects, and the verdict is reached once, against the covariance of everything.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Floats, Ints, Rows
from .columns import complete_rows
from .kernels import window_rows
from .sums import autocovariances, offset_of_mean
from .timeline import Origin

_DOMINANT_SHARE = 0.6
_LOG_ODDS_AGAINST_TAIL = np.log(1e7)
_RIDGE = 1e-10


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
        if len(self.values) <= 4 * _list_length(len(origin.shift)):
            return self
        return _Spread(sums, origin).farthest(self)


def find_suspects(rows: Rows, sums: Floats, origin: Origin) -> Suspects:
    """The rows of highest leverage, or none if two small samples show that none can matter."""
    n_rows, n_columns = rows.shape
    found = Suspects(np.empty((0, n_columns)), np.empty(0, dtype=np.int64))
    sample_size = 20 * n_columns + 200
    if is_long := n_rows > 4 * sample_size:
        spread, step = _Spread(sums, origin), n_rows // sample_size
        samples = (complete_rows(rows, slice(first, n_rows, step)) for first in (0, step // 2))
        if all(spread.resembles(sample) for sample in samples):
            return found
    step = 4 * window_rows(n_columns)
    for start in range(0, n_rows, step):
        values = np.asarray(rows[start : start + step], dtype=np.float64)
        complete = np.flatnonzero(np.isfinite(values).all(axis=1))
        found = found.followed_by(Suspects(values[complete], complete), start)
        found = spread.farthest(found) if is_long else found.pruned(sums, origin)
    return found


def dominant_rows(suspects: Suspects, whitened: Floats, n_complete: int) -> Ints:
    """Row numbers of the suspects that hold most of a direction's variance, far from any tail.

    Leverage alone would accuse heavy-tailed data. But under a tail of index a, the k-th largest
    value exceeds the next by a factor R with probability at most R**-a, and the largest of the
    remaining rows gives an estimate of a.
    """
    leverage = np.einsum("ij,ij->i", whitened, whitened) / n_complete
    top = np.argsort(-leverage)[: _list_length(whitened.shape[1])]
    top = top[leverage[top] > 0]
    most = min(len(top), n_complete // 50)
    # With hardly more rows than columns, every row has a leverage near 1.
    if not most or n_complete < 2 * whitened.shape[1] + 20:
        return np.empty(0, dtype=np.int64)
    # shares[i, j]: the part of the variance in the direction of row i that row j holds.
    shares = (whitened[top] @ whitened[top].T / n_complete) ** 2 / leverage[top, None]
    shares = shares[shares.sum(axis=1) >= _DOMINANT_SHARE]
    if not len(shares):
        return np.empty(0, dtype=np.int64)
    ranked = np.zeros((len(shares), len(top) + 1))
    ranked[:, :-1] = -np.sort(-shares, axis=1)
    rest = np.maximum(1 - np.cumsum(ranked[:, :most], axis=1), 1e-15)
    gaussian_extreme = 2 * np.log(n_complete) / n_complete
    extreme = np.clip(ranked[:, 1 : most + 1] / rest, gaussian_extreme, 1)
    half_index = np.log(n_complete) / np.log(n_complete * extreme)
    log_odds = half_index * np.log(np.maximum(ranked[:, :most] / (extreme * rest), 1))
    apart = (rest <= 1 - _DOMINANT_SHARE) & (log_odds > _LOG_ODDS_AGAINST_TAIL)
    least_guilty = np.where(apart, ranked[:, :most], np.inf).min(axis=1, keepdims=True)
    return np.sort(suspects.positions[top[(shares >= least_guilty).any(axis=0)]])


def _list_length(n_columns: int) -> int:
    return 2 * n_columns + 32


class _Spread:
    """The mean and correlation of one stretch, as a yardstick for its rows."""

    def __init__(self, sums: Floats, origin: Origin) -> None:
        covariance = autocovariances(sums[:1])[0]
        variance = covariance.diagonal()
        deviation = np.sqrt(np.where(variance > 0, variance, 1))
        self._mean = origin.shift + offset_of_mean(sums) * origin.unit
        self._scale = deviation * origin.unit
        self._ridge = _RIDGE * np.eye(len(variance))
        self._correlation = covariance / np.outer(deviation, deviation)
        self._whitener: Floats | None = None

    def resembles(self, sample: Floats) -> bool:
        """Whether the sample has between half and twice the variance in every direction."""
        standard = (sample - self._mean) / self._scale
        scatter = standard.T @ standard / max(len(sample), 1)
        margins = np.array([2 * scatter - self._correlation, 2 * self._correlation - scatter])
        try:
            np.linalg.cholesky(margins + self._ridge)
        except np.linalg.LinAlgError:
            return False
        return True

    def farthest(self, suspects: Suspects) -> Suspects:
        length = _list_length(len(self._mean))
        if len(suspects.values) <= length:
            return suspects
        if self._whitener is None:
            values, vectors = np.linalg.eigh(self._correlation)
            self._whitener = vectors / np.sqrt(np.maximum(values, _RIDGE)) / self._scale[:, None]
        whitened = (suspects.values - self._mean) @ self._whitener
        top = np.argpartition(np.einsum("ij,ij->i", whitened, whitened), -length)[-length:]
        return Suspects(suspects.values[top], suspects.positions[top])
