"""Input in other forms gives the result of clean input."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_same_fit, assert_same_sources, assert_same_up_to_sign
from numpy.testing import assert_allclose

from sklearn_sos.datasets import make_mixture

FORMS = {
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "big-endian": lambda X: X.astype(">f8"),
    "longdouble": lambda X: X.astype(np.longdouble),
    "object": lambda X: X.astype(object),
    "masked": np.ma.masked_invalid,
    "lists": np.ndarray.tolist,
    "pandas": pd.DataFrame,
    "pandas by column": lambda X: pd.concat([pd.Series(column) for column in X.T], axis=1),
    "pandas nullable": lambda X: pd.DataFrame(X).astype("Float64"),
    "pandas arrow": lambda X: pd.DataFrame(X).astype("float64[pyarrow]"),
    "pandas object": lambda X: pd.DataFrame(X).astype("Float64").astype(object),
    "pandas decimal": lambda X: pd.DataFrame(X).map(Decimal),
    "polars": pl.DataFrame,
    "polars null": lambda X: pl.DataFrame(X).fill_nan(None),
    "polars chunked": lambda X: pl.concat([pl.DataFrame(X[:700]), pl.DataFrame(X[700:])]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("gaps", [False, True])
def test_containers(Estimator, form, gaps, X):
    X = X.copy()
    if gaps:
        X[::50, 2] = np.nan
    model, clean = Estimator(nan_policy="omit"), Estimator(nan_policy="omit").fit(X)
    assert_allclose(model.fit_transform(FORMS[form](X)), clean.transform(X), atol=1e-8)
    assert_same_fit(model, clean)


@pytest.mark.parametrize("form", ["pandas", "pandas by column", "pandas nullable", "polars"])
def test_large_frames(Estimator, form):
    X = make_mixture(30_000, 3, 3, random_state=0)[0]
    assert_same_fit(Estimator().fit(FORMS[form](X)), Estimator().fit(X))


def test_memory_map(Estimator, X, tmp_path):
    np.save(tmp_path / "X.npy", X)
    assert_same_fit(Estimator().fit(np.load(tmp_path / "X.npy", mmap_mode="r")), Estimator().fit(X))


@pytest.mark.parametrize(("offset", "dtype"), [(1e12, np.float64), (1e4, np.float32)])
def test_offsets(Estimator, offset, dtype, X):
    shifted = (X + offset).astype(dtype)
    assert_same_fit(Estimator().fit(shifted), Estimator().fit(shifted.astype(float) - offset))


@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame, pl.DataFrame])
def test_float32_stays_float32_with_float64_sums(Estimator, wrap, X):
    single = X.astype(np.float32)
    model = Estimator().fit(wrap(single))
    assert_same_fit(model, Estimator().fit(single.astype(float)), rtol=1e-9)
    sources = model.transform(wrap(single))
    outputs = (sources, model.transform_noise(wrap(single)), model.inverse_transform(sources))
    assert {output.dtype for output in outputs} == {np.dtype(np.float32)}


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"])
def test_integers_over_their_whole_range(Estimator, dtype, X):
    low, high = float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)
    counts = (low + (X - X.min()) / np.ptp(X) * 0.999 * (high - low)).astype(dtype)
    expected = Estimator().fit_transform(counts.astype(float))
    for data in (counts, pd.DataFrame(counts).convert_dtypes(), pl.DataFrame(counts)):
        assert_allclose(Estimator().fit_transform(data), expected, atol=1e-8)


def referenced(X):
    extended = np.column_stack([X, np.zeros(len(X))])
    return extended - extended.mean(axis=1, keepdims=True)


REDUNDANT = {
    "average reference": referenced,
    "stored as float32": lambda X: referenced(X).astype(np.float32),
    "cast back from float32": lambda X: referenced(X).astype(np.float32).astype(float),
    "float32 with an offset": lambda X: (referenced(X) + 500).astype(np.float32).astype(float),
    "copies": lambda X: np.column_stack([X, X[:, 0], -3 * X[:, 1]]),
    "total": lambda X: np.column_stack([X, X.sum(axis=1)]),
}


@pytest.mark.parametrize("form", REDUNDANT)
def test_redundant_columns(Estimator, form, X):
    data, clean = REDUNDANT[form](X), Estimator().fit(X)
    model = Estimator().fit(data)
    assert_same_fit(model, clean, rtol=5e-3)
    assert_same_up_to_sign(model.transform(data), clean.transform(X), atol=5e-3)
    full = Estimator(n_components=6).fit(data)
    assert_allclose(full.inverse_transform(full.transform(data)), data, atol=1e-3)


@pytest.mark.parametrize(
    "constant", [0.0, 0.1, 1e300, np.resize([0.1 + 0.2, 0.3], 1500)], ids=["0", "0.1", "big", "ulp"]
)
def test_constant_columns_are_named_and_ignored(Estimator, constant, X):
    frame = pd.DataFrame(X, columns=list("abcdef")).assign(flat=constant)
    with pytest.warns(UserWarning, match="constant in column 'flat'"):
        model = Estimator().fit(frame)
    assert_same_fit(model, Estimator().fit(X))
    assert not model.unmixing_[:, -1].any()
    assert_allclose(model.inverse_transform(model.transform(frame))[:, -1], constant)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_close_columns_stay_until_rank_tol_says_otherwise(Estimator, dtype, X, rng):
    close = X[:, 0] + np.sqrt(8e-8) * X[:, 0].std() * rng.normal(size=len(X))
    assert np.corrcoef(close, X[:, 0])[0, 1] == pytest.approx(0.99999996, abs=1e-8)
    data = np.column_stack([X, close]).astype(dtype)
    assert Estimator().fit(data).rank_ == 7
    assert Estimator(rank_tol=1e-6).fit(data).rank_ == 6


def test_newest_first_gives_the_same_fit(Estimator, X):
    frame = pd.DataFrame(X, pd.date_range("2020", periods=len(X)))
    assert_same_sources(Estimator().fit(frame[::-1]), Estimator().fit(frame))
