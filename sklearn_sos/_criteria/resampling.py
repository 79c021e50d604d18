"""What the resampling criteria share: seeds, and the sources in memory."""

import numpy as np

from .._moments.projection import project
from .._moments.timeline import Timeline
from .._parameters import check_integer
from .._random import make_generator
from .._types import Floats
from .base import Evidence, Options


def check_resamples(n_resamples: int, alpha: float) -> None:
    if 1 / (1 + check_integer("n_resamples", n_resamples, 1)) >= alpha:
        raise ValueError(
            f"With n_resamples={n_resamples} no p-value can fall below alpha={alpha}, so no "
            f"signal could be found. Use at least {np.floor(1 / alpha + 1e-9):.0f} resamples."
        )


def draw_seed(options: Options) -> int:
    return int(make_generator(options.random_state).integers(2**63))


def sources_timeline(evidence: Evidence) -> tuple[Floats, Timeline]:
    """All sources, with rows of NaN for gaps, and the timeline that they came from."""
    timeline, separation = evidence.recording, evidence.separation
    assert isinstance(timeline, Timeline)
    unmixing, mean = separation.unmixing.T, separation.whitening.mean
    sources = project(timeline.rows, unmixing, subtract=mean, dtype=np.float64)
    return np.asarray(sources, dtype=np.float64), timeline
