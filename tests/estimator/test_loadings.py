"""remove_sources, explained_variance_ratio_, and what the summary says of the variance."""

import pickle
import re

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import DATA, allow_doubt
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.metrics import r2_score

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture

pytestmark = allow_doubt
OPTIONS = [{}, {"refine": True}, {"noise": "shared"}, {"max_rank": 4}, {"criterion": "sign_flip"}]


def test_a_hum_is_removed_and_the_noise_stays(rng):
    sources = np.column_stack([np.sin(np.arange(4000)), make_mixture(4000, random_state=rng)[1]])
    mixing = rng.normal(size=(9, 9))
    X, without = sources @ mixing + 5, sources[:, 1:] @ mixing[1:] + 5
    model = SOBIDimension(refine=True).fit(X)
    hum = np.abs(model.transform(X).T @ sources[:, 0]).argmax()
    # Eight sources bias its loadings by chance, each by about 1 / sqrt(rows).
    assert np.mean((model.remove_sources(X, hum) - without) ** 2) < 10 * X.var() / 4000


@pytest.mark.parametrize("params", OPTIONS, ids=str)
def test_only_the_chosen_sources_change_and_their_variance_is_reported(Estimator, params, X):
    X = X * [1, 1e6, 1e-6, 1, 1, 1] + 3
    model = Estimator(n_components=2, random_state=0, **params).fit(X)

    def sources(rows):
        return (rows - model.mean_) @ model.unmixing_.T

    expected = sources(X)
    expected[:, [1, 3]] = 0
    assert_allclose(sources(model.remove_sources(X, [3, 1, 1])), expected, atol=1e-6)
    assert_array_equal(model.remove_sources(X, []), X)
    removed = [(X - model.remove_sources(X, [j])).var(0) / X.var(0) for j in range(model.rank_)]
    # Correlated sources divide what they have in common.
    common = np.abs(np.corrcoef(sources(X).T) - np.eye(model.rank_)).max()
    assert_allclose(model.explained_variance_ratio_, np.mean(removed, axis=1), atol=common + 1e-9)
    kept = r2_score(X, model.inverse_transform(model.transform(X)), multioutput="raw_values")
    least = f"column {kept.argmin()} is explained least, at {kept.min():.0%}"
    words = f"{kept.mean():.0%} of the variance ({least})"
    assert model.summary().splitlines()[0].endswith(words)


def test_the_summary_names_the_columns_of_each_source(rng):
    sources = make_mixture(2000, 1, 2, random_state=rng)[1]
    frame = pd.DataFrame(sources + 0.01 * sources[:, [1, 2, 0]], columns=["load", "b", "c"])
    with pytest.warns(UserWarning, match="constant"):
        model = SOBIDimension().fit(frame.assign(flat=1.0))
    _, titles, first, *_ = model.summary().splitlines()
    cells = dict(zip(titles.split(), first.split(), strict=True))
    assert (cells["loads_on"], "share" in cells) == ("load", False)
    assert float(cells["variance"][:-1]) == pytest.approx(100 / 3, abs=1)
    assert model.explained_variance_ratio_.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda X: pd.DataFrame(X, pd.date_range("2020", periods=len(X)), [5, 4, 3, 2, 1, 0]),
        pl.DataFrame,
        lambda X: pa.table(dict(zip("abcdef", X.T, strict=True))),
        xr.DataArray,
        lambda X: da.from_array(X, (400, 3)),
        np.float32,
    ],
    ids=["pandas", "polars", "pyarrow", "xarray", "dask", "float32"],
)
def test_the_table_keeps_its_kind_and_its_gaps(wrap, X):
    gappy = X.copy()
    gappy[7, 2] = np.nan
    table = wrap(gappy)
    cleaned = SOBIDimension(nan_policy="omit").fit(table).remove_sources(table, {0, 5})
    assert type(cleaned) is type(table)
    expected = SOBIDimension(nan_policy="omit").fit(gappy).remove_sources(gappy, [0, 5])
    assert_allclose(np.asarray(cleaned), expected, atol=1e-3)
    assert np.isnan(np.asarray(cleaned)[7]).all()
    if isinstance(table, pd.DataFrame):
        assert cleaned.index.equals(table.index)
        assert cleaned.columns.equals(table.columns)


@pytest.mark.parametrize("sources", [6, [-1], [0.0], "0", [True, False], [[0, 1]], None], ids=repr)
def test_a_source_that_does_not_exist(sources, X):
    with pytest.raises(ValueError, match=f"from 0 to 5.*got {re.escape(repr(sources))}"):
        SOBIDimension().fit(X).remove_sources(X, sources)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", [1, 2, 3])
def test_old_pickles_get_the_loadings_from_their_sums(version):
    stored = pickle.loads((DATA / f"format_{version}.pickle").read_bytes())
    X = stored["X"][~np.isnan(stored["X"]).any(axis=1)]
    for model, *_ in stored["fitted"]:
        sources = (X - model.mean_) @ model.unmixing_.T
        mixing = np.linalg.lstsq(sources, X - model.mean_, rcond=None)[0]
        assert_allclose(
            X - model.remove_sources(X, 1), np.outer(sources[:, 1], mixing[1]), atol=1e-8
        )
        assert_allclose(model.explained_variance_ratio_, np.mean(mixing**2 / X.var(axis=0), axis=1))
    if "wide" in stored:
        model, X, *_ = stored["wide"]
        removed = X - model.remove_sources(X, range(model.n_components_))
        assert_allclose(removed + model.mean_, model.inverse_transform(model.transform(X)))


def glitch_in_the_signal(rng):
    common = rng.normal(size=5000)
    X = common[:, None] + rng.normal(size=(5000, 5))
    X[:, 0] = 0.1 * lfilter([1], [1, -0.4], common)
    X[2500, 0] += 15
    return X


def trends_in_noise(rng):
    return rng.normal(size=(400, 4)).cumsum(axis=0) @ rng.normal(size=(4, 8)) + rng.normal(
        size=(400, 8)
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("noise", ["white", "shared"])
@pytest.mark.parametrize("make", [glitch_in_the_signal, trends_in_noise])
def test_correlated_sources_make_no_column_louder(make, noise, rng):
    X = make(rng)
    model = SOBIDimension(refine=True, noise=noise).fit(X)
    X = np.delete(X, model._glitches, axis=0)
    for sources in (*range(model.rank_), [0, 1], [1, 3, 4]):
        assert (model.remove_sources(X, sources).var(axis=0) <= X.var(axis=0) * (1 + 1e-9)).all()
    left = X - model.inverse_transform(model.transform(X))
    shares = 1 - left.var(axis=0) / X.var(axis=0)
    assert shares.min() >= 0
    assert f"explain {shares.mean():.0%} of the variance" in model.summary()
    assert model.explained_variance_ratio_.min() >= 0
    assert model.explained_variance_ratio_.sum() == pytest.approx(1)
    assert_allclose(model.remove_sources(X, range(model.rank_)), 0 * X + X.mean(axis=0), atol=1e-8)
