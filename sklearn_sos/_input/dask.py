"""Dask arrays: measured block by block where the blocks are, and transformed lazily."""

import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._moments.projection import output_dtype
from .._moments.series import Recording, Stretch, Timeline, borders_between
from .._types import Floats, Ints, Measured, Numbers, Rows
from .columns import FiniteCheck
from .tables import check_dimensions, is_instance, read_table


def is_dask_array(X: object) -> bool:
    return is_instance(X, "dask.array", "Array")


def check_dask_array(X: Any, needs_length: bool) -> None:
    """Check what is known without computing anything."""
    check_dimensions(X.shape)
    if np.isnan(X.shape[1]) or (needs_length and np.isnan(X.shape[0])):
        why = "to place the segments" if needs_length else "to count the columns"
        raise ValueError(
            f"The chunk sizes of X are unknown, but needed {why}. Call X.compute_chunk_sizes()."
        )
    if X.dtype.kind != "O":
        read_table(np.zeros((1, X.shape[1]), X.dtype), allow_no_columns=True)


@dataclass(frozen=True)
class DaskRecording:
    array: Any
    borders: Ints
    lags: Ints
    check: FiniteCheck
    verbose: bool = False

    def reduce(
        self,
        measure: Callable[[Timeline], Measured],
        merge: Callable[[Measured, Measured], Measured],
    ) -> Measured:
        from dask import delayed

        parts, starts = [], np.cumsum([0, *self.array.chunks[0]])
        for number, blocks in enumerate(self.array.to_delayed()):
            start, stop = starts[number : number + 2]
            inside = self.borders[(start <= self.borders) & (self.borders < stop)]
            borders = inside - int(start) if len(inside) else inside
            task = partial(_measure, measure, borders, self.lags, _placed(self.check, start))
            parts.append(delayed(task, pure=False)(*blocks))
        return _merge_tree(parts, merge, self.verbose)

    def sweep(
        self,
        measure: Callable[[Stretch], Measured],
        merge: Callable[[Measured, Measured], Measured],
        lead: int,
    ) -> Measured:
        from dask import delayed

        cuts = np.unique(np.cumsum([0, *self._sized.chunks[0]])).tolist()
        spans = [slice(max(start - lead, 0), stop) for start, stop in pairwise(cuts)]
        parts = []
        for span, start, block in zip(spans, cuts, self._blocks(spans), strict=False):
            borders = borders_between(self.borders, span.start, span.stop)
            task = partial(_sweep, measure, merge, lead, borders, span.start, start - span.start)
            parts.append(delayed(task, pure=False)(block))
        return _merge_tree(parts, merge, self.verbose)

    def read(self, spans: Sequence[slice]) -> Floats:
        from dask.array import concatenate

        rows = concatenate([self._sized[span] for span in spans]).compute()
        return np.asarray(read_table(rows)[:], dtype=np.float64)

    @cached_property
    def _sized(self) -> Any:
        return self.array.copy().compute_chunk_sizes() if np.isnan(self.array.size) else self.array

    def _blocks(self, spans: Sequence[slice]) -> Any:
        """One delayed table for each span, all from one graph so that no chunk is read twice."""
        from dask.array import concatenate

        return concatenate([self._sized[span].rechunk(-1) for span in spans]).to_delayed().ravel()


def _merge_tree(
    parts: list[Any], merge: Callable[[Measured, Measured], Measured], verbose: bool
) -> Measured:
    from dask import delayed
    from dask.diagnostics import ProgressBar

    join = delayed(partial(_merge, merge), pure=False)
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=False)
        parts = [join(*pair) for pair in pairs] + parts[len(parts) // 2 * 2 :]
    with ProgressBar(out=sys.stderr) if verbose else nullcontext():
        result = parts[0].compute()
    if result is None:
        raise ValueError("X has 0 sample(s). Pass at least one row.")
    return result


def map_rows(X: Any, function: Callable[..., Numbers], check: FiniteCheck, width: int) -> Any:
    """Apply ``function(rows, check=check)`` to each block of whole rows, lazily."""
    dtype = output_dtype(X.dtype)
    starts = np.cumsum([0, *X.chunks[0]])
    return X.rechunk({1: -1}).map_blocks(
        _BlockMap(function, check, starts, width, dtype),
        chunks=(X.chunks[0], (width,)),
        meta=np.empty((0, 0), dtype),
    )


@dataclass(frozen=True)
class _BlockMap:
    function: Callable[..., Numbers]
    check: FiniteCheck
    starts: np.ndarray
    width: int
    dtype: type[np.floating]

    def __call__(self, block: Any, block_id: tuple[int, int] = (0, 0)) -> Numbers:
        if not block.shape[0]:
            return np.empty((0, self.width), self.dtype)
        check = _placed(self.check, self.starts[block_id[0]])
        return self.function(read_table(block, allow_no_columns=True), check=check)


def _placed(check: FiniteCheck, start: float) -> FiniteCheck:
    return replace(check, offset=None if np.isnan(start) else int(start))


def _measure(
    measure: Callable[[Timeline], Measured],
    borders: Ints,
    lags: Ints,
    check: FiniteCheck,
    *blocks: Any,
) -> Measured | None:
    if not blocks[0].shape[0]:
        return None
    tables = [read_table(block, allow_no_columns=True) for block in blocks]
    rows: Rows = tables[0] if len(tables) == 1 else np.hstack([table[:] for table in tables])
    return measure(Timeline(rows, borders, lags, check))


def _sweep(
    measure: Callable[[Stretch], Measured],
    merge: Callable[[Measured, Measured], Measured],
    lead: int,
    borders: Ints,
    offset: int,
    own_lead: int,
    block: Any,
) -> Measured:
    whole = Stretch(read_table(block), borders, offset, own_lead)
    return whole.sweep(measure, merge, lead, range(own_lead, len(block)))


def _merge(
    merge: Callable[[Measured, Measured], Measured],
    earlier: Measured | None,
    later: Measured | None,
) -> Measured | None:
    if earlier is None or later is None:
        return later if earlier is None else earlier
    return merge(earlier, later)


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
