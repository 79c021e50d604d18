"""The kinds of table that users pass: from each to an array of real numbers, and back."""

import sys
from importlib import import_module
from typing import Any, cast

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils import check_array

from .._utils.messages import listing
from .._utils.types import Numbers

# What pandas infers for a column of real numbers, also if they are objects.
_REAL = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")
_LAYOUT = (
    "X must be one 2-D table, time by channels. Reshape your data: one series with "
    "X.reshape(-1, 1), and one row with X.reshape(1, -1). Join runs with np.concatenate, and "
    "epochs of shape (epochs, channels, times) with X.transpose(0, 2, 1).reshape(-1, n_channels); "
    "then pass one label per row as segments=. From MNE, take X.get_data().T; from a lazy frame, "
    "X.collect() or X.to_dask_array(lengths=True); and from a sparse matrix, X.toarray()."
)


def is_instance(value: object, module: str, name: str) -> bool:
    """``isinstance`` for an optional library, which is loaded if the value came from it."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def read_table(X: Any, *, allow_no_columns: bool = False) -> Numbers:
    """Check the shape and the types. Values are checked later, block by block.

    An array is not copied, and neither is a pandas frame that is one block of numbers.
    """
    values = _as_array(X)
    check_dimensions(values.shape)
    if values.dtype.kind in "biuf" and values.size:  # check_array would outlast a small chunk.
        return values
    if values.dtype.kind not in "biufO":
        raise ValueError(
            f"X must hold real numbers, but has the type {values.dtype}. Drop any dates and text, "
            "or convert them. Complex data not supported: use its two parts as columns."
        )
    n_needed = 0 if allow_no_columns else 1
    return check_array(values, ensure_all_finite=False, ensure_min_features=n_needed)


def check_dimensions(shape: tuple[Any, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(f"X has the shape {shape} as an array. {_LAYOUT}")


def _as_array(X: Any) -> Any:
    """Whatever marks a missing value becomes NaN."""
    if is_instance(X, "pandas", "DataFrame"):
        return _from_pandas(X)
    if (frame := as_frame(X)) is not None:
        return _from_narwhals(frame)
    if isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X):
        return np.ma.filled(X.astype(np.result_type(X.dtype, np.float32)), np.nan)
    if is_instance(X, "polars", "LazyFrame") or is_instance(X, "dask.dataframe", "DataFrame"):
        raise TypeError(_LAYOUT)
    try:
        return np.asarray(X)
    except ValueError as error:
        raise ValueError(f"The rows of X differ in length. {_LAYOUT}") from error


def _from_pandas(frame: Any) -> Numbers:
    """pandas allows repeated labels, and columns of objects, which narwhals cannot judge."""
    dtypes = set(frame.dtypes)
    if len(dtypes) == 1 and all(isinstance(one, np.dtype) and one.kind in "biuf" for one in dtypes):
        return frame.to_numpy()
    infer = import_module("pandas").api.types.infer_dtype
    _refuse([name for name, column in frame.items() if infer(column) not in _REAL])
    is_single = all(getattr(one, "numpy_dtype", one) == np.float32 for one in dtypes)
    if np.dtype(object) in dtypes:
        frame = frame.mask(frame.isna(), np.nan)  # pandas.NA has no float value.
    return frame.to_numpy(np.float32 if is_single else np.float64, na_value=np.nan)


def _from_narwhals(frame: Any) -> Numbers:
    others = (nw.Boolean, nw.Unknown)  # A column of nulls alone has an unknown type.
    schema = frame.schema
    _refuse([name for name, one in schema.items() if not one.is_numeric() and one not in others])
    is_single = all(one == nw.Float32 for one in schema.values())
    columns = nw.nth(*range(len(schema))).cast(nw.Float32 if is_single else nw.Float64)
    return frame.select(columns).to_numpy()


def _refuse(names: list[Any]) -> None:
    if names:
        raise ValueError(
            f"X must hold real numbers only, but has other values in {listing('column', names)}. "
            "Drop such columns, or convert them. Dates can be the index of a pandas frame, and "
            "labels of runs can be passed as segments=."
        )


def as_frame(X: Any) -> Any:
    """A narwhals frame for any table in memory other than pandas's; else None."""
    if type(X) is np.ndarray or is_instance(X, "pandas", "DataFrame"):
        return None
    if is_instance(X, "pyarrow", "RecordBatch"):
        X = sys.modules["pyarrow"].table(X)
    frame = nw.from_native(X, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame) else None


def frame_library(X: Any) -> str | None:
    """The name of the library whose data frame X is, if it is one."""
    if is_instance(X, "pandas", "DataFrame"):
        return "pandas"
    frame = as_frame(X)
    return None if frame is None else str(frame.implementation.value)


def new_frame(library: str | None, values: Any, labels: Any, index: Any = None) -> Any:
    """The values in a data frame of some library, or as they are. Only pandas has an index."""
    if library == "pandas":
        return import_module("pandas").DataFrame(values, index, labels, copy=False)
    if library is None:
        return values
    return nw.from_numpy(values, list(map(str, labels)), backend=cast(Any, library)).to_native()


def like(X: Any, values: Any, labels: Any = None) -> Any:
    """The values in the kind of table that X is, with its index, and its or other column labels."""
    if is_instance(X, "xarray", "DataArray") and labels is None:
        return X.copy(data=values)
    library = frame_library(X)
    if library and labels is None:
        labels = X.columns if library == "pandas" else as_frame(X).columns
    frame = new_frame(library, values, labels, X.index if library == "pandas" else None)
    return with_nulls_like(X, frame)


def with_nulls_like(X: Any, result: Any) -> Any:
    """A result whose NaN are nulls, if X marks missing values so. polars tells the two apart."""
    given = as_frame(X)
    frame = as_frame(result)
    if given is None or frame is None or not any(one.null_count() for one in given.iter_columns()):
        return result
    columns = (nw.when(~one.is_nan()).then(one) for one in map(nw.nth, range(len(frame.columns))))
    return frame.with_columns(*columns).to_native()
