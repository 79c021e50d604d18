"""SignalAugmenter: more series for a forecaster, and their forecasts put to use afterwards."""

from importlib import import_module
from typing import Any

import numpy as np

from .._compat.forecaster import upgrade_augmenter
from .._core.moments.precision import complete_rows
from .._core.whitening.principal_axes import whiten_rows
from .._estimator.base import BaseDimension
from .._estimator.wrapper import DecompositionWrapper
from .._input.columns import check_columns, column_names, feature_attributes
from .._input.containers import is_instance, like
from .._input.dask import read_rows_in_memory
from .._sobi import SOBIDimension
from .._utils.findings import Severity, collecting_warnings, silenced
from .._utils.linalg import leading_signs, output_dtype, project
from .._utils.parameters import check_auto
from .._utils.stored import Plain
from .._utils.types import Bools, Floats
from .correction import fit_correction
from .forecasts import (
    read_forecasts,
    read_residuals,
    residual_tables,
    usable_residuals,
)
from .layout import packed_index, unpacked_index
from .limits import find_limits, within_limits

# Of the squared autocorrelation. On real tables a test would keep nearly everything.
_STRENGTH_SHARE = 0.95
_MOST_PRINCIPAL = 40  # Each costs the user one more model, and further ones gain little.


class SignalAugmenter(DecompositionWrapper, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Add signals and principal components to a table, and use their forecasts to improve its own.

    Forecast every column of ``transform(X)`` alone, by any method, and pass the forecasts to
    `reconcile`. Where a component's own forecast differs from the one that the columns'
    forecasts imply, the difference predicts their errors. With principal components alone, this
    is forecast linear augmented projection (FLAP) [1]_.

    Parameters
    ----------
    decomposition : SOBIDimension, AMUSEDimension or None, default=None
        Finds the signals; it is cloned at ``fit``, and its own `DimensionWarning` is not given.
        None means ``SOBIDimension(n_components=0.95, criterion="asymptotic", max_rank="auto")``.
        To change one of its parameters and keep the others, use
        ``set_params(decomposition__lags=12)``.
    n_principal : "auto" or int, default="auto"
        The number of principal components of the standardised columns. "auto" is the least of
        40, the rank, and half the number of rows.

    Attributes
    ----------
    decomposition_ : SOBIDimension or AMUSEDimension
        The fitted clone.
    n_signals_, n_principal_ : int
        The numbers of signals and of principal components that ``transform`` adds.
    mean_ : ndarray of shape (n_features,)
        The mean of the complete rows.
    components_ : ndarray of shape (n_signals_ + n_principal_, n_features)
        Maps centred rows to the added columns.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names, if X had names that are all strings.

    References
    ----------
    .. [1] Y. F. Yang, G. Athanasopoulos, R. J. Hyndman and A. Panagiotelis, "Forecast linear
       augmented projection (FLAP)", 2024. R package ``flap``.

    Examples
    --------
    >>> from sklearn_sos import SignalAugmenter
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, _, _ = make_mixture(2000, n_signals=3, n_noises=5, random_state=0)
    >>> augmenter = SignalAugmenter()
    >>> wide = augmenter.fit_transform(X)
    >>> wide.shape
    (2000, 19)
    >>> slopes = (wide[1:] * wide[:-1]).sum(axis=0) / (wide[:-1] ** 2).sum(axis=0)
    >>> augmenter.reconcile(wide[-1:] * slopes, wide[1:] - wide[:-1] * slopes).shape
    (1, 8)
    """

    _least_severity = Severity.COMPONENTS

    n_signals_: int
    n_principal_: int
    mean_: Floats
    components_: Floats
    _scale: Floats  # The columns' standard deviations.
    _labels: list[Any]  # The columns' labels, as pandas had them.
    _never_negative: Bools
    _limits: Floats  # See `find_limits`.

    def __init__(
        self, decomposition: BaseDimension | None = None, *, n_principal: str | int = "auto"
    ) -> None:
        self.decomposition = decomposition
        self.n_principal = n_principal

    def fit(self, X: Any, y: Any = None, *, segments: Any = None) -> "SignalAugmenter":
        """Find the signals and the principal components.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The series. Rows are evenly spaced times, in order.
        y : None
            Ignored.
        segments : array-like of shape (n_samples,), default=None
            One label per row. No lagged pair crosses a change of label.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        wanted = check_auto("n_principal", self.n_principal, 0)
        rows = read_rows_in_memory(X, "SignalAugmenter")
        with collecting_warnings(self._warning_context()):
            decomposition = self._fit_decomposition(X, segments)
        with silenced():  # The decomposition has named the table's faults.
            table = decomposition._read_series(X, segments).without(decomposition._glitches)
        values = complete_rows(table.rows, slice(None))
        never_negative = values.min(axis=0) >= 0
        limits = find_limits(values)
        principal, scale = _principal_components(values, wanted, decomposition.rank_tol)
        names = column_names(X, rows.shape[1])
        self._commit(
            {
                **feature_attributes(X, rows.shape[1]),
                "decomposition_": decomposition,
                "n_signals_": decomposition.n_components_,
                "n_principal_": len(principal),
                "mean_": decomposition.mean_,
                "components_": np.vstack([decomposition.components_, principal]),
                "_scale": scale,
                "_never_negative": never_negative,
                "_limits": limits,
                "_names": names,
                "_labels": list(X.columns if is_instance(X, "pandas", "DataFrame") else names),
            }
        )
        return self

    def transform(self, X: Any) -> Any:
        """Append the signals and the principal components. Each row is mapped on its own.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Rows with the columns of the fit.

        Returns
        -------
        wide : ndarray of shape (n_samples, n_features + n_signals_ + n_principal_)
            The columns of X, then ``(X - mean_) @ components_.T``.
        """
        fit = self._fitted()
        rows = read_rows_in_memory(X, "SignalAugmenter")
        check_columns(fit, fit._names, X, rows.shape[1])
        check = fit.decomposition_._finite_check()
        with collecting_warnings(self._warning_context()):
            added = project(
                rows,
                fit.components_.T,
                subtract=fit.mean_,
                check=check,
                fill=fit.decomposition_._fill(),
            )
        wide = np.hstack([rows[:], added], dtype=output_dtype(rows.dtype))
        return fit._as_output(wide, X, fit.get_feature_names_out)

    def reconcile(self, forecasts: Any, residuals: Any) -> Any:
        """Turn forecasts of all that ``transform`` returns into better ones of the columns.

        Parameters
        ----------
        forecasts : array-like or data frame of shape (n_forecasts, width)
            Forecasts of the columns of ``transform``, in their order. With one table of
            residuals, rows may be horizons, origins or both. With a list, the first row is one
            step ahead, the second two steps, and so on.
        residuals : array-like or data frame of shape (n_residuals, width), or a list of them
            The same forecaster's errors on the training rows, actual minus forecast, oldest
            first. One table holds those of any one horizon, and serves every row. In a list,
            the first table holds the errors one step ahead and serves the first row, the second
            those two steps ahead, and so on; later rows use the last. An array of three dimensions
            must have the shape (n_horizons, n_residuals, width).
            Rows with a NaN are left out, and at least 8 must remain. For a flexible model, such
            as a forest, the errors must be out of sample.

        Returns
        -------
        forecasts : ndarray or data frame of shape (n_forecasts, n_features)
            A frame, with the columns of the fit and the index of ``forecasts``, if that is one,
            and float32 if that is. A column that was never negative in the fit turns negative
            only where its own forecast is. If a column often sat at its least or largest value,
            a forecast of that value stays, and none passes it, unless your own forecast does so by
            over a standard deviation.
        """
        return self._snapshot()._reconcile(forecasts, residuals)

    def _reconcile(self, forecasts: Any, residuals: Any) -> Any:
        names = list(self.get_feature_names_out())
        n_columns = self.n_features_in_
        values = read_forecasts(forecasts, names, self._names)
        # Standardised, so that no unit can overflow a square.
        weights = self.components_ * self._scale
        columns = values[:, :n_columns].astype(np.float64)
        scales = np.append(self._scale, np.ones(len(weights)))
        implied = (columns - self.mean_) / self._scale @ weights.T
        own = values[:, n_columns:]
        change = np.zeros_like(columns)
        tables = residual_tables(residuals, len(values))
        for number, (title, table) in enumerate(tables.items()):
            errors = read_residuals(title, table, names, self._names, forecasts) / scales
            errors = usable_residuals(title, errors, names)
            rows = slice(number, number + 1 if number + 1 < len(tables) else None)
            if len(weights) and number < len(columns):
                change[rows] = fit_correction(errors, weights)((implied - own)[rows])

        result = columns + change * self._scale
        result[self._never_negative & (columns >= 0) & (result < 0)] = 0
        result = within_limits(result, columns, self._limits, self._scale)
        return self._like(forecasts, result.astype(output_dtype(values.dtype)))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Name the columns of ``transform``: those of X, then "signal0", ..., "principal0", ...

        Parameters
        ----------
        input_features : array-like of str or None, default=None
            The names of the columns of X, if the fit saw none.

        Returns
        -------
        names : ndarray of str objects
            The added names end in underscores if X has one of them already.
        """
        own = list(super().get_feature_names_out(input_features))
        added = [f"signal{number}" for number in range(self.n_signals_)]
        added += [f"principal{number}" for number in range(self.n_principal_)]
        while not set(own).isdisjoint(added):
            added = [f"{name}_" for name in added]
        return np.array(own + added, dtype=object)

    def _like(self, forecasts: Any, values: Floats) -> Any:
        """The values in the kind of table that the forecasts came in."""
        labels = self._labels
        if isinstance(self._names, range) and hasattr(forecasts, "columns"):
            labels = list(forecasts.columns)[: len(labels)]
        is_frame = any(is_instance(forecasts, name, "DataFrame") for name in ("pandas", "polars"))
        return like(forecasts, values, labels) if is_frame else values

    def _pack(self, attributes: Plain) -> None:
        if any(type(label) not in (int, str) for label in attributes.get("_labels", ())):
            index = import_module("pandas").Index(attributes["_labels"])
            attributes["_labels"] = packed_index(index)

    def _unpack(self, attributes: Plain, version: int) -> None:
        upgrade_augmenter(attributes, version)
        if isinstance(attributes.get("_labels"), dict):
            attributes["_labels"] = list(unpacked_index(attributes["_labels"]))

    @staticmethod
    def _default_decomposition() -> SOBIDimension:
        # A share needs no count, so the quickest test will do.
        return SOBIDimension(n_components=_STRENGTH_SHARE, criterion="asymptotic", max_rank="auto")


def _principal_components(
    values: Floats, wanted: int | None, rank_tol: float
) -> tuple[Floats, Floats]:
    """Their weights on the centred columns, largest first, and the columns' deviations."""
    most = min(_MOST_PRINCIPAL, len(values) // 2) if wanted is None else wanted
    found = whiten_rows(values, rank_tol, max(most, 1))
    if wanted and wanted > found.rank:
        raise ValueError(
            f"n_principal={wanted} exceeds {found.rank}, the rank of X. Use 'auto', or "
            f"{found.rank} or less."
        )
    axes = found.axes[:, ::-1][:, :most]
    return (axes * leading_signs(axes)).T / found.deviation, found.deviation
