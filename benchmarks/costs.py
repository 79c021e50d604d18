"""Awkward shapes of input, each beside the easy shape that does the same work."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import median_seconds, seconds

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture


def peak_bytes(model: SOBIDimension, X: np.ndarray) -> int:
    tracemalloc.start()
    model.fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def cost_rows() -> Iterator[list[str]]:
    X = make_mixture(15_000, 10, 140, random_state=0)[0]
    spread, close = (peak_bytes(SOBIDimension(lags), X) for lags in (range(4, 401, 4), 100))
    yield [
        "Memory at 15,000 x 150: lags 4, 8, ..., 400 over lags 1 to 100",
        f"{spread / close:.2f}",
    ]

    X, fit = make_mixture(200_000, 5, 15, random_state=0)[0], SOBIDimension([1, 2, 1440]).fit
    labels = np.minimum(np.arange(len(X)) // 10, 10_000)
    broken, whole = median_seconds(partial(fit, X, segments=labels), partial(fit, X))
    name = "Time with lag 1,440: 10,000 segments of 10 rows and one long one, over no segments"
    yield [name, f"{broken / whole:.2f}"]

    X, stream = make_mixture(4000, 30, 276, random_state=0)[0], SOBIDimension()
    times = [seconds(partial(stream.partial_fit, row[None])) for row in X]
    name = "Time of a one-row `partial_fit` at 306 columns: full buffer over empty"
    yield [name, f"{np.median(times[-200:]) / np.median(times[1:201]):.2f}"]
