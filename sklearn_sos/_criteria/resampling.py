"""What the resampling criteria share: seeds, the sources in memory, and parallel batches."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from .._moments.kernels import lagged_sums, symmetrised
from .._moments.projection import project
from .._moments.sums import autocovariances
from .._moments.timeline import Origin, Timeline
from .._parameters import check_integer
from .._progress import progress
from .._random import make_generator
from .._threads import one_blas_thread
from .._types import Floats, Ints
from .base import Evidence, Options

BATCH = 20  # Fixed, so that sums are formed in one order whatever n_jobs is.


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


def whiten_resample(rows: Floats, borders: Ints, lags: Ints) -> tuple[Floats, Floats]:
    """The whitened autocovariances, and the inverse of the map that whitened them."""
    # Sources have mean 0 and variance 1, so their resamples need none of the usual care.
    origin = Origin(np.zeros(rows.shape[1]), np.ones(rows.shape[1]))
    covariances = autocovariances(lagged_sums(Timeline(rows, borders, lags), origin))
    variances, axes = np.linalg.eigh(covariances[0])
    # A resample of a short or sparse series can miss a direction altogether.
    deviations = np.sqrt(np.maximum(variances, 1e-10))
    whitener = axes / deviations
    return symmetrised(whitener.T @ covariances[1:] @ whitener), (axes * deviations).T


def sum_over_resamples(
    measure: Callable[[np.random.Generator], Floats],
    n_resamples: int,
    seed: tuple[int, ...],
    options: Options,
    title: str,
) -> Floats:
    """Add up ``measure`` over resamples, each of which has a random stream of its own."""
    with progress(title, n_resamples, "resample", options.verbose) as advance:
        batch = partial(_sum_batch, measure, seed)
        return np.asarray(sum(map_batches(batch, range(n_resamples), options, advance)))


def map_batches(
    measure: Callable[[range], Floats],
    numbers: range,
    options: Options,
    advance: Callable[[int], object],
) -> list[Floats]:
    batches = [numbers[first : first + BATCH] for first in range(0, len(numbers), BATCH)]
    tasks, results = (delayed(_run_batch)(measure, batch) for batch in batches), []
    # BLAS rounds differently with other thread counts, and its threads do not pay here.
    with one_blas_thread():
        for batch, result in zip(batches, _parallel(options.n_jobs)(tasks), strict=True):
            results.append(result)
            advance(len(batch))
    return results


def _run_batch(measure: Callable[[range], Floats], numbers: range) -> Floats:
    with one_blas_thread():  # Again, since a worker may be another process.
        return measure(numbers)


def _sum_batch(
    measure: Callable[[np.random.Generator], Floats], seed: tuple[int, ...], numbers: range
) -> Any:
    return sum(measure(np.random.default_rng([*seed, number])) for number in numbers)


def _parallel(n_jobs: int | None) -> Any:
    # A batch is long enough already; joblib's own batching would leave workers idle.
    try:
        return Parallel(n_jobs, batch_size=1, return_as="generator")
    except ValueError:  # Some backends can only return a list.
        return Parallel(n_jobs, batch_size=1)
