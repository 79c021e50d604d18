"""Resamples in parallel batches, each with a random stream of its own."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from .._progress import progress
from .._threads import one_blas_thread
from .._types import Floats

BATCH = 20  # Fixed, so that sums are formed in one order whatever n_jobs is.


def sum_over_resamples(
    measure: Callable[[np.random.Generator], Floats],
    n_resamples: int,
    seed: tuple[int, ...],
    n_jobs: int | None,
    verbose: bool,
    title: str,
) -> Floats:
    """Add up ``measure`` over resamples, each of which has a random stream of its own."""
    with progress(title, n_resamples, "resample", verbose) as advance:
        batch = partial(_sum_batch, measure, seed)
        return np.asarray(sum(map_batches(batch, range(n_resamples), n_jobs, advance)))


def map_batches(
    measure: Callable[[range], Floats],
    numbers: range,
    n_jobs: int | None,
    advance: Callable[[int], object],
) -> list[Floats]:
    batches = [numbers[first : first + BATCH] for first in range(0, len(numbers), BATCH)]
    tasks, results = (delayed(_run_batch)(measure, batch) for batch in batches), []
    # BLAS rounds differently with other thread counts, and its threads do not pay here.
    with one_blas_thread():
        for batch, result in zip(batches, _parallel(n_jobs)(tasks), strict=True):
            results.append(result)
            advance(len(batch))
    return results


def _run_batch(measure: Callable[[range], Floats], numbers: range) -> Floats:
    # Once glibc has seen a large block freed, it keeps freed memory. Until then, a new worker
    # returns each resample's arrays to the system and faults them in again, at a third of its time.
    np.empty(2**21)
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
