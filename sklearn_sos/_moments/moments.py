"""The one mergeable value that a fit needs from the data."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats, Ints
from .kernels import lagged_sums, moved, offset_of_mean, symmetrised
from .precision import ColumnTraits, survey
from .sample import Sample, Suspects, find_suspects, take_sample
from .series import Edges, Origin, Timeline


@dataclass(frozen=True)
class Moments:
    """Lagged sums of a stretch of rows. Its size does not depend on the stretch's length."""

    lags: Ints
    n_rows: int
    origin: Origin
    sums: Floats
    edges: Edges
    traits: ColumnTraits
    missing: Ints
    suspects: Suspects
    sample: Sample

    @property
    def n_complete(self) -> int:
        return int(self.sums[0, -1, -1])

    @property
    def n_pairs(self) -> Floats:
        return self.sums[1:, -1, -1]

    @property
    def mean(self) -> Floats:
        return self.origin.shift + offset_of_mean(self.sums) * self.origin.unit


def measure_moments(timeline: Timeline) -> Moments:
    rows = timeline.rows
    origin, traits = survey(rows)
    missing = np.zeros(rows.shape[1], dtype=np.int64)
    sums = _finite(lagged_sums(timeline, origin, missing))
    suspects = find_suspects(rows, sums, origin)
    edges = timeline.edges()
    return Moments(
        timeline.lags,
        rows.shape[0],
        origin,
        sums,
        edges,
        traits,
        missing,
        suspects,
        take_sample(rows),
    )


def merge_moments(earlier: Moments, later: Moments) -> Moments:
    """The moments of one stretch followed directly by another."""
    traits = earlier.traits.merged(later.traits)
    # Re-centring on the pooled mean keeps the sums small however far the stream drifts.
    weight = later.n_complete / max(earlier.n_complete + later.n_complete, 1)
    mean = earlier.mean
    origin = Origin(mean + weight * (later.mean - mean), traits.unit)
    seam = np.zeros_like(earlier.sums)
    with np.errstate(over="ignore", invalid="ignore"):
        for index, first, second in earlier.edges.seam(later.edges, origin, earlier.lags):
            np.matmul(first.T, second, out=seam[1 + index])
        sums = symmetrised(seam)
        sums += moved(earlier.sums, earlier.origin, origin)
        sums += moved(later.sums, later.origin, origin)
    return Moments(
        earlier.lags,
        earlier.n_rows + later.n_rows,
        origin,
        _finite(sums),
        earlier.edges.followed_by(later.edges, int(earlier.lags[-1])),
        traits,
        earlier.missing + later.missing,
        earlier.suspects.followed_by(later.suspects, earlier.n_rows).pruned(sums, origin),
        earlier.sample.followed_by(later.sample, earlier.n_rows),
    )


def _finite(sums: Floats) -> Floats:
    if not np.isfinite(sums[0]).all():
        raise ValueError(
            "X holds values so far above the rest of their column that their squares overflow. "
            "If they mark missing data, set them to NaN and use nan_policy='omit'."
        )
    return sums
