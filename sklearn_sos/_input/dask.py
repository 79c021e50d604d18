"""Dask arrays: measured block by block where the blocks are, and transformed lazily."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._utils.linalg import output_dtype, project
from .._utils.messages import Names
from .._utils.types import Floats, Ints, MaskedRows, Numbers, Rows, Value
from .columns import FiniteCheck, column_names
from .containers import check_dimensions, is_instance, read_table
from .series import ArraySeries, Series, starts_between


def is_dask_array(X: object) -> bool:
    return is_instance(X, "dask.array", "Array")


def check_dask_array(X: Any) -> None:
    """Check what is known without computing anything."""
    check_dimensions(X.shape)
    if np.isnan(X.shape[1]):
        raise ValueError("The number of columns of X is unknown. Call X.compute_chunk_sizes().")
    if X.dtype.kind != "O":
        read_table(np.zeros((1, X.shape[1]), X.dtype), allow_no_columns=True)


@dataclass(frozen=True)
class DaskSeries(Series):
    """Its pieces are the blocks of a Dask array, whose lengths must be known."""

    def reduce(
        self,
        measure: Callable[[ArraySeries], Value],
        merge: Callable[[Value, Value], Value],
        overlap: int = 0,
        cuts: Sequence[int] = (),
    ) -> Value:
        from dask import delayed
        from dask.diagnostics import ProgressBar

        parts = [
            delayed(partial(_measure, measure, piece), pure=False)(block)
            for block, piece in self._pieces(overlap, cuts)
        ]
        join = delayed(merge, pure=False)
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=False)
            parts = [join(*pair) for pair in pairs] + parts[len(parts) // 2 * 2 :]
        with ProgressBar(out=sys.stderr) if self.verbose else nullcontext():
            return parts[0].compute()

    def take(self, numbers: Ints) -> Floats:
        if not len(numbers):
            raise ValueError("X has 0 sample(s). Pass at least one row.")
        return np.array(read_table(self.rows[numbers].compute())[:], dtype=np.float64)

    def _pieces(
        self, overlap: int, cuts: Sequence[int]
    ) -> Iterator[tuple[Any, Callable[[Rows], ArraySeries]]]:
        """Each delayed block of whole rows, and what turns it into a piece."""
        from dask.array import concatenate

        piece = partial(ArraySeries, lags=self.lags)
        cuts = cuts or _cuts_at_blocks(np.cumsum([0, *self.rows.chunks[0]]), overlap)
        spans = [slice(max(start - overlap, 0), stop) for start, stop in pairwise(cuts)]
        # All come from one graph, so that no block is read twice.
        array = concatenate([self.rows[span].rechunk(-1) for span in spans])
        for block, span, start in zip(array.to_delayed().ravel(), spans, cuts, strict=False):
            segment_starts = starts_between(self.segment_starts, span.start, span.stop)
            place: dict[str, Any] = {"offset": span.start, "overlap": start - span.start}
            place["beside"] = None if self.beside is None else self.beside[span]
            yield block, partial(piece, segment_starts=segment_starts, check=self.check, **place)


def _cuts_at_blocks(edges: Ints, overlap: int) -> list[int]:
    """Joining a block to the rows before it would copy it. So a long one is cut after its seam."""
    is_long = np.diff(edges) > 100 * overlap
    return np.union1d(edges, edges[:-1][is_long] + overlap).tolist()


def map_rows(rows: Any, matrix: Floats, check: FiniteCheck, **steps: Any) -> Any:
    """`project` for any input. For a Dask array it is lazy."""
    if not is_dask_array(rows):
        return project(rows, matrix, check=check, **steps)
    dtype = output_dtype(rows.dtype)
    width = steps.get("then", matrix).shape[1]
    starts = np.cumsum([0, *rows.chunks[0]])

    def map_block(block: Any, block_id: tuple[int, int] = (0, 0)) -> Numbers:
        if not block.shape[0]:
            return np.empty((0, width), dtype)
        table = read_table(block, allow_no_columns=True)
        return project(table, matrix, check=_placed(check, starts[block_id[0]]), **steps)

    chunks = (rows.chunks[0], (width,))
    meta = np.empty((0, 0), dtype)
    return rows.rechunk({1: -1}).map_blocks(map_block, chunks=chunks, meta=meta)


def with_nan(rows: Any, numbers: Ints, columns: Ints | None = None) -> Any:
    """Any input, with NaN in some rows, or in one column of each. Their numbers must not fall."""
    if not is_dask_array(rows):
        return MaskedRows(rows, numbers, columns)
    starts = np.cumsum([0, *rows.chunks[0]])
    dtype = output_dtype(rows.dtype)

    def mask_block(block: Any, block_id: tuple[int, int] = (0, 0)) -> Numbers:
        return MaskedRows(np.asarray(block, dtype), numbers - starts[block_id[0]], columns)[:]

    return rows.rechunk({1: -1}).map_blocks(mask_block, meta=np.empty((0, 0), dtype))


def _placed(check: FiniteCheck, start: float) -> FiniteCheck:
    return replace(check, offset=None if np.isnan(start) else int(start))


def _measure(
    measure: Callable[[ArraySeries], Value], piece: Callable[[Rows], ArraySeries], block: Any
) -> Value:
    return measure(piece(read_table(block, allow_no_columns=True)))


def read_rows(X: Any, *, needs_length: bool = False, allow_no_columns: bool = False) -> Any:
    """A checked Dask array, and anything else as a table in memory.

    If it ``needs_length``, any unknown lengths of a Dask array's blocks are computed.
    """
    if is_instance(X, "xarray", "DataArray"):
        X = X.data
    if not is_dask_array(X):
        return read_table(X, allow_no_columns=allow_no_columns)
    check_dask_array(X)
    return X.copy().compute_chunk_sizes() if needs_length and np.isnan(X.shape[0]) else X


def read_rows_in_memory(X: Any, user: str) -> Rows:
    rows = read_rows(X)
    if is_dask_array(rows):
        raise TypeError(f"{user} needs X in memory. Pass X.compute(), or a stretch of it.")
    return rows


def read_outputs(X: Any, n_expected: int, noun: str) -> tuple[Any, Names]:
    """The rows and the labels of what is passed to ``inverse_transform``."""
    rows = read_rows(X, allow_no_columns=True)
    if rows.shape[1] != n_expected:
        raise ValueError(
            f"X has {rows.shape[1]} columns, but inverse_transform takes the {n_expected} {noun}. "
            "Pass what transform returns."
        )
    return rows, column_names(X, n_expected)
