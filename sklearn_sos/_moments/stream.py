"""Moments that grow chunk by chunk."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints
from .moments import Moments, measure_moments, merge_moments
from .series import Recording, Timeline

_BATCH_ROWS = 4096  # With fewer rows, measuring and merging are mostly overhead.
_LARGEST_ORDINARY_SQUARE = 1e150


class _Waiting(NamedTuple):
    """Small chunks, which are joined only to be measured. A chain grows without being copied."""

    rows: Floats
    borders: Ints
    earlier: "_Waiting | None"


@dataclass(frozen=True)
class Stream:
    """Never changed in place, so a chunk that is refused leaves no trace."""

    measured: Moments
    waiting: _Waiting | None = None
    n_waiting: int = 0
    n_waiting_gaps: int = 0

    @property
    def n_complete(self) -> int:
        return self.measured.n_complete + self.n_waiting - self.n_waiting_gaps

    def moments(self) -> Moments:
        if not self.waiting:
            return self.measured
        chain = [self.waiting]
        while chain[-1].earlier:
            chain.append(chain[-1].earlier)
        rows, borders, _ = zip(*reversed(chain), strict=True)
        timeline = Timeline(np.concatenate(rows), np.concatenate(borders), self.measured.lags)
        return merge_moments(self.measured, measure_moments(timeline))

    def extended(self, chunk: Recording) -> "Stream":
        if chunk.lags.tolist() != self.measured.lags.tolist():
            raise ValueError(
                "The lags have changed since this stream began, and its earlier rows are gone. "
                "Set them back, or start anew with fit or a clone."
            )
        if isinstance(chunk, Timeline) and chunk.rows.shape[0] < _BATCH_ROWS:
            rows = np.array(chunk.rows[:], dtype=np.float64)
            squares, n_gaps = np.vdot(rows, rows), 0
            if not np.isfinite(squares) and chunk.check is not None:
                chunk.check(rows, 0)
                squares = np.nansum(np.minimum(np.abs(rows), 1e100) ** 2)
                n_gaps = int(np.isnan(rows).any(axis=1).sum())
            # Extreme values may be refused, which must happen now and not at a later chunk.
            if squares < _LARGEST_ORDINARY_SQUARE:
                longer = Stream(
                    self.measured,
                    _Waiting(rows, chunk.borders + self.n_waiting, self.waiting),
                    self.n_waiting + len(rows),
                    self.n_waiting_gaps + n_gaps,
                )
                return longer if longer.n_waiting < _BATCH_ROWS else Stream(longer.moments())
        return Stream(merge_moments(self.moments(), chunk.reduce(measure_moments, merge_moments)))
