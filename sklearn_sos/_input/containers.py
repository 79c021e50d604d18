"""Turning what users pass as X into rows of real numbers, without copying a large input."""

import datetime
import numbers
import sys
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from importlib import import_module
from typing import Any, TypeAlias, cast

import narwhals.stable.v2 as nw
import numpy as np
from scipy.sparse import issparse

from .._messages import listing
from .._types import Numbers, Rows

_Column: TypeAlias = Callable[[slice], Numbers]
# A table with up to so many cells is quicker to copy than to read column by column.
_MOST_COPIED_CELLS = 2**17
_WIDEST = (nw.Int128, nw.UInt128)
_REAL_KINDS = "biuf"
_NUMBER_TYPES = (numbers.Real, Decimal, np.bool_)
_TIME_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_STACK_EPOCHS = (
    "Stack epochs along time and pass one label per row as fit(X, segments=labels). For an array "
    "of shape (epochs, channels, times): X.transpose(0, 2, 1).reshape(-1, n_channels), with "
    "labels = np.repeat(np.arange(n_epochs), n_times)."
)
_JOIN_RUNS = (
    "If X is a list of runs, each time by channels, pass np.concatenate(X) with "
    "segments=np.repeat(np.arange(len(X)), [len(run) for run in X])."
)
_PANDAS_REMEDIES = {
    "dates": "Move them to the index, or drop them.",
    "text": "Drop them, move dates to the index, or convert numbers with pandas.to_numeric.",
}
_REMEDIES = {
    "dates": "Drop them, once the rows are in time order.",
    "text": "Drop them, or cast them to numbers.",
    "categories": "Drop them, or pass them as segments= if they label runs of rows.",
    "complex numbers": "Complex data not supported: use real and imaginary parts as columns.",
    "sparse values": "Convert them to dense columns.",
    "nested values": "Give each number a column of its own, or drop them.",
}


class ColumnTable:
    """Rows that are gathered on demand from columns which are stored apart."""

    def __init__(self, columns: Sequence[_Column], n_rows: int, *, single: bool) -> None:
        self._columns = columns
        self.shape: tuple[int, ...] = (n_rows, len(columns))
        self.dtype: np.dtype[np.number] = np.dtype(np.float32 if single else np.float64)

    def __getitem__(self, rows: slice, /) -> Numbers:
        block = np.empty((len(self._columns), len(range(self.shape[0])[rows])), self.dtype)
        for target, read in zip(block, self._columns, strict=True):
            target[:] = read(rows)
        return block.T


def is_instance(value: object, module: str, name: str) -> bool:
    """``isinstance`` for an optional library, which is loaded if the value came from it."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def read_table(X: Any, *, allow_no_columns: bool = False) -> Rows:
    """Check the shape and the types. Values are checked later, block by block."""
    frame = as_frame(X)
    if frame is not None:
        table = _read_frame(frame)
    elif is_instance(X, "pandas", "DataFrame"):
        table = _read_pandas(X)
    else:
        table = _read_array(X if type(X) is np.ndarray else _as_array(X))
    if not table.shape[0]:
        raise ValueError(f"X has 0 sample(s) (shape={table.shape}). Pass at least one row.")
    if not table.shape[1] and not allow_no_columns:
        raise ValueError(
            f"X has 0 feature(s) (shape={table.shape}) while a minimum of 1 is required."
        )
    return table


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


def check_dimensions(shape: tuple[Any, ...]) -> None:
    if len(shape) > 2:
        raise ValueError(
            f"X must be 2-D (time by channels), but has shape {shape}. {_STACK_EPOCHS}"
        )
    if len(shape) < 2:
        raise ValueError(
            f"X must be 2-D (time by channels), but has shape {shape}. Reshape your data with "
            "X.reshape(-1, 1) or X.to_frame() if it is one series, or X.reshape(1, -1) if it is "
            "one row."
        )


def _as_array(X: Any) -> Any:
    if issparse(X):
        raise TypeError("Sparse input is not supported: centring fills it in. Pass X.toarray().")
    if is_instance(X, "polars", "LazyFrame"):
        raise TypeError("X is a polars LazyFrame. Pass X.collect().")
    if is_instance(X, "dask.dataframe", "DataFrame"):
        raise TypeError("X is a Dask DataFrame. Pass X.to_dask_array(lengths=True).")
    _refuse_recordings(X)
    if isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X):
        return X
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(f"The rows of X differ in length. {_JOIN_RUNS}") from error
    if not array.ndim:
        raise ValueError(
            f"X must be an array or a data frame, not {type(X).__name__}. Load it first."
        )
    # One string in a list turns every number into text, and hides which column is at fault.
    return np.array(X, dtype=object) if array.dtype.kind in "US" else array


def _refuse_recordings(X: Any) -> None:
    """Each needs its own recipe, since that for another layout would scramble it silently."""
    if is_instance(X, "mne.io", "BaseRaw") or is_instance(X, "mne", "Evoked"):
        raise TypeError(f"X is an MNE {type(X).__name__}. Pass X.get_data().T, time by channels.")
    if is_instance(X, "mne", "BaseEpochs"):
        raise TypeError(f"X is an MNE Epochs. Take X = X.get_data(). {_STACK_EPOCHS}")
    if isinstance(X, list | tuple) and len(X):
        if is_instance(X[0], "mne.io", "BaseRaw"):
            raise TypeError(f"Take X = [raw.get_data().T for raw in X]. {_JOIN_RUNS}")
        if len(getattr(X[0], "shape", ())) == 2:
            raise ValueError(
                f"X must be one 2-D table (time by channels), but holds {len(X)} tables, which "
                f"may differ in length. {_JOIN_RUNS}"
            )


def _read_array(array: Any) -> Rows:
    check_dimensions(array.shape)
    if array.dtype.kind in _REAL_KINDS and type(array) is np.ndarray:
        return array
    _refuse({position: _fault(column) for position, column in enumerate(array.T)})
    columns = [partial(_read_values, column) for column in array.T]
    return ColumnTable(columns, len(array), single=array.dtype == np.float32)


def _read_pandas(frame: Any) -> Rows:
    """pandas allows repeated labels, and columns of objects, which narwhals cannot judge."""
    dtypes = list(frame.dtypes)
    single = all(getattr(dtype, "numpy_dtype", dtype) == np.float32 for dtype in dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in _REAL_KINDS for dtype in dtypes) and (
        frame.size <= _MOST_COPIED_CELLS or _is_one_block(frame)
    ):
        return frame.to_numpy(dtype=None if len(set(dtypes)) == 1 else np.float64)
    series = [column for _, column in frame.items()]
    faults = [(column.name, _pandas_fault(column)) for column in series]
    _refuse({name: fault for name, fault in faults if fault}, _PANDAS_REMEDIES)
    columns: list[_Column] = [
        partial(_read_values, column.to_numpy())
        if isinstance(column.dtype, np.dtype)
        else partial(_read_nullable, column.array)
        for column in series
    ]
    return ColumnTable(columns, len(frame), single=single)


def _is_one_block(frame: Any) -> bool:
    """Whether ``to_numpy`` gives a view."""
    return np.may_share_memory(frame.iloc[:2].to_numpy(), frame.iloc[:, 0].to_numpy())


def _read_frame(frame: Any) -> Rows:
    _refuse({name: _dtype_fault(dtype) for name, dtype in frame.schema.items()})
    columns: list[_Column] = [
        # NumPy has no integers of 128 bits.
        partial(_read_column, (one.cast(nw.Float64) if one.dtype in _WIDEST else one).to_native())
        for one in frame.iter_columns()
    ]
    single = all(dtype == nw.Float32 for dtype in frame.schema.values())
    return ColumnTable(columns, len(frame), single=single)


def _read_column(column: Any, rows: slice) -> Numbers:
    values = np.asarray(column[rows])  # Nulls come as NaN, or as None among objects.
    return _read_values(values, slice(None))


def _read_values(column: Any, rows: slice) -> Numbers:
    values = column[rows]
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan)
    if values.dtype.kind != "O":
        return values
    try:
        return values.astype(np.float64)
    except TypeError:  # pandas.NA has no float value.
        return np.array([x if isinstance(x, _NUMBER_TYPES) else np.nan for x in values], float)


def _read_nullable(column: Any, rows: slice) -> Numbers:
    return column[rows].to_numpy(dtype=np.float64, na_value=np.nan)


def _fault(column: Any) -> str | None:
    """What a NumPy column holds in place of real numbers, if anything."""
    kind = column.dtype.kind
    if kind != "O":
        faults = {"c": "complex numbers", "M": "dates", "m": "dates", "V": "nested values"}
        return None if kind in _REAL_KINDS else faults.get(kind, "text")
    for held in sorted(set(map(type, column)), key=str):
        if issubclass(held, _TIME_TYPES):
            return "dates"
        if issubclass(held, _NUMBER_TYPES) or held.__name__ in ("NoneType", "NAType"):
            continue
        if issubclass(held, str | bytes):
            return "text"
        return "complex numbers" if issubclass(held, numbers.Complex) else "nested values"
    return None


def _pandas_fault(column: Any) -> str | None:
    dtype = column.dtype
    pandas = sys.modules["pandas"]
    if hasattr(dtype, "pyarrow_dtype"):
        return _dtype_fault(nw.from_native(column, series_only=True).dtype)
    if isinstance(dtype, pandas.SparseDtype):
        return "sparse values"
    if isinstance(dtype, pandas.CategoricalDtype):
        return "categories"
    if isinstance(dtype, pandas.PeriodDtype) or dtype.kind in "Mm":
        return "dates"
    return None if dtype.kind in _REAL_KINDS else _fault(column.to_numpy(dtype=object))


def _dtype_fault(dtype: Any) -> str | None:
    """The same for a narwhals type. A column of nulls alone has an unknown one."""
    if dtype.is_numeric() or dtype in (nw.Boolean, nw.Unknown):
        return None
    if dtype.is_temporal():
        return "dates"
    if dtype in (nw.Categorical, nw.Enum):
        return "categories"
    return "text" if dtype in (nw.String, nw.Binary) else "nested values"


def _refuse(faults: dict[Any, str | None], remedies: dict[str, str] = _REMEDIES) -> None:
    if not any(faults.values()):
        return
    by_kind = {kind: [name for name in faults if faults[name] == kind] for kind in _REMEDIES}
    found = {kind: names for kind, names in by_kind.items() if names}
    message = "X must hold real numbers only. " + " ".join(
        f"It has {kind} in {listing('column', names)}. {(_REMEDIES | remedies)[kind]}"
        for kind, names in found.items()
    )
    if "nested values" in found:
        # scikit-learn's conformance checks expect the words of float()'s own complaint.
        raise TypeError(f"{message} (A float argument must be a string or a real number.)")
    raise ValueError(message)
