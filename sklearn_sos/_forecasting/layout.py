"""The container and the labels of a table of forecasts, and their stored form."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from .._input.columns import column_names
from .._input.containers import frame_library, is_instance, new_frame
from .._input.notation import Notation, read_typed
from .._input.order import plain_label
from .._utils.linalg import output_dtype
from .._utils.stored import Plain, packed, unpacked
from .._utils.types import Floats, Ints, Rows
from .timeline import Timeline, future_labels


@dataclass(frozen=True)
class Layout:
    """All that a table of the forecasts after some rows needs, besides its values."""

    library: str | None
    dtype: np.dtype[np.floating]
    columns: Any
    index: Any = None  # Only pandas has one.
    is_series: bool = False
    steps: Ints | None = None  # See `Timeline.steps`.

    @classmethod
    def after(
        cls, given: Any, X: Any, rows: Rows, timeline: Timeline | None, horizon: int
    ) -> "Layout":
        """``X`` is what the user has ``given``, or the frame of that if it is a Series."""
        library = frame_library(X)
        dtype = np.dtype(output_dtype(rows.dtype))
        if library == "pandas":
            columns = X.columns if given is X else import_module("pandas").Index([given.name])
            columns = columns.copy(deep=True)
            index = future_labels(timeline, X.index, horizon)
            steps = timeline.steps(horizon) if timeline else None
            return cls(library, dtype, columns, index, given is not X, steps)
        return cls(library, dtype, column_names(X, rows.shape[1]), is_series=given is not X)

    def table(self, values: Floats) -> Any:
        values = values if self.steps is None else values[self.steps - 1]
        labels = [self.columns, self.index]
        if self.library == "pandas":  # Renaming an index would rename it for all that share it.
            labels = [one.copy(deep=True) for one in labels]
        table = new_frame(self.library, values.astype(self.dtype), *labels)
        if not self.is_series:
            return table
        return table.iloc[:, 0] if self.library == "pandas" else table.to_series()

    def packed(self) -> Plain:
        plain = packed(self)
        if self.library == "pandas":
            plain.update(columns=packed_index(self.columns), index=packed_index(self.index))
        return plain

    @classmethod
    def unpacked(cls, plain: Plain) -> "Layout":
        if plain["library"] != "pandas":
            return cls(**plain)
        labels = {axis: unpacked_index(plain[axis]) for axis in ("columns", "index")}
        return cls(**(plain | labels))


def packed_index(index: Any) -> Plain:
    """A pandas index as plain values, which any release of pandas can make an index of again."""
    if index.nlevels > 1:
        return {"levels": [packed_index(index.get_level_values(k)) for k in range(index.nlevels)]}
    if is_instance(index, "pandas", "CategoricalIndex"):
        categories = packed_index(index.categories)
        options = {"codes": np.asarray(index.codes), "ordered": index.ordered}
        return {"categories": categories, "options": options, "name": index.name}
    if is_instance(index, "pandas", "IntervalIndex"):
        ends = [packed_index(index.left), packed_index(index.right)]
        return {"ends": ends, "options": {"closed": index.closed, "name": index.name}}
    if any(
        is_instance(index, "pandas", f"{kind}Index") for kind in ("Datetime", "Timedelta", "Period")
    ):
        times, notation = read_typed(index)
        return {"times": times, "notation": packed(notation)}
    if is_instance(index, "pandas", "RangeIndex"):
        return {"values": range(index.start, index.stop, index.step), "name": index.name}
    values = [plain_label(label) for label in index]
    return {"values": values, "dtype": str(index.dtype), "name": index.name}


def unpacked_index(plain: Plain) -> Any:
    pandas = import_module("pandas")
    if "levels" in plain:
        return pandas.MultiIndex.from_arrays(list(map(unpacked_index, plain["levels"])))
    if "categories" in plain:
        categories = unpacked_index(plain["categories"])
        values = pandas.Categorical.from_codes(categories=categories, **plain["options"])
        return pandas.Index(values, name=plain["name"])
    if "ends" in plain:
        return pandas.IntervalIndex.from_arrays(
            *map(unpacked_index, plain["ends"]), **plain["options"]
        )
    if "times" in plain:
        notation = unpacked(Notation, plain["notation"])
        index = notation.index(plain["times"])
        return notation.with_frequency(index) if notation.frequency else index
    return pandas.Index(
        plain["values"], plain.get("dtype"), name=plain["name"], tupleize_cols=False
    )
