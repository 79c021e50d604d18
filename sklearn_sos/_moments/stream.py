"""Moments that grow chunk by chunk."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats
from .moments import Moments, measure_moments, merge_moments
from .recording import Recording
from .timeline import Timeline

_BATCH_ROWS = 4096  # With fewer rows, measuring and merging are mostly overhead.
_LARGEST_ORDINARY_SQUARE = 1e150


@dataclass(frozen=True)
class Stream:
    """Never changed in place, so a chunk that is refused leaves no trace."""

    measured: Moments
    waiting: tuple[Floats, ...] = ()  # Small chunks, which are joined only to be measured.
    waiting_borders: tuple[int, ...] = ()
    n_waiting: int = 0
    n_waiting_gaps: int = 0

    @property
    def n_complete(self) -> int:
        return self.measured.n_complete + self.n_waiting - self.n_waiting_gaps

    def moments(self) -> Moments:
        if not self.waiting:
            return self.measured
        borders = np.array(self.waiting_borders, dtype=np.int64)
        timeline = Timeline(np.concatenate(self.waiting), borders, self.measured.lags)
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
                    (*self.waiting, rows),
                    self.waiting_borders + tuple((chunk.borders + self.n_waiting).tolist()),
                    self.n_waiting + len(rows),
                    self.n_waiting_gaps + n_gaps,
                )
                return longer if longer.n_waiting < _BATCH_ROWS else Stream(longer.moments())
        return Stream(merge_moments(self.moments(), chunk.reduce(measure_moments, merge_moments)))
