"""What every estimator that unmixes a table can do once it is fitted."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.frozen import FrozenEstimator

from .._compat.unmixers import upgrade_unmixer
from .._core.imputation.imputer import Imputer
from .._input.containers import like
from .._input.dask import is_dask_array, map_rows, read_outputs
from .._input.table import Table
from .._utils.findings import report
from .._utils.parameters import check_sources
from .._utils.stored import Plain
from .._utils.types import Floats, Ints, Numbers, Rows
from .attributes import SOLUTION_ATTRIBUTES, Details
from .state import AtomicMixin
from .summary import summarise

Self = TypeVar("Self", bound="Unmixer")


class Unmixer(
    AtomicMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    BaseEstimator,
    auto_wrap_output_keys=None,
):  # type: ignore[call-arg]
    """The methods that use a fit. Each works on a snapshot, which no other thread can change."""

    # segments is useless to any other step, so routing need not ask where it should go.
    __metadata_request__fit = {"segments": True}  # noqa: RUF012

    n_components_: int
    signal_dimension_: int
    rank_: int
    n_iter_: int
    mean_: Floats
    components_: Floats
    mixing_: Floats
    unmixing_: Floats
    explained_variance_ratio_: Floats
    lags_: Ints
    n_samples_seen_: int
    _details: Details
    _imputer: Imputer | None = None
    _stored_kinds = {"_details": Details, "_imputer": Imputer}  # noqa: RUF012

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
        fit = self._fitted()
        return fit._sources(X, fit.components_, first=0)

    def transform_noise(self, X: Any) -> Any:
        """Compute the discarded sources, in the container that ``set_output`` asks for.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_features)
            Rows with the columns of the fit.

        Returns
        -------
        sources : ndarray or Dask array of shape (n_samples, rank_ - n_components_)
            The sources that ``transform`` leaves out, in the order of ``unmixing_``.
        """
        fit = self._fitted()
        return fit._sources(X, fit.unmixing_[fit.n_components_ :], first=fit.n_components_)

    def inverse_transform(self, X: Any) -> Any:
        """Map sources back to the columns, with the discarded sources at their mean of zero.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_components_)
            Values or forecasts of the kept sources.

        Returns
        -------
        X : ndarray or Dask array of shape (n_samples, n_features)
            ``X @ mixing_.T + mean_``.
        """
        fit = self._fitted()
        rows, names = read_outputs(X, fit.n_components_, "kept sources")
        fit._check_source_names(list(names))
        check = fit._finite_check(names)
        return fit._with_empty_columns(map_rows(rows, fit.mixing_.T, check, add=fit.mean_))

    def remove_sources(self, X: Any, sources: Any) -> Any:
        """Subtract some sources from X, such as an artefact or a season, and leave all else.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_features)
            Rows with the columns of the fit.
        sources : int or collection of int
            The sources' numbers, as in ``summary`` and the rows of ``unmixing_``. Discarded
            sources count too.

        Returns
        -------
        cleaned : ndarray, data frame or Dask array of shape (n_samples, n_features)
            The same kind of table as X, with its labels. The other sources stay in it, the noise
            included. No column gets louder over the rows that the fit used. A row with a NaN
            is refused, comes back as NaN, or has its other cells cleaned, as ``nan_policy`` says.
        """
        fit = self._fitted()
        numbers = np.unique(check_sources(sources, fit.rank_))
        cleaned = map_rows(
            fit._read(X),
            fit.unmixing_[numbers].T,
            fit._finite_check(),
            subtract=fit.mean_,
            then=fit._details.mixing_of(numbers).T,
            remove=True,
            keep_nan=True,
            fill=fit._fill(),
        )
        return like(X, cleaned)

    def summary(self) -> str:
        """Describe each source in one row of a text table.

        The test in row q is of the hypothesis that sources q and later are noise. A p-value
        after "<=" is an upper bound, as for a signal so plain that it needed no search. One after
        "~" is a rough estimate, since resampling stopped once the outcome was plain.

        Returns
        -------
        table : str
            The first line gives the share of the standardised columns' variance that the kept
            sources explain, overall and in the column that loses most. Each row has a source's
            strength (its sum of squared autocorrelations, or for `VolatilityDimension` its
            clustering) and its share of all strength, its ``explained_variance_ratio_``, the
            columns that it loads on most, the criterion's figures, and whether it is kept. Below
            the rows, the fit's warnings stand again after "Doubt:", and its mends after "Note:". If
            the sources are correlated, the kept ones' shares need not add up to the first line's,
            which is that of ``inverse_transform``.
        """
        fit = self._fitted()
        return summarise(fit)

    def __sklearn_is_fitted__(self) -> bool:
        return "_details" in vars(self)

    if not TYPE_CHECKING:  # A type checker would then accept any name.

        def __getattr__(self, name: str) -> Any:
            """Python comes here for an attribute that is not set, as a stream's solution is not."""
            owner = self._fitted() if name in SOLUTION_ATTRIBUTES else self
            return object.__getattribute__(owner, name)

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _source_names(self, first: int, count: int) -> list[str]:
        return [f"{type(self).__name__.lower()}{first + number}" for number in range(count)]

    def _sources(self, X: Any, unmixing: Floats, first: int) -> Any:
        values = map_rows(
            self._read(X), unmixing.T, self._finite_check(), subtract=self.mean_, fill=self._fill()
        )
        return self._as_output(values, X, partial(self._source_names, first, len(unmixing)))

    def _fill(self) -> Callable[[Numbers], Floats] | None:
        """What replaces the NaN in new rows, if anything does."""
        if self._nan_policy() != "impute":
            return None
        return self._imputer or _refuse_to_fill

    def _filled(self, rows: Rows) -> Rows:
        """New rows in memory, with their NaN replaced if the policy is to impute."""
        fill = self._fill()
        if fill is None:
            return rows
        values = rows[:]
        return fill(values) if np.isnan(values).any() else rows

    def _with_empty_columns(self, values: Any) -> Any:
        """Restored rows, with NaN in the columns that never had a value, such as land on a map."""
        if self._imputer is None or not self._imputer.is_empty.any():
            return values
        return values + np.where(self._imputer.is_empty, np.nan, 0).astype(values.dtype)

    def _read_series(self, X: Any, segments: Any) -> Table:
        """New rows in memory, read as the fit's were."""
        rows = self._read(X)
        if is_dask_array(rows):
            raise TypeError("This needs X in memory. Pass a stretch of it, as X[a:b].compute().")
        table = Table.read(X, rows, segments, self._finite_check())
        report(table.findings)
        return replace(table, rows=self._filled(table.rows))

    def _check_source_names(self, names: list[Any]) -> None:
        prefix = type(self).__name__.lower()
        if all(str(name).removeprefix(prefix).isdigit() and prefix in str(name) for name in names):
            expected = self._source_names(0, len(names))
            if names != expected:
                raise ValueError(
                    f"X has the columns {names}, but inverse_transform takes the kept sources "
                    f"in their order. Select {expected}."
                )

    def _unpack(self, attributes: Plain, version: int) -> None:
        upgrade_unmixer(attributes, version)
        super()._unpack(attributes, version)


Kind = TypeVar("Kind", bound=Unmixer)


def fitted_decomposition(estimator: Any, kind: type[Kind], names: str) -> Kind:
    """A snapshot of an estimator that a user has passed to a function, which must be fitted."""
    if isinstance(estimator, FrozenEstimator):
        estimator = estimator.estimator
    if not isinstance(estimator, kind):
        raise TypeError(
            f"Expected a fitted {names}, got {type(estimator).__name__}. From a Pipeline pass that "
            "step, and from a search its best_estimator_."
        )
    return estimator._fitted()


def _refuse_to_fill(values: Numbers) -> Floats:
    raise ValueError(
        "X contains NaN, and nan_policy='impute' was set only after the fit, which therefore did "
        "not learn how to fill it. Fit again."
    )
