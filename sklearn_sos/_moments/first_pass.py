"""All that a fit keeps of its first pass over the rows, and a stream that goes on adding to it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints
from .diagnostic_sample import DiagnosticSample, find_extreme_rows
from .moments import Moments, measure_moments, merge_moments
from .series import ArraySeries, Series

_BATCH_ROWS = 4096  # With fewer rows, measuring and merging are mostly overhead.
_LARGEST_ORDINARY_SQUARE = 1e150  # Far from overflow, however many such chunks are added.


@dataclass(frozen=True)
class FirstPass:
    """The sums that the sources are found from, and the sample that the diagnostics need."""

    moments: Moments
    diagnostics: DiagnosticSample

    @classmethod
    def of(cls, series: ArraySeries, n_parts: int) -> "FirstPass":
        missing = np.zeros(series.rows.shape[1], dtype=np.int64)
        moments = measure_moments(series, missing, n_parts)
        extremes = find_extreme_rows(series.rows, moments.sums, moments.origin)
        return cls(moments, DiagnosticSample.of(series.rows, missing, extremes))

    def followed_by(self, later: "FirstPass") -> "FirstPass":
        moments = merge_moments(self.moments, later.moments)
        diagnostics = self.diagnostics.followed_by(later.diagnostics, self.moments.n_rows)
        extremes = diagnostics.extremes.pruned(moments.sums, moments.origin)
        return FirstPass(moments, replace(diagnostics, extremes=extremes))


def make_first_pass(series: Series, n_parts: int = 0) -> FirstPass:
    return series.reduce(partial(FirstPass.of, n_parts=n_parts), FirstPass.followed_by)


class _Waiting(NamedTuple):
    """Small chunks, which are joined only to be measured. A chain grows without being copied."""

    rows: Floats
    segment_starts: Ints
    earlier: "_Waiting | None"


@dataclass(frozen=True)
class Stream:
    """Never changed in place, so a chunk that is refused leaves no trace."""

    measured: FirstPass
    waiting: _Waiting | None = None
    n_waiting: int = 0
    n_waiting_gaps: int = 0

    @property
    def n_complete(self) -> int:
        return self.measured.moments.n_complete + self.n_waiting - self.n_waiting_gaps

    @property
    def n_parts(self) -> int:
        return len(self.measured.moments.parts)

    def first_pass(self) -> FirstPass:
        if not self.waiting:
            return self.measured
        chain = [self.waiting]
        while chain[-1].earlier:
            chain.append(chain[-1].earlier)
        rows, segment_starts, _ = zip(*reversed(chain), strict=True)
        series = ArraySeries(
            np.concatenate(rows), np.concatenate(segment_starts), self.measured.moments.lags
        )
        return self.measured.followed_by(FirstPass.of(series, self.n_parts))

    def extended(self, chunk: Series) -> "Stream":
        if chunk.lags.tolist() != self.measured.moments.lags.tolist():
            raise ValueError(
                "The lags have changed since this stream began, and its earlier rows are gone. "
                "Set them back, or start anew with fit or a clone."
            )
        if isinstance(chunk, ArraySeries) and chunk.rows.shape[0] < _BATCH_ROWS:
            rows = np.array(chunk.rows[:], dtype=np.float64)
            squares = np.vdot(rows, rows)
            n_gaps = 0
            if not np.isfinite(squares) and chunk.check is not None:
                chunk.check(rows, 0)
                squares = np.nansum(np.minimum(np.abs(rows), 1e100) ** 2)
                n_gaps = int(np.isnan(rows).any(axis=1).sum())
            # Extreme values may be refused, which must happen now and not at a later chunk.
            if squares < _LARGEST_ORDINARY_SQUARE:
                longer = Stream(
                    self.measured,
                    _Waiting(rows, chunk.segment_starts + self.n_waiting, self.waiting),
                    self.n_waiting + len(rows),
                    self.n_waiting_gaps + n_gaps,
                )
                return longer if longer.n_waiting < _BATCH_ROWS else Stream(longer.first_pass())
        return Stream(self.first_pass().followed_by(make_first_pass(chunk, self.n_parts)))
