"""One estimator, or several, used from several threads."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_sources, blas_threads
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

from sklearn_sos import Ladle, SignalAugmenter, SOBIDimension
from sklearn_sos._criteria import ladle
from sklearn_sos._estimator import state, streaming
from sklearn_sos._input import dask as dask_input

PATIENCE = 60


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


def test_a_slow_reader_cannot_bring_back_an_old_solution(X, monkeypatch):
    solving, fed, solve = threading.Event(), threading.Event(), streaming.solve

    def held(*arguments):
        solving.set()
        assert fed.wait(PATIENCE)
        return solve(*arguments)

    old = SOBIDimension(n_components=2).fit_transform(X)
    monkeypatch.setattr(streaming, "solve", held)
    model = SOBIDimension(n_components=2).partial_fit(X).set_output(transform="pandas")
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(model.transform, X)
        assert solving.wait(PATIENCE)
        model.set_params(n_components=3).partial_fit(X + 5)
        fed.set()
        assert_allclose(reading.result(), old, atol=1e-8)
    assert_allclose(model.mean_, X.mean(axis=0) + 2.5)
    assert model.n_components_ == 3


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_writers_lose_no_rows(X):
    model, labels = SOBIDimension(), np.arange(60_000) // 5000
    X = np.tile(X, (40, 1))
    with ThreadPoolExecutor(4) as pool:
        chunks = np.split(np.arange(60_000), 12)
        list(pool.map(lambda rows: model.partial_fit(X[rows], segments=labels[rows]), chunks))
    assert model.n_samples_seen_ == 60_000
    assert_same_sources(model, SOBIDimension().fit(X, segments=labels))


@pytest.mark.parametrize(
    ("Kind", "module"), [(SOBIDimension, state), (SignalAugmenter, dask_input)]
)
def test_a_refit_during_transform_changes_nothing(Kind, module, X, monkeypatch):
    frame = pd.DataFrame(X, columns=list("abcdef"))
    model, read = Kind().set_output(transform="pandas").fit(frame), module.read_rows
    expected = model.transform(frame)

    def read_after_a_refit(*arguments, **options):
        monkeypatch.undo()
        model.fit(frame.iloc[:, :0:-1])
        return read(*arguments, **options)

    monkeypatch.setattr(module, "read_rows", read_after_a_refit)
    pd.testing.assert_frame_equal(model.transform(frame), expected)
    assert model.n_features_in_ == 5
