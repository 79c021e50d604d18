"""Threads of our own, within the number that BLAS is allowed in the whole process."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ._types import Result

Item = TypeVar("Item")
_MOST_THREADS = 8  # More would only wait for the interpreter lock.

_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The first thread to enter sets the limit, and the last to leave lifts it.

    If each restored what it had found, overlapping calls could leave the limit on for good.
    """
    global _holders
    with _lock:
        if not _holders:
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
    function: Callable[[Item], Result], items: Sequence[Item]
) -> Generator[Result, None, None]:
    """``map``, with BLAS's threads lent to it. Their number changes no result.

    The caller must exhaust or close the iterator, which gives the threads back.
    """
    allowed = min((library["num_threads"] for library in _blas().info()), default=1)
    with one_blas_thread():
        if (count := min(allowed, len(items), _MOST_THREADS)) <= 1:
            yield from map(function, items)
            return
        with ThreadPoolExecutor(count, "sklearn_sos") as pool:
            pending: deque[Future[Result]] = deque()
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > count:  # Results must not pile up, nor work go on after an error.
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")
