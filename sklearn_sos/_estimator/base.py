"""What a fitted estimator can do. SOBIDimension and AMUSEDimension differ only in parameters."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._input.dask import is_dask_array, map_rows, read_rows
from .._input.order import read_order
from .._input.table import column_names
from .._input.values import FiniteCheck
from .._moments.correlogram import measure_correlogram
from .._moments.projection import project
from .._moments.timeline import Timeline
from .._types import Floats, Ints, Rows
from .fitting import FittingEstimator, Self
from .score import mean_log_likelihood, order_bound
from .settings import omits_nan
from .summary import summarise


class BaseDimension(ClassNamePrefixFeaturesOutMixin, TransformerMixin, FittingEstimator):
    __metadata_request__score = {"segments": True}  # noqa: RUF012

    n_components_: int
    signal_dimension_: int
    rank_: int
    n_iter_: int
    mean_: Floats
    components_: Floats
    mixing_: Floats
    unmixing_: Floats
    autocorrelations_: Floats
    autocorrelation_ratio_: Floats
    statistics_: Floats
    dof_: Ints
    pvalues_: Floats
    ladle_curve_: Floats
    _log_determinant: float
    _decided_by: dict[str, Any]
    _first_source = 0

    def transform(self, X: Any) -> Any:
        """Compute the kept sources. Each row is mapped on its own.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_features)
            Rows with the columns of the fit.

        Returns
        -------
        sources : ndarray or Dask array of shape (n_samples, n_components_)
            ``(X - mean_) @ components_.T``, as float32 if X is. A gap gives a row of NaN.
        """
        self._require_fit()
        rows = self._read(X, reset=False)
        return _map(rows, self.components_.T, self._finite_check(), subtract=self.mean_)

    def transform_noise(self, X: Any) -> Any:
        """Compute the discarded sources, in the container that ``set_output`` asks for.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_features)
            Rows with the columns of the fit.

        Returns
        -------
        sources : ndarray or Dask array of shape (n_samples, rank_ - n_components_)
            The sources that ``transform`` leaves out, strongest first.
        """
        self._require_fit()
        # set_output wraps only `transform`, so a twin that keeps the other sources runs it.
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        twin.components_ = self.unmixing_[self.n_components_ :]
        twin._first_source = self.n_components_
        return twin.transform(X)

    def inverse_transform(self, X: Any) -> Any:
        """Map sources back to channels, with the discarded sources at their mean of zero.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_components_)
            Values or forecasts of the kept sources.

        Returns
        -------
        channels : ndarray or Dask array of shape (n_samples, n_features)
            ``X @ mixing_.T + mean_``.
        """
        self._require_fit()
        rows = read_rows(X, allow_no_columns=True)
        if rows.shape[1] != self.n_components_:
            raise ValueError(
                f"X has {rows.shape[1]} columns, but inverse_transform takes the "
                f"{self.n_components_} kept sources. Pass what transform returns."
            )
        names = column_names(X, rows.shape[1])
        self._check_source_names(list(names))
        return _map(rows, self.mixing_.T, FiniteCheck(names, omits_nan(self)), add=self.mean_)

    def score(self, X: Any, y: Any = None, *, segments: Any = None) -> float:
        """Compute the mean Gaussian log-likelihood per row of held-out data.

        Kept sources are modelled as autoregressions, chosen and penalised by BIC, and discarded
        ones as white noise. Scores on the same rows are comparable across lag sets.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Consecutive rows that the fit has not seen.
        y : None
            Ignored.
        segments : array-like of shape (n_samples,), default=None
            One label per row. No lagged pair crosses a change of label.

        Returns
        -------
        score : float
            Higher is better.
        """
        rows, borders = self._read_series(X, segments)
        bound = np.array([order_bound(rows.shape[0], borders)])
        timeline = Timeline(rows, borders, bound, self._finite_check())
        with np.errstate(over="ignore", invalid="ignore"):
            sources = measure_correlogram(timeline, self.mean_, self.unmixing_, self.n_components_)
            return mean_log_likelihood(sources, self._log_determinant)

    def summary(self) -> str:
        """Describe each source in one row of a text table.

        The test in row q is of the hypothesis that sources q and later are white noise.

        Returns
        -------
        table : str
            The strength (sum of squared autocorrelations) and its share, the criterion's
            figures, and whether the source is kept.
        """
        self._require_fit()
        return summarise(self)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the kept sources: the class name in lower case, then 0, 1 and so on.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only compared with the names seen in ``fit``.

        Returns
        -------
        names : ndarray of str objects
            One name for each column that ``transform`` returns.
        """
        self._require_fit()
        return super().get_feature_names_out(input_features)[self._first_source :]

    def set_params(self: Self, **params: Any) -> Self:
        """Set parameters, nested ones such as ``criterion__block_length`` included.

        Parameters
        ----------
        **params : dict
            Parameter names and their values.

        Returns
        -------
        self : object
            The estimator.
        """
        nested = [name for name in params if name.startswith("criterion__")]
        if nested and isinstance(criterion := params.get("criterion", self.criterion), str):
            raise ValueError(
                f"Cannot set {nested[0]}: criterion={criterion!r} is only a name. Use "
                "criterion=Bootstrap() or criterion=Ladle(), which have parameters."
            )
        return super().set_params(**params)

    @property
    def _n_features_out(self) -> int:
        return self._first_source + len(self.components_)

    def _read_series(self, X: Any, segments: Any) -> tuple[Rows, Ints]:
        """New rows in memory, and where their segments open."""
        self._require_fit()
        if is_dask_array(X):
            raise TypeError("This needs X in memory. Pass a stretch of it, as X[a:b].compute().")
        rows = self._read(X, reset=False)
        return rows, read_order(X, segments, rows.shape[0], None)[0]

    def _check_source_names(self, names: list[Any]) -> None:
        prefix = type(self).__name__.lower()
        if all(str(name).removeprefix(prefix).isdigit() and prefix in str(name) for name in names):
            expected = self.get_feature_names_out().tolist()
            if names != expected:
                raise ValueError(
                    f"X has the columns {names}, but inverse_transform takes the kept sources "
                    f"in their order. Select {expected}."
                )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = isinstance(self.nan_policy, str) and self.nan_policy == "omit"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _map(rows: Any, matrix: Floats, check: FiniteCheck, **shifts: Any) -> Any:
    function: Any = partial(project, matrix=matrix, **shifts)
    if is_dask_array(rows):
        return map_rows(rows, function, check, matrix.shape[1])
    return function(rows, check=check)
