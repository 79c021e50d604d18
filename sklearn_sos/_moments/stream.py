"""Moments that grow chunk by chunk."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats, Ints
from .moments import Moments, Recording, measure_moments, merge_moments
from .timeline import NO_BORDERS, Timeline

_BATCH_ROWS = 4096  # With fewer rows, measuring and merging are mostly overhead.
_LARGEST_ORDINARY_SQUARE = 1e150


@dataclass(frozen=True)
class Stream:
    """Never changed in place, so a chunk that is refused leaves no trace."""

    measured: Moments
    waiting: Floats
    waiting_borders: Ints

    @classmethod
    def of(cls, moments: Moments) -> "Stream":
        return cls(moments, np.empty((0, len(moments.missing))), NO_BORDERS)

    @property
    def n_complete(self) -> int:
        gaps = np.isnan(self.waiting @ np.ones(self.waiting.shape[1]))
        return self.measured.n_complete + len(gaps) - int(np.count_nonzero(gaps))

    def moments(self) -> Moments:
        if not len(self.waiting):
            return self.measured
        timeline = Timeline(self.waiting, self.waiting_borders, self.measured.lags)
        return merge_moments(self.measured, measure_moments(timeline))

    def extended(self, chunk: Recording) -> "Stream":
        if chunk.lags.tolist() != self.measured.lags.tolist():
            raise ValueError(
                "The lags have changed since this stream began, and its earlier rows are gone. "
                "Set them back, or start anew with fit or a clone."
            )
        if isinstance(chunk, Timeline) and chunk.rows.shape[0] < _BATCH_ROWS:
            rows = np.asarray(chunk.rows[:], dtype=np.float64)
            squares = np.vdot(rows, rows)
            if not np.isfinite(squares) and chunk.check is not None:
                chunk.check(rows, 0)
                squares = np.nansum(np.minimum(np.abs(rows), 1e100) ** 2)
            # Extreme values may be refused, which must happen now and not at a later chunk.
            if squares < _LARGEST_ORDINARY_SQUARE:
                borders = np.concatenate([self.waiting_borders, chunk.borders + len(self.waiting)])
                longer = Stream(self.measured, np.concatenate([self.waiting, rows]), borders)
                return longer if len(longer.waiting) < _BATCH_ROWS else Stream.of(longer.moments())
        return Stream.of(
            merge_moments(self.moments(), chunk.reduce(measure_moments, merge_moments))
        )
