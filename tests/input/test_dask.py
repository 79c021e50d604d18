import os
import pickle
import threading

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream
from helpers import assert_same_fit, slow
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_sos import Bootstrap, SOBIDimension

CHUNKINGS = [(1500, 6), (400, 6), (500, 4), ((1, 2, 0, 3, 1, 1, 1, 1488, 0, 3), (6,))]


@pytest.mark.parametrize("criterion", ["asymptotic", "robust"])
@pytest.mark.parametrize("chunks", CHUNKINGS, ids=str)
@pytest.mark.parametrize("broken", [False, True])
def test_any_chunking_gives_the_fit_in_memory(Estimator, criterion, chunks, broken, X):
    X, labels = X + 1e5, None
    if broken:
        X[1:3] = X[395:405] = np.nan
        labels = np.searchsorted([6, 400, 500, 502, 1001], np.arange(1500), side="right")
    params = {"criterion": criterion, "nan_policy": "omit"}
    lazy, expected = da.from_array(X, chunks), Estimator(**params).fit(X, segments=labels)
    model = Estimator(**params).fit(lazy, segments=labels)
    assert_same_fit(model, expected)
    sources = model.transform(lazy)
    assert_allclose(sources.compute(), expected.transform(X), atol=1e-6)
    assert_allclose(model.transform_noise(lazy).compute(), expected.transform_noise(X), atol=1e-6)
    assert_allclose(model.inverse_transform(sources), expected.inverse_transform(sources.compute()))


def test_fit_reads_each_block_a_few_times_and_transform_none(X):
    reads, lock = [], threading.Lock()

    def read(start):
        with lock:
            reads.append(start)
        return X[start : start + 300].astype(np.float32)

    blocks = [dask.delayed(read)(start) for start in range(0, 1500, 300)]
    lazy = da.concatenate([da.from_delayed(block, (300, 6), np.float32) for block in blocks])
    sources = SOBIDimension(n_components=2, criterion="asymptotic").fit_transform(lazy)
    assert sorted(reads) == sorted(4 * [*range(0, 1500, 300)])
    assert (sources.shape, sources.dtype, sources.compute().dtype) == ((1500, 2), "f4", "f4")


def test_unknown_chunk_sizes(X):
    keep = np.arange(1500) >= 450
    lazy = da.from_array(X, (400, 3))[da.from_array(keep, 400)]
    model = SOBIDimension().fit(lazy)
    assert_same_fit(model, SOBIDimension().fit(X[keep]))
    assert_allclose(model.transform(lazy).compute(), model.transform(X[keep]))
    runs = np.arange(1050) // 100
    assert_same_fit(model.fit(lazy, segments=runs), SOBIDimension().fit(X[keep], segments=runs))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        model.fit(lazy.T)


def test_a_stream_of_dask_arrays(X):
    model = SOBIDimension().partial_fit(da.from_array(X[:700], 300)).partial_fit(X[700:710])
    assert_same_fit(model.partial_fit(da.from_array(X[710:], 300)), SOBIDimension().partial_fit(X))


def test_refusals(X):
    lazy, spoilt = da.from_array(X, (400, 6)), X.copy()
    spoilt[900, 1] = np.nan
    for criterion in ("bootstrap", "ladle"):
        with pytest.raises(ValueError, match="criterion='robust'"):
            SOBIDimension(criterion=criterion).fit(lazy)
    for data, message in [
        (da.from_array(spoilt, 400), "column 1, at row 900"),
        (lazy + 1j, "complex"),
        (lazy[:, 0], "2-D"),
        (lazy.T, "transposed"),
    ]:
        with pytest.raises(ValueError, match=message):
            SOBIDimension().fit(data)
    with pytest.raises(TypeError, match="compute"):
        SOBIDimension().fit(X).score(lazy)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


@slow
@pytest.mark.parametrize("criterion", ["asymptotic", "robust"])
def test_a_cluster_sends_back_less_than_the_data(client, criterion, X, monkeypatch):
    lazy, sizes, gather = (
        da.tile(da.from_array(X), (600, 1)).rechunk((150_000, 6)).persist(),
        [],
        client.gather,
    )
    X = np.tile(X, (600, 1))  # The fit takes samples of some thousand rows, however long X is.

    def measured_gather(*args, **kwargs):
        result = gather(*args, **kwargs)
        sizes.append(len(pickle.dumps(result)))
        return result

    monkeypatch.setattr(client, "gather", measured_gather)
    assert_same_fit(
        *(
            SOBIDimension(criterion=criterion, n_components=3, random_state=0).fit(d)
            for d in (lazy, X)
        )
    )
    assert 0 < sum(sizes) < X.nbytes / 20


@slow
def test_joblib_backend(client, X):
    model = SOBIDimension(criterion=Bootstrap(n_resamples=60), random_state=0)
    expected = model.fit(X).pvalues_
    with joblib.parallel_config("dask"), get_task_stream(client) as seen:
        assert_array_equal(model.set_params(n_jobs=2).fit(X).pvalues_, expected)
    assert any("in_worker" in str(task["key"]) for task in seen.data)


@slow
def test_a_fit_survives_the_loss_of_a_worker(client, X, tmp_path):
    marker, client_process = tmp_path / "died", os.getpid()

    def die_once(block, block_id=None):
        if block_id == (5, 0) and os.getpid() != client_process and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    lazy = da.from_array(X, (150, 6)).map_blocks(die_once, meta=X[:0])
    assert_same_fit(SOBIDimension().fit(lazy), SOBIDimension().fit(X))
    assert marker.exists()
