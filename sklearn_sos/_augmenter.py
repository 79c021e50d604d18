"""SignalAugmenter: more series for a forecaster, and their forecasts put to use afterwards."""

import sys
from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from ._estimator.base import BaseDimension
from ._estimator.settings import omits_nan
from ._estimator.state import AtomicTransformer
from ._forecasting.reconciliation import corrections
from ._forecasting.tables import read_forecasts, read_residuals
from ._input.columns import FiniteCheck, check_columns, column_names, feature_attributes
from ._input.dask import is_dask_array, read_rows
from ._input.tables import is_instance
from ._linalg import leading_signs, output_dtype, project
from ._messages import Names, without_dimension_warnings
from ._moments.precision import complete_rows
from ._parameters import is_integer
from ._separation.whitening import whiten_rows
from ._sobi import SOBIDimension
from ._types import Floats, Rows

_MOST_PRINCIPAL = 40  # Each costs the user one more model, and further ones gain little.


class SignalAugmenter(OneToOneFeatureMixin, AtomicTransformer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Add signals and principal components to a table, and use their forecasts to improve its own.

    Forecast every column of ``transform(X)`` alone, by any method, and pass the forecasts to
    `reconcile`. Where a component's own forecast differs from the one that the columns'
    forecasts imply, the difference predicts their errors. With principal components alone, this
    is forecast linear augmented projection (FLAP) [1]_.

    Parameters
    ----------
    decomposition : SOBIDimension, AMUSEDimension or None, default=None
        Finds the signals; it is cloned at ``fit``, and gives no `DimensionWarning`. None means
        ``SOBIDimension(n_components=0.95, max_rank="auto")``, whose parameters can be set and
        searched too, as in ``decomposition__lags``.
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

    __metadata_request__fit = {"segments": True}  # noqa: RUF012

    n_features_in_: int
    decomposition_: BaseDimension
    n_signals_: int
    n_principal_: int
    mean_: Floats
    components_: Floats
    _scale: Floats  # The columns' standard deviations.
    _names: Names
    _labels: list[Any]  # The columns' labels, as pandas had them.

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
        wanted, rows = _check_n_principal(self.n_principal), _in_memory(X)
        with without_dimension_warnings():
            decomposition = clone(self._decomposition()).fit(X, segments=segments)
        principal, scale = _principal_components(rows, wanted, decomposition.rank_tol)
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
        fit = self._snapshot()
        check_is_fitted(fit)
        rows = _in_memory(X)
        check_columns(fit, fit._names, X, rows.shape[1])
        check = FiniteCheck(fit._names, omits_nan(fit.decomposition_))
        added = project(rows, fit.components_.T, subtract=fit.mean_, check=check)
        wide = np.hstack([rows[:], added], dtype=output_dtype(rows.dtype))
        return fit._as_output(wide, X, fit.get_feature_names_out)

    def reconcile(self, forecasts: Any, residuals: Any) -> Any:
        """Turn forecasts of all that ``transform`` returns into better ones of the columns.

        Parameters
        ----------
        forecasts : array-like or data frame of shape (n_forecasts, width)
            Forecasts of the columns of ``transform``, in their order. Each row is reconciled on
            its own, so rows may be horizons, origins or both.
        residuals : array-like or data frame of shape (n_residuals, width)
            The same forecaster's one-step errors on the training rows, actual minus forecast.
            Rows with a NaN are left out, and at least 8 must remain. For a flexible model, such
            as a forest, they must be out of sample.

        Returns
        -------
        forecasts : ndarray or data frame of shape (n_forecasts, n_features)
            A frame, with the columns of the fit and the index of ``forecasts``, if that is one.
        """
        return self._snapshot()._reconcile(forecasts, residuals)

    def _reconcile(self, forecasts: Any, residuals: Any) -> Any:
        names, n_columns = list(self.get_feature_names_out()), self.n_features_in_
        values = read_forecasts(forecasts, names, self._names)
        errors = read_residuals(residuals, names, self._names, forecasts)
        # Standardised, so that no unit can overflow a square.
        weights, columns = self.components_ * self._scale, values[:, :n_columns]
        implied = (columns - self.mean_) / self._scale @ weights.T
        errors[:, :n_columns] /= self._scale
        change = corrections(implied - values[:, n_columns:], errors, weights)
        return self._like(forecasts, columns + change * self._scale)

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

    def set_params(self, **params: Any) -> "SignalAugmenter":
        """Set parameters, nested ones of the default decomposition included."""
        is_nested = any(name.startswith("decomposition__") for name in params)
        if is_nested and params.get("decomposition", self.decomposition) is None:
            params["decomposition"] = _default_decomposition()
        return super().set_params(**params)

    def _decomposition(self) -> BaseDimension:
        if self.decomposition is None:
            return _default_decomposition()
        if not isinstance(self.decomposition, BaseDimension):
            raise TypeError(
                "decomposition must be None, a SOBIDimension() or an AMUSEDimension(); got "
                f"{self.decomposition!r}."
            )
        return self.decomposition

    def _like(self, forecasts: Any, values: Floats) -> Any:
        """The values in the kind of table that the forecasts came in."""
        labels = self._labels
        if isinstance(self._names, range) and hasattr(forecasts, "columns"):
            labels = list(forecasts.columns)[: len(labels)]
        if is_instance(forecasts, "pandas", "DataFrame"):
            pandas = sys.modules["pandas"]
            return pandas.DataFrame(values, forecasts.index, pandas.Index(labels))
        if is_instance(forecasts, "polars", "DataFrame"):
            return sys.modules["polars"].DataFrame(values, list(map(str, labels)), orient="row")
        return values

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.decomposition, BaseDimension):
            tags.input_tags.allow_nan = get_tags(self.decomposition).input_tags.allow_nan
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _default_decomposition() -> SOBIDimension:
    return SOBIDimension(n_components=0.95, max_rank="auto")


def _check_n_principal(value: Any) -> int | None:
    if isinstance(value, str) and value == "auto":
        return None
    if is_integer(value) and value >= 0:
        return int(value)
    raise ValueError(f"n_principal must be 'auto' or an integer of at least 0; got {value!r}.")


def _in_memory(X: Any) -> Rows:
    if is_dask_array(rows := read_rows(X)):
        raise TypeError("SignalAugmenter needs X in memory. Pass X.compute().")
    return rows


def _principal_components(rows: Rows, wanted: int | None, rank_tol: float) -> tuple[Floats, Floats]:
    """Their weights on the centred columns, largest first, and the columns' deviations."""
    values = complete_rows(rows, slice(None))
    most = min(_MOST_PRINCIPAL, len(values) // 2) if wanted is None else wanted
    found = whiten_rows(values, rank_tol, max(most, 1))
    if wanted and wanted > found.rank:
        raise ValueError(
            f"n_principal={wanted} exceeds {found.rank}, the rank of X. Use 'auto', or "
            f"{found.rank} or less."
        )
    axes = found.axes[:, ::-1][:, :most]
    return (axes * leading_signs(axes)).T / found.deviation, found.deviation
