"""Labels, containers, precision, and the recipes that the messages give."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import assert_rate, assert_same_fit, assert_same_sources, slow
from numpy.testing import assert_allclose
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.pipeline import make_pipeline

from sklearn_sos import SignalAugmenter, SignalDenoiser, SignalForecaster, SOBIDimension
from sklearn_sos.datasets import make_mixture, make_paper_setting

DAYS = pd.date_range("2020", periods=1500)


@pytest.mark.parametrize(
    "labels",
    [
        range(6),
        range(101, 107),
        np.arange(6) / 2,
        pd.MultiIndex.from_product([[1, 2], list("xyz")]),
        DAYS[:6],
    ],
)
@pytest.mark.parametrize("method", ["transform", "transform_noise", "score", "partial_fit"])
def test_the_same_labels_in_another_order_are_refused(labels, method, X):
    frame = pd.DataFrame(X, columns=labels)
    model = pickle.loads(pickle.dumps(SOBIDimension().fit(frame)))
    with pytest.raises(ValueError, match="not in the same order"):
        getattr(model, method)(frame.iloc[:, ::-1])
    for other in (X, frame, pd.DataFrame(X, columns=range(20, 14, -1))):
        assert_allclose(model.transform(other), SOBIDimension().fit_transform(X), atol=1e-9)


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pa.Table.from_pandas, pa.RecordBatch.from_pandas]
)
def test_tables_without_an_index(convert, X):
    frame = pd.DataFrame(X, columns=list("abcdef"))
    for extra in (DAYS, "a", pd.Categorical(["a"] * 1500)):
        with pytest.raises(ValueError, match="other values in column 'extra'"):
            SOBIDimension().fit(convert(frame.assign(extra=extra)))
    frame = frame.mask(frame["a"] > 4).astype("float32")
    model = SOBIDimension(nan_policy="omit")
    sources = model.fit_transform(convert(frame))
    assert sources.dtype == np.float32
    assert_allclose(sources, model.fit_transform(frame), atol=1e-5)


def test_arrow_dictionaries_of_numbers_are_categories(X):
    table = pa.table({"a": X[:, 0], "unit": pa.array(np.arange(1500) // 500).dictionary_encode()})
    for data in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        with pytest.raises(ValueError, match="other values in column 'unit'"):
            SOBIDimension().fit(data)


@pytest.mark.parametrize("dtype", ["float32[pyarrow]", "Float32"])
def test_every_float32_stays_float32(dtype, X):
    frame = pd.DataFrame(X.astype(np.float32)).astype(dtype)
    assert SOBIDimension().fit_transform(frame).dtype == np.float32


@pytest.mark.parametrize("container", ["pandas", "polars"])
def test_dask_into_a_frame(container, X):
    lazy, model = da.from_array(X, 500), SOBIDimension().set_output(transform=container)
    assert_allclose(model.fit_transform(lazy).to_numpy(), model.transform(X).to_numpy())
    assert type(model.transform_noise(lazy)) is type(model.transform(X))


def test_an_xarray_around_dask_stays_lazy(X):
    lazy = xr.DataArray(da.from_array(X, 500), {"time": DAYS, "site": list("abcdef")})
    model = SOBIDimension().fit(lazy)
    assert_same_fit(model, SOBIDimension().fit(X))
    assert isinstance(model.transform(lazy), da.Array)
    with pytest.raises(ValueError, match="same order"):
        model.transform(lazy[:, ::-1])


MONTHS = DAYS.to_period("M").to_timestamp()


@pytest.mark.parametrize(
    ("first", "then"),
    [
        (MONTHS.as_unit("ns"), MONTHS.as_unit("us")),
        (MONTHS.date, MONTHS.as_unit("ns")),
        (MONTHS.tz_localize("UTC"), MONTHS.tz_localize("UTC").tz_convert("Asia/Tokyo")),
        ((MONTHS - MONTHS[0]).as_unit("ns"), (MONTHS - MONTHS[0]).as_unit("s")),
        (MONTHS.to_period("M"),) * 2,
        (pd.cut(np.arange(1500), 50),) * 2,
        (pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.to_period("M")]),) * 2,
    ],
)
def test_a_segment_goes_on_under_an_equal_label(first, then, X):
    stored = pickle.dumps(SOBIDimension().partial_fit(X[:740], segments=first[:740]))
    assert b"pandas" not in stored
    model = pickle.loads(stored).partial_fit(X[740:], segments=then[740:])
    assert_same_fit(model, SOBIDimension().partial_fit(X, segments=first))


@pytest.mark.parametrize("level", [0, 1e8])
def test_a_column_that_varies_in_few_rows_is_not_constant(level, X, rng):
    rare = np.full(1500, float(level))
    rare[np.arange(1500) % 23 > 0] += rng.normal(size=1434) * (1 if level else 1e-250)
    data = np.column_stack([X, rare])
    model = SOBIDimension().fit(data)
    assert model.rank_ == 7
    assert_same_sources(model, SOBIDimension().partial_fit(data[:40]).partial_fit(data[40:]))


def rereferenced(X):
    return X - X.mean(axis=1, keepdims=True)


@pytest.mark.parametrize(
    "rounded",
    [
        lambda X: rereferenced((X + 1e3 * np.arange(8)).astype("f4")),
        lambda X: rereferenced((X + 1e3).astype("f4")),
    ],
)
def test_a_direction_of_rounding_is_dropped(rounded):
    X = make_mixture(3000, random_state=0)[0]
    model = SOBIDimension().fit(rounded(X))
    assert "only rounding error" in model.summary()
    assert model.rank_ == 7
    assert_allclose(model.components_, SOBIDimension().fit(rereferenced(X)).components_, atol=0.01)


def test_scattered_nan_in_a_wide_table_names_an_imputer(rng):
    X = np.where(rng.random((300, 60)) < 0.1, np.nan, rng.normal(size=(300, 60)))
    with pytest.raises(ValueError, match="nan_policy='impute'"):
        SOBIDimension(nan_policy="omit").fit(X)


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_imputer_keeps_the_dimension_where_interpolation_does_not(rng):
    imputed, interpolated = [], []
    for _ in range(60):
        X = make_paper_setting("H1", 1000, random_state=rng)[0][:, :3] @ rng.normal(size=(3, 12))
        X = np.where(rng.random(X.shape) < 0.1, np.nan, X + rng.normal(size=X.shape))
        pipeline = make_pipeline(IterativeImputer(max_iter=5), SOBIDimension()).fit(X)
        imputed.append(pipeline[-1].n_components_ == 3)
        filled = pd.DataFrame(X).interpolate(limit_direction="both")
        interpolated.append(SOBIDimension().fit(filled).n_components_ > 3)
    assert_rate(imputed, at_least=0.7)
    assert_rate(interpolated, at_least=0.9)


@pytest.mark.parametrize("labels", [list("aabcde"), [0, 0, 1, 2, 3, 4]], ids=["text", "numbers"])
def test_repeated_labels_are_read_by_position(labels, X):
    frame = pd.DataFrame(X, columns=labels)
    for Kind in (SOBIDimension, SignalDenoiser, SignalAugmenter):
        model = Kind().set_output(transform="pandas").fit(frame)
        assert_allclose(model.transform(frame), Kind().fit_transform(X), atol=1e-9)
        with pytest.raises(ValueError, match=r"same order|should match"):
            model.transform(frame.iloc[:, ::-1])
    assert list(SignalDenoiser().fit_transform(frame)) == labels
    assert list(SignalForecaster().fit(frame).predict(frame)) == labels


def test_integers_of_128_bits(X):
    counts = np.rint(1000 * X)
    assert_same_fit(
        *(SOBIDimension().fit(Y) for Y in (pl.DataFrame(counts).cast(pl.Int128), counts))
    )


@pytest.mark.parametrize("container", [None, "polars"])
def test_nulls_come_back_as_nulls(container, X):
    holed = X.copy()
    holed[5] = np.nan
    frame = pl.DataFrame(holed).fill_nan(None)
    denoiser = SignalDenoiser(SOBIDimension(nan_policy="omit")).set_output(transform=container)
    results = denoiser.fit(frame).transform(frame), denoiser.decomposition_.remove_sources(frame, 0)
    for result in results:
        # With set_output the names are scikit-learn's, and 1.6 finds none in a frame of polars 2.
        assert container or result.columns == frame.columns
        assert result.row(5) == (None,) * 6
        assert np.isfinite(result.drop_nulls().to_numpy()).sum() == 1499 * 6
