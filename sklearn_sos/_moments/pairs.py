"""Further passes: any sum over the lagged pairs of a linear image of the rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._types import Floats, Ints
from .kernels import even_body, window_rows
from .moments import Moments
from .series import Edges, Origin, Recording, Timeline

# Sums over the pairs whose later row comes after the window's lead. Absent rows are zeros.
PairKernel: TypeAlias = Callable[[Floats, Ints], Floats]
_Piece: TypeAlias = tuple[Floats, Edges]


def sum_over_pairs(
    recording: Recording, moments: Moments, matrix: Floats, kernel: PairKernel
) -> Floats:
    """Apply ``kernel`` to ``(rows - mean) @ matrix``, counting every pair once."""
    unit = moments.origin.unit
    job = _Job(Origin(moments.mean, unit), matrix * unit[:, None], moments.lags, kernel)
    return recording.reduce(job.measure, job.merge)[0]


@dataclass(frozen=True)
class _Job:
    origin: Origin
    matrix: Floats
    lags: Ints
    kernel: PairKernel

    def measure(self, timeline: Timeline) -> _Piece:
        total = self._apply(np.zeros((timeline.reach + 1, len(self.matrix) + 1)), self.lags)
        for part, n_lags in timeline.parts():
            body = even_body(part.length, max(4 * window_rows(len(self.matrix)), part.reach))
            for window in part.windows(self.origin, body, part.length if n_lags else 0):
                more = self._apply(window, part.lags)
                total[: len(more)] += more  # A sum for each lag may stop short of the last.
        return total, timeline.edges()

    def merge(self, earlier: _Piece, later: _Piece) -> _Piece:
        (total, before), (more, after), reach = earlier, later, int(self.lags[-1])
        total = total + more
        if not after.opens_segment:
            head, tail = self.origin.centre(after.head), self.origin.centre(before.tail)
            window = np.concatenate([np.zeros((reach, head.shape[1])), head])
            total -= self._apply(
                window, self.lags
            )  # The pairs inside the head are counted already.
            window[reach - len(tail) : reach] = tail
            total += self._apply(window, self.lags)
        return total, before.followed_by(after, reach)

    def _apply(self, window: Floats, lags: Ints) -> Floats:
        return self.kernel(window[:, :-1] @ self.matrix, lags)
