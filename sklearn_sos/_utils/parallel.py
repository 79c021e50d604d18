"""Work in parallel: threads for a pass over the rows, and joblib's workers for resamples.

Neither their number nor BLAS's changes a result.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

from .messages import Advance
from .types import Floats, Value

Item = TypeVar("Item")
_N_BATCHES = 20
_MOST_THREADS = 8  # More would only wait for the interpreter lock.

_lock = threading.Lock()
_limit = ExitStack()
_holders = 0
_allowed = 1  # The threads that BLAS had before the first holder limited them.


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The first thread to enter sets the limit, and the last to leave lifts it.

    If each restored what it had found, overlapping calls could leave the limit on for good.
    """
    global _holders, _allowed
    with _lock:
        if not _holders:
            _allowed = min((library["num_threads"] for library in _blas().info()), default=1)
            _limit.enter_context(_blas().limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()


def map_in_threads(
    function: Callable[[Item], Value], items: Sequence[Item]
) -> Generator[Value, None, None]:
    """``map``, with BLAS's threads lent to it. Their number changes no result.

    The caller must exhaust or close the iterator, which gives the threads back.
    """
    with one_blas_thread():
        count = min(_allowed, len(items), _MOST_THREADS)
        if count <= 1:
            yield from map(function, items)
            return
        with ThreadPoolExecutor(count, "sklearn_sos") as pool:
            pending: deque[Future[Value]] = deque()
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > count:  # Results must not pile up, nor work go on after an error.
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def map_resamples(
    measure: Callable[[int], Floats], numbers: range, n_jobs: int | None, advance: Advance
) -> Floats:
    """Measure some numbered resamples in joblib's workers. The result has a row for each."""
    # A batch travels with one copy of the data. joblib's own batching would leave workers idle.
    batch_size = math.ceil(len(numbers) / _N_BATCHES)
    try:
        parallel = Parallel(n_jobs, batch_size=batch_size, return_as="generator")
    except ValueError:  # Some backends can only return a list.
        parallel = Parallel(n_jobs, batch_size=batch_size)
    results = []
    # BLAS rounds differently with other thread counts, and its threads do not pay here.
    with one_blas_thread():
        for result in parallel(delayed(_in_worker)(measure, number) for number in numbers):
            results.append(result)
            advance(1)
    return np.array(results)


def _in_worker(measure: Callable[[int], Floats], number: int) -> Floats:
    # glibc gives freed memory back to the system until it has seen one large block freed. So a new
    # worker would spend up to a third of its time on page faults. This frees a block of 16 MB.
    np.empty(2**21)
    with one_blas_thread():  # Again, since a worker may be another process.
        return measure(number)
