"""One estimator, or several, used from several threads."""

import threading
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_sos import Ladle, SOBIDimension
from sklearn_sos._criteria import ladle

PATIENCE = 60


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_fits_give_blas_its_threads_back(X, monkeypatch):
    """The first fit to start resampling is made the first to finish."""
    started, released = ([threading.Event(), threading.Event()] for _ in range(2))
    draw = ladle.block_indices

    def held(n_rows, *others):
        which = len(X) - n_rows
        started[which].set()
        assert released[which].wait(PATIENCE)
        return draw(n_rows, *others)

    monkeypatch.setattr(ladle, "block_indices", held)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before, fits = blas_threads(), []
        for which in (0, 1):
            model = SOBIDimension(criterion=Ladle(n_resamples=20), random_state=0)
            fits.append(pool.submit(model.fit, X[which:]))
            assert started[which].wait(PATIENCE)
        for which in (0, 1):
            released[which].set()
            fits[which].result()
        assert blas_threads() == before
