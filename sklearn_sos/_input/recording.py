"""The way in for every X: checked rows, and then a Recording that can be measured."""

from typing import Any

from .._moments.recording import Recording
from .._moments.timeline import Timeline
from .._types import Ints
from .dask import DaskRecording, check_dask_array, is_dask_array
from .table import is_instance, read_table
from .values import FiniteCheck


def read_rows(X: Any, *, needs_length: bool = False, allow_no_columns: bool = False) -> Any:
    """A checked Dask array as it is, and anything else as a table in memory."""
    if is_instance(X, "xarray", "DataArray"):
        X = X.data
    if not is_dask_array(X):
        return read_table(X, allow_no_columns=allow_no_columns)
    check_dask_array(X, needs_length)
    return X


def as_recording(
    rows: Any, borders: Ints, lags: Ints, check: FiniteCheck, verbose: bool
) -> Recording:
    return (DaskRecording if is_dask_array(rows) else Timeline)(
        rows, borders, lags, check, verbose=verbose
    )
