"""The labels of the columns, and the check on NaN and infinity that names them."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._utils.messages import EMPTY_ROWS, Names, columns_named, listing
from .._utils.types import Numbers
from .containers import as_frame, is_instance


def column_names(X: Any, n_columns: int) -> Names:
    """A table's labels as a list, or else a range of positions."""
    frame = as_frame(X)
    if frame is not None:
        return frame.columns
    if is_instance(X, "pandas", "DataFrame"):
        return [label if type(label) is int else str(label) for label in list(X.columns)]
    if is_instance(X, "xarray", "DataArray") and X.dims[1] in X.indexes:
        return [label if type(label) is int else str(label) for label in X.indexes[X.dims[1]]]
    return range(n_columns)


def feature_attributes(X: Any, n_columns: int) -> dict[str, Any]:
    """``n_features_in_``, and ``feature_names_in_`` if scikit-learn finds names."""
    if type(X) is np.ndarray:
        return {"n_features_in_": n_columns}
    blank = BaseEstimator()
    validate_data(blank, _header(X, n_columns), skip_check_array=True)
    if _repeats_labels(X) and hasattr(blank, "feature_names_in_"):
        blank.feature_names_in_ = np.asarray(X.columns, dtype=object)
    return vars(blank)


def check_columns(estimator: Any, fitted: Names, X: Any, n_columns: int) -> None:
    if _repeats_labels(X) and column_names(X, n_columns) == fitted:
        return
    nameless = type(X) is np.ndarray and "feature_names_in_" not in vars(estimator)
    if not nameless or n_columns != len(fitted):  # validate_data would outlast a small chunk.
        validate_data(estimator, _header(X, n_columns), reset=False, skip_check_array=True)
        check_same_order(column_names(X, n_columns), fitted)


def check_same_order(names: Names, fitted: Names) -> None:
    """Refuse the fit's own labels in another order. scikit-learn does so only for strings."""
    if isinstance(names, range) or isinstance(fitted, range) or names == fitted:
        return
    given, expected = ([str(name).removesuffix(".0") for name in some] for some in (names, fitted))
    if given != expected and Counter(given) == Counter(expected):
        first = next(i for i, name in enumerate(given) if name != expected[i])
        raise ValueError(
            f"X has the columns of the fit, but not in the same order: column {first} is "
            f"{given[first]}, and was {expected[first]}. Select them in the order of the fit, as "
            "in X[training_frame.columns]."
        )


def check_same_labels(names: Names, fitted: Names) -> None:
    """Refuse other labels, which scikit-learn does only for strings."""
    if not isinstance(names, range) and not isinstance(fitted, range) and names != fitted:
        new = [name for name in names if name not in fitted]
        raise ValueError(f"The last fit did not have {listing('column', new)}.")


def _header(X: Any, n_columns: int) -> Any:
    """Only a data frame has names to compare, and other input may not state its own shape."""
    if _repeats_labels(X):  # scikit-learn cannot read those, so the repeats get their positions.
        repeats = X.columns.duplicated()
        labels = [
            f"{label}.{place}" if repeats[place] else label for place, label in enumerate(X.columns)
        ]
        if all(isinstance(label, str) for label in X.columns):
            return X.iloc[:0].set_axis(labels, axis=1)
    elif hasattr(X, "columns"):
        return X
    return np.empty((0, n_columns))


def _repeats_labels(X: Any) -> bool:
    return is_instance(X, "pandas", "DataFrame") and not X.columns.is_unique


@dataclass(frozen=True)
class FiniteCheck:
    """A class rather than a closure, since it travels to the workers of a cluster."""

    names: Names
    omit: bool
    offset: int | None = 0  # The rows before this chunk, if their number is known.
    can_impute: bool = True

    def __call__(self, values: Numbers, first_row: int) -> None:
        infinite = np.isinf(values)
        if infinite.any():
            message = (
                f"X contains infinity {self._where(infinite, first_row)}. Replace it with NaN "
                "and set nan_policy='omit'."
            )
            raise ValueError(message)
        if self.omit:
            return
        missing = np.isnan(values)
        if not missing.any():
            return
        gaps = missing[missing.any(axis=1)]
        if gaps.shape[1] > 1 and gaps.mean() > 0.9:
            advice = f"{EMPTY_ROWS} If the index is right,"
        elif self.can_impute:
            advice = "Set nan_policy='impute' to estimate such cells from the rest of their row, or"
        else:
            advice = "To go on without those values,"
        message = (
            f"X contains NaN {self._where(missing, first_row)}. {advice} set nan_policy='omit' to "
            "treat them as gaps; dropping rows splices the series."
        )
        raise ValueError(message)

    def _where(self, found: np.ndarray, first_row: int) -> str:
        row = found.any(axis=1).argmax()
        is_whole = len(self.names) > 1 and found[row].all()
        columns = (
            "every column" if is_whole else columns_named(self.names, np.flatnonzero(found[row]))
        )
        if self.offset is None:
            return f"in {columns}"
        return f"in {columns}, at row {self.offset + first_row + row}"
